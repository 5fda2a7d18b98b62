"""H as one cell sees it: the states of the channels on either side, and the operators on those states."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..algebra.strings import String
from .bases import enriched, heaviest, probes, side_by_side
from .blocks import Operators, Shape, Space, Tensor
from .contraction import Products, applied, renormalised
from .couplings import IDENTITY, Local, Site
from .embedding import Drive, Embedding, Surroundings
from .objectives import SMALLEST_GAP, Problem
from .patterns import ByCount, shift_of, space_of

# Over the states that carry weight. Spare states let the next step raise the rank of the network, and find
# sectors that it lacks (Hubig et al., PRB 91, 155115; McCulloch and Osborne, arXiv:2403.00562).
_SPARE = 0.5
_FEWEST_SPARE = 8
# From this cutoff on, H is applied in single precision. That is twice as fast, and its rounding is far below
# the amplitudes that are dropped.
_SINGLE_PRECISION = 1e-10
_UNSEEN = 0.1  # of its full size: the least that an operator counts, though the other side lacks its images
_PROBES = 2  # random combinations of the centre's states, to which H is applied to find spare ones
_PRECONDITIONER_GAP = 0.5  # over the energy scale: about what an excitation of the other side costs


@dataclass(frozen=True, eq=False)
class Side:
    """The channels on one side of a cut. Their states diagonalise the terms of H within them."""

    energies: np.ndarray
    operators: Operators  # the L_a or R_a of `couplings`

    @classmethod
    def empty(cls, moves: np.ndarray, dtype: np.dtype) -> "Side":
        """Return what lies beyond an end of the sequence."""
        space = Space.of_distinct(np.zeros((1, moves.shape[1]), np.int64), moves)
        return cls(np.zeros(1), Operators.identity(space, space, dtype))

    @property
    def space(self) -> Space:
        return self.operators.ket


def with_channel(side: Side, site: Site, embedding: Embedding, cell: Tensor) -> tuple[Side, Tensor]:
    """Return the side that also holds this channel, in the states that are the columns of the `cell`.

    The cell comes back with its columns rotated to the eigenstates of the new side.
    """
    products = Products(side.operators.combined(site.before), embedding.operators, site.choices)
    ending = np.flatnonzero(site.after[:, 0])
    energies = cell.shape.sum_of([side.energies, embedding.energies, np.zeros(cell.shape.spaces[2].size)])
    images = Tensor(cell.shape, energies * cell.data).matrices()
    within = [basis[0].conj().T @ image[0] for basis, image in zip(cell.matrices(), images, strict=True)]
    if ending.size:
        couplings = renormalised(products.part(ending), cell, cell).combined(site.after[ending, :1].T)
        within = [matrix + couplings.block(0, sector) for sector, matrix in enumerate(within)]
    values, rotations = zip(*map(np.linalg.eigh, within), strict=True)
    cell = Tensor.of_matrices(cell.shape, list(map(np.matmul, cell.matrices(), rotations)))

    opened = renormalised(products, cell, cell).combined(site.after[:, 1:].T)
    return Side(
        np.concatenate(values),
        Operators.identity(opened.ket, opened.ket, cell.data.dtype).followed_by(opened),
    ), cell


class Partners:
    """An operator as one site sees it: Σ_k first[k] ⊗ O_k ⊗ last[k], into states of a `total` charge."""

    def __init__(
        self, before: Operators, site: Site, after: Operators, total: np.ndarray, cutoff: float
    ) -> None:
        self.site, self.total = site, total
        self.dtype = before.data.dtype
        if cutoff >= _SINGLE_PRECISION:
            self.dtype = np.dtype(np.complex64 if self.dtype.kind == "c" else np.float32)
        self.first = before.combined(site.before).astype(self.dtype)
        self.last = after.combined(site.after).astype(self.dtype)

    def shape(self, tokens: Space, missing: np.ndarray | int = 0) -> Shape:
        return Shape(self.first.bra, tokens, self.last.bra, self.total - missing)

    def products(self, on_tokens: Operators) -> Products:
        return Products(self.first, on_tokens.astype(self.dtype), self.site.choices)

    def images(self, tensor: Tensor) -> Iterator[tuple[Local, int, np.ndarray]]:
        """Apply the factor that stands beside each of the site's operators, with that one's twist.

        Yield the operator, the count of the middle index, and the matrices [(before, after), middle index].
        """
        middle = tensor.shape.spaces[1]
        identity = Operators.identity(middle, middle, self.dtype)
        for number in np.unique(self.site.choices):
            operator = self.site.operators[number]
            chosen = np.flatnonzero(self.site.choices == number)
            products = Products(self.first.taken(chosen), identity, np.zeros(len(chosen), np.int64))
            missing = np.zeros_like(self.total)
            missing[self.site.channel] = shift_of(operator.string)
            images = applied(products, self.last.taken(chosen), tensor, self.shape(middle, missing))
            counts = middle.charges[:, self.site.channel].tolist()
            for count, matrices in zip(counts, images.transposed(0, 2, 1).matrices(), strict=True):
                if (
                    matrices.size
                    and 0 <= count + shift_of(operator.string) <= self.site.own.layout.mode_count
                ):
                    yield operator, count, -matrices if operator.is_twisted and count % 2 else matrices

    def sketch(
        self, on_tokens: Operators, tensor: Tensor, shape: Shape, rng: np.random.Generator
    ) -> np.ndarray:
        """Apply the operator with a random matrix in the place of each last[k], and of about its size."""
        random = Operators(shape.spaces[2], self.last.ket, self.last.shifts, self.dtype)
        sizes = np.maximum(self.last.norms(), _UNSEEN * self.site.strengths[1])
        random.data[:] = rng.normal(size=random.data.size) * np.repeat(sizes, np.diff(random.bounds))
        return applied(self.products(on_tokens), random, tensor, shape).data


class Driving(NamedTuple):
    """A source A†ψ as one site sees it."""

    partners: Partners  # of A†, from the states of ψ's network to those of this one
    embedding: Embedding  # of ψ
    tensor: Tensor

    def on_tokens(self, embedding: Embedding) -> Operators:
        return embedding.operators_from(self.embedding, self.partners.site)

    def projected(self, embedding: Embedding) -> np.ndarray:
        """Return the source's amplitudes on the centre."""
        partners = self.partners
        products = partners.products(self.on_tokens(embedding))
        return applied(products, partners.last, self.tensor, partners.shape(embedding.space)).data[0]


class Environment:
    """H and any sources, on tensors with the indices (state before, token, state after)."""

    def __init__(
        self, before: Side, site: Site, after: Side, total: np.ndarray, sources: list[Driving], cutoff: float
    ) -> None:
        self.before, self.site, self.after, self.sources = before, site, after, sources
        self.h = Partners(before.operators, site, after.operators, total, cutoff)
        self.dtype = before.operators.data.dtype

    def problem(self, embedding: Embedding) -> Problem:
        shape, products = self.h.shape(embedding.space), self.h.products(embedding.operators)
        diagonal = shape.sum_of([self.before.energies, embedding.energies, self.after.energies])

        def times(vector: np.ndarray) -> np.ndarray:
            image = applied(products, self.h.last, Tensor(shape, vector[None]), shape).data[0]
            image += diagonal * vector
            return np.asarray(image)

        sources = np.array([source.projected(embedding) for source in self.sources]).reshape(-1, shape.size)
        return Problem(times, diagonal, sources)

    def surroundings(
        self,
        embedding: Embedding,
        centre: Tensor,
        cutoff: float,
        most_tokens: float,
        rng: np.random.Generator,
    ) -> tuple[Surroundings, ByCount, ByCount]:
        """Condense both sides to the few states that the tokens are entangled with, and some spare ones.

        Also return these states as columns, and the centre's amplitudes [state, token, these states].
        """
        by_token = dict(zip(embedding.vectors, centre.transposed(0, 2, 1).matrices(), strict=True))
        by_token = {count: matrices for count, matrices in by_token.items() if matrices.size}
        driven = [list(source.partners.images(source.tensor)) for source in self.sources]
        offers: dict[int, list[np.ndarray]] = {count: [] for count in by_token}
        probed = Tensor(centre.shape, probes(centre.data, _PROBES, rng) / self.site.own.scale)
        for operator, count, image in itertools.chain(self.h.images(probed), *driven):
            offers.setdefault(count + shift_of(operator.string), []).append(side_by_side(image))
        counts = sorted(offers)
        own = [side_by_side(by_token[n]) if n in by_token else offers[n][0][:, :0] for n in counts]
        kept = heaviest(own, cutoff, most_tokens)
        spare = _FEWEST_SPARE + _SPARE * sum(basis.shape[1] for basis in kept) if by_token else np.inf
        joined = [np.hstack([basis[:, :0], *offers.pop(n)]) for n, basis in zip(counts, kept, strict=True)]
        found = enriched(kept, joined, cutoff * SMALLEST_GAP**2, spare)
        energies, partners, bases = self._projected(
            {n: x for n, x in zip(counts, found, strict=True) if x.size}
        )
        drives = [_drive(source, images, bases) for source, images in zip(self.sources, driven, strict=True)]
        amplitudes = {n: x.swapaxes(1, 2) @ bases[n].conj() for n, x in by_token.items() if n in bases}
        return Surroundings(energies, partners, drives, self.dtype), bases, amplitudes

    def joined(self, middle: Space, by_count: ByCount) -> Tensor:
        """Return the tensor that has the matrices [state, (before, after), middle index] for these counts."""
        shape = Shape(self.before.space, self.after.space, middle, self.h.total)
        tensor = Tensor(shape, np.zeros((max(map(len, by_count.values())), shape.size), self.dtype))
        for count, matrix in zip(
            middle.charges[:, self.site.channel].tolist(), tensor.matrices(), strict=True
        ):
            matrix[:] = by_count.get(count, 0)
        return tensor.transposed(0, 2, 1)

    def _projected(self, bases: ByCount) -> tuple[ByCount, dict[tuple[String, int], np.ndarray], ByCount]:
        """Return H between these states of both sides, and the states as they diagonalise their own terms."""
        middle = space_of(
            self.site, {n: basis.shape[1] for n, basis in bases.items()}, self.before.space.moves
        )
        states = self.joined(middle, {count: basis[None] for count, basis in bases.items()})
        energies = states.shape.sum_of([self.before.energies, np.zeros(middle.size), self.after.energies])
        images = Tensor(states.shape, energies * states.data).transposed(0, 2, 1).matrices()
        within = {
            n: basis.conj().T @ image[0] for (n, basis), image in zip(bases.items(), images, strict=True)
        }
        partners: dict[tuple[String, int], np.ndarray] = {}
        for (string, _, mean), count, image in self.h.images(states):
            if count + shift_of(string) in bases:
                matrix = bases[count + shift_of(string)].conj().T @ image[0]
                if string == IDENTITY or mean:
                    within[count] += matrix if string == IDENTITY else -mean * matrix
                if string != IDENTITY:
                    partners[string, count] = partners.get((string, count), 0) + matrix
        eigenpairs = {count: np.linalg.eigh(matrix) for count, matrix in within.items()}
        turns = {count: pairs.eigenvectors for count, pairs in eigenpairs.items()}
        partners = {
            (string, count): turns[count + shift_of(string)].conj().T @ matrix @ turns[count]
            for (string, count), matrix in partners.items()
        }
        levels = {count: pairs.eigenvalues for count, pairs in eigenpairs.items()}
        return levels, partners, {count: basis @ turns[count] for count, basis in bases.items()}

    def cell_for(
        self, embedding: Embedding, centre: Tensor, cutoff: float, most: float, rng: np.random.Generator
    ) -> Tensor:
        """Return the states of the first two indices that carry the centre's weight, and some spare ones.

        Those are the directions into which H and the sources lead.
        """
        total = self.h.total
        pairs = self.before.space.with_(embedding.space)
        is_reached = self.after.space.index(total - pairs.charges) >= 0
        for last in (self.h.last, *(source.partners.last for source in self.sources)):
            is_reached |= np.any(last.ket.index(total - pairs.charges - last.shifts[:, None]) >= 0, axis=0)
        pairs = pairs.resized(pairs.sizes * is_reached)
        sectors = self.after.space.index(total - pairs.charges).tolist()
        matrices = centre.matrices()
        no_columns = [np.zeros((rows, 0), self.dtype) for rows in pairs.sizes]
        own = [
            side_by_side(matrices[k]) if k >= 0 else none for k, none in zip(sectors, no_columns, strict=True)
        ]
        kept = heaviest(own, cutoff, most)
        sizes = np.array([basis.shape[1] for basis in kept])

        sketched = pairs.resized(2 + np.ceil(2 * _SPARE * sizes)).opposite(total)
        shape = Shape(self.before.space, embedding.space, sketched, total)
        images = self.h.sketch(
            embedding.operators, Tensor(centre.shape, probes(centre.data, 1, rng)), shape, rng
        )
        gap = _PRECONDITIONER_GAP * self.site.own.scale
        for source in self.sources:
            images += gap * source.partners.sketch(source.on_tokens(embedding), source.tensor, shape, rng)
        energies = shape.sum_of([self.before.energies, embedding.energies, np.zeros(sketched.size)])
        offers = [
            image[0] / (levels[0] - levels.min() + gap) / np.sqrt(image.shape[2])
            for image, levels in zip(
                Tensor(shape, images).matrices(), Tensor(shape, energies[None]).matrices(), strict=True
            )
        ]
        bases = enriched(kept, offers, cutoff, _FEWEST_SPARE + _SPARE * sizes.sum())
        space = pairs.resized([basis.shape[1] for basis in bases]).opposite()
        return Tensor.of_matrices(Shape(self.before.space, embedding.space, space, 0 * total), bases)


def _drive(source: Driving, images: list[tuple[Local, int, np.ndarray]], bases: ByCount) -> Drive:
    """Return the source on the channel's patterns and on these states of both sides."""
    drive: Drive = {}
    for operator, count, image in images:
        if (new_count := count + shift_of(operator.string)) in bases:
            patterns, vectors = source.embedding.moved_by(operator.string, count)
            drive.setdefault(new_count, []).append(
                (patterns, vectors @ (image[0].T @ bases[new_count].conj()))
            )
    return drive
