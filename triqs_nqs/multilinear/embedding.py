"""A channel's tokens, which are orthonormal combinations of its patterns, and how they are improved.

With the states r of all other channels fixed, ψ = Σ X[pattern, r] |pattern>|r> is a small eigenproblem. Its
patterns are selected as in selected CI, and the tokens are the eigenvectors of X X†.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..algebra.strings import String
from ..fock.configurations import find
from ..fock.neighbours import couplings_to_outside
from ..fock.strings import Strings
from .bases import enriched, heaviest, side_by_side
from .blocks import Operators, Space
from .couplings import IDENTITY, Site
from .objectives import SMALLEST_GAP, Objective, Problem
from .patterns import ByCount, Patterns, electrons_in, local_operators, padded, shift_of, space_of, strings_of

_PATTERN_CUTOFF = 0.01  # over that of the tokens and hidden states, since patterns cost little
_ROUNDS = 3  # of selecting patterns and solving, at most
_FEW = 0.2  # a round that adds less than this part to the patterns is the last
_MOST_OFFERS = 4  # over the known patterns, since the first order overrates most of them
_SPARE_TOKENS = 0.25  # over the tokens that carry weight
_PROBES = 3  # random combinations of the columns of X, whose residuals select the patterns


@dataclass(frozen=True, eq=False)
class Embedding:
    """The tokens as columns, by their number of electrons. They diagonalise the channel's own terms."""

    patterns: Patterns
    vectors: ByCount
    energies: np.ndarray
    space: Space

    @classmethod
    def spanning(cls, patterns: Patterns, bases: ByCount, moves: np.ndarray) -> "Embedding":
        """Return the embedding whose tokens span these orthonormal columns."""
        vectors, energies = {}, []
        for count, basis in bases.items():
            if basis.size:
                values, rotation = np.linalg.eigh(basis.conj().T @ (patterns.hamiltonians[count] @ basis))
                vectors[count] = basis @ rotation
                energies.append(values)
        space = space_of(patterns.site, {count: basis.shape[1] for count, basis in vectors.items()}, moves)
        return cls(patterns, vectors, np.concatenate(energies), space)

    @cached_property
    def operators(self) -> Operators:
        """The site's operators between the tokens."""
        elements = {
            (string, count): self.vectors[count + shift_of(string)].conj().T @ image
            for (string, count), image in self.patterns.images(self.vectors).items()
            if count + shift_of(string) in self.vectors
        }
        dtype = next(iter(self.vectors.values())).dtype
        elements |= {(IDENTITY, count): np.eye(vectors.shape[1]) for count, vectors in self.vectors.items()}
        return local_operators(self.patterns.site, self.space, self.space, elements, dtype)

    def moved_by(self, string: String, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return what a string makes of the tokens with that count: patterns, and the columns on them."""
        action = Strings.build([string], self.patterns.site.own.layout.mode_count).act(
            self.patterns.lists[count]
        )
        return action.target, action.sign[:, None] * self.vectors[count][action.source]

    def operators_from(self, ket: "Embedding", site: Site) -> Operators:
        """Return the operators of a site, from the tokens of another network to these."""
        elements = {}
        for string, count in itertools.product({operator.string for operator in site.operators}, ket.vectors):
            if (new_count := count + shift_of(string)) in self.vectors:
                patterns, vectors = ket.moved_by(string, count)
                rows = find(patterns, self.patterns.lists[new_count])
                elements[string, count] = (
                    self.vectors[new_count][rows[rows >= 0]].conj().T @ vectors[rows >= 0]
                )
        return local_operators(site, self.space, ket.space, elements, next(iter(self.vectors.values())).dtype)


# A source by the count of the channel, as a sum of parts. Each has patterns, and amplitudes [pattern, r].
Drive = dict[int, list[tuple[np.ndarray, np.ndarray]]]


class Surroundings(NamedTuple):
    """The states r of the other channels, by this one's count. H = own + energies + Σ string ⊗ partner."""

    energies: ByCount
    partners: Mapping[tuple[String, int], np.ndarray]  # by the string, and the count that it acts on
    sources: list[Drive]
    dtype: np.dtype


class _Eigenproblem:
    """H on the amplitudes X, which are flattened into one vector."""

    def __init__(self, patterns: Patterns, surroundings: Surroundings) -> None:
        self.patterns, self.surroundings = patterns, surroundings
        self.counts = [count for count in patterns.lists if count in surroundings.energies]
        self.diagonals = {
            count: patterns.hamiltonians[count].diagonal().real[:, None] + surroundings.energies[count]
            for count in self.counts
        }
        self.starts = np.cumsum([0, *(diagonal.size for diagonal in self.diagonals.values())]).tolist()
        self.dtype = surroundings.dtype
        self.couplings = [
            (count, count + shift_of(string), *patterns.jumps[string, count], partner.T)
            for (string, count), partner in surroundings.partners.items()
            if (string, count) in patterns.jumps
        ]

    def split(self, vectors: np.ndarray) -> ByCount:
        return {
            count: vectors[..., start:end].reshape(*vectors.shape[:-1], *self.diagonals[count].shape)
            for count, start, end in zip(self.counts, self.starts, self.starts[1:], strict=False)
        }

    def times(self, vector: np.ndarray) -> np.ndarray:
        image = np.empty_like(vector)
        amplitudes, images = self.split(vector), self.split(image)
        for count, x in amplitudes.items():
            images[count][:] = self.patterns.hamiltonians[count] @ x + x * self.surroundings.energies[count]
        for count, new_count, sources, targets, signs, partner in self.couplings:
            images[new_count][targets] += signs * (amplitudes[count][sources] @ partner)
        return image

    def improved(self, guess: ByCount, objective: Objective, cutoff: float) -> ByCount:
        """Return a better X, from a guess that may lack the last patterns of each list."""
        sources = self.surroundings.sources
        vectors = np.zeros((max(map(len, guess.values()), default=0), self.starts[-1]), self.dtype)
        driving = np.zeros((len(sources), self.starts[-1]), self.dtype)
        for count, x in self.split(vectors).items():
            if count in guess:
                x[:, : guess[count].shape[1]] = guess[count]
        for source, vector in zip(sources, driving, strict=True):
            for count, x in self.split(vector).items():
                for patterns, amplitudes in source.get(count, []):
                    rows = find(patterns, self.patterns.lists[count])
                    x[rows[rows >= 0]] += amplitudes[rows >= 0]
        diagonal = np.concatenate([diagonal.ravel() for diagonal in self.diagonals.values()])
        return self.split(
            objective.improved(Problem(self.times, diagonal, driving), vectors, cutoff, is_cheap=True)
        )


def improved(
    old: Embedding,
    surroundings: Surroundings,
    guess: ByCount,
    objective: Objective,
    cutoff: float,
    rng: np.random.Generator,
) -> tuple[Embedding, ByCount]:
    """Return better tokens and the amplitudes [state, token, r], given those on the `old` tokens."""
    least = _PATTERN_CUTOFF * cutoff
    driven = [
        patterns[np.sum(np.abs(amplitudes) ** 2, axis=1) > least]
        for source in surroundings.sources
        for parts in source.values()
        for patterns, amplitudes in parts
    ]
    patterns = old.patterns.with_more(driven)
    amplitudes = {count: old.vectors[count] @ x for count, x in guess.items()}
    for _ in range(_ROUNDS):
        known = len(patterns.joined)
        if amplitudes:
            patterns = patterns.with_more(
                [_offered(patterns, surroundings, amplitudes, objective.energy, least, rng)]
            )
        amplitudes = _Eigenproblem(patterns, surroundings).improved(amplitudes, objective, least)
        matters = {count: np.sum(np.abs(x) ** 2, axis=(0, 2)) > least for count, x in amplitudes.items()}
        amplitudes = {count: amplitudes[count][:, kept] for count, kept in matters.items() if kept.any()}
        patterns = Patterns(
            patterns.site, {count: patterns.lists[count][matters[count]] for count in amplitudes}
        )
        if len(patterns.joined) < (1 + _FEW) * known:
            break
    new = tokens_for(
        patterns, {count: side_by_side(x) for count, x in amplitudes.items()}, cutoff, old.space.moves
    )
    projectors = {count: vectors.conj().T for count, vectors in new.vectors.items()}
    return new, {n: projectors[n][:, : x.shape[1]] @ x for n, x in amplitudes.items() if n in projectors}


def tokens_for(patterns: Patterns, amplitudes: ByCount, cutoff: float, moves: np.ndarray) -> Embedding:
    """Return the tokens that carry the weight of X, and spare ones to which the couplings lead from X."""
    heavy = [
        patterns.lists[count][np.sum(np.abs(x) ** 2, axis=1) > cutoff] for count, x in amplitudes.items()
    ]
    patterns = patterns.with_more([strings_of(patterns.site)[1].act(np.concatenate(heavy)).target])
    nothing = next(iter(amplitudes.values()))[:0, :0]
    amplitudes = {n: padded(amplitudes.get(n, nothing), len(own)) for n, own in patterns.lists.items()}
    kept = heaviest(list(amplitudes.values()), cutoff, np.inf)
    offers = {count: [x[:, :0]] for count, x in amplitudes.items()}
    for (string, count), image in patterns.images(amplitudes).items():
        offers[count + shift_of(string)].append(image)
    spare = 2 + _SPARE_TOKENS * sum(basis.shape[1] for basis in kept)
    bases = enriched(kept, list(map(np.hstack, offers.values())), cutoff, spare)
    return Embedding.spanning(patterns, dict(zip(amplitudes, bases, strict=True)), moves)


def _offered(
    patterns: Patterns,
    surroundings: Surroundings,
    amplitudes: ByCount,
    energy: float,
    least: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the patterns to which first-order perturbation theory gives the weight `least` or more."""
    own = patterns.site.own
    gap = SMALLEST_GAP * own.scale
    matrices = {count: side_by_side(x) for count, x in amplitudes.items()}
    probed = [x @ rng.normal(0, _PROBES**-0.5, (x.shape[1], _PROBES)) for x in matrices.values()]
    lists = {count: patterns.lists[count][: len(x)] for count, x in matrices.items()}
    listed = np.concatenate(list(lists.values()))
    reached, couplings = couplings_to_outside(own, listed, np.concatenate(probed), gap * np.sqrt(least))
    candidates, squares = [reached], [np.sum(np.abs(couplings) ** 2, axis=1)]

    strings, masks = strings_of(patterns.site)
    for count, x in amplitudes.items():
        action = masks.act(lists[count])
        for number, string in enumerate(strings):
            if (string, count) in surroundings.partners and masks.moves[number]:
                own_moves = action.string == number
                images = x[:, action.source[own_moves]] @ surroundings.partners[string, count].T
                candidates.append(action.target[own_moves])
                squares.append(np.sum(np.abs(images) ** 2, axis=(0, 2)))

    offered = np.concatenate(candidates)
    lowest = np.full(own.layout.mode_count + 1, np.inf)
    lowest[list(surroundings.energies)] = [energies[0] for energies in surroundings.energies.values()]
    gaps = np.maximum(own.diagonal(offered) + lowest[electrons_in(offered)] - energy, gap)
    weights = np.concatenate(squares) / gaps**2
    best = np.argsort(-weights, kind="stable")[: _MOST_OFFERS * len(listed)]
    return offered[best[weights[best] > least]]
