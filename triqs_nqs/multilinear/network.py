"""The trained network, and the list of its heaviest configurations."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..bath.layout import Layout
from ..fock.configurations import pack, unpack
from ..support.deadline import check_deadline
from .blocks import Shape, Tensor
from .embedding import Embedding
from .patterns import ByCount, electrons_in
from .start import reordering_signs

_ENTRIES_AT_ONCE = 2**20  # of the arrays for a batch of prefixes
_NOTHING = 1e-24  # a smaller weight is the rounding of a zero


class Transition(NamedTuple):
    """One block of a cell: h' = Σ_t embedded[pattern, t] h weights[:, t], from one sector of h to another."""

    source: int
    target: int
    weights: np.ndarray  # [h, token, h']
    patterns: np.ndarray
    embedded: np.ndarray


class _Prefixes(NamedTuple):
    """Beginnings of configurations that lead to one sector of the hidden state."""

    patterns: np.ndarray  # side by side
    hidden: np.ndarray
    weights: np.ndarray  # |hidden|², which is the probability of the prefix


@dataclass(frozen=True, eq=False)
class Network:
    """One or several degenerate states. They differ only in the first cell.

    The later cells are isometries. So |h|² after each channel is the probability of the patterns read so far,
    which makes the network autoregressive, and ψ normalised.
    """

    layout: Layout
    creator_order: list[int]  # of the channels in the basis states, which decides the fermionic signs
    embeddings: list[Embedding]  # in the order of reading
    first: Tensor  # [nothing, token, h], for each state
    cells: list[Tensor]  # [h', token, h]

    @property
    def multiplicity(self) -> int:
        return len(self.first.data)

    @property
    def width(self) -> int:
        """The largest number of hidden states."""
        return max(tensor.shape.spaces[2].size for tensor in (self.first, *self.cells))

    @property
    def parameters(self) -> int:
        embedded = sum(
            vectors.size for embedding in self.embeddings for vectors in embedding.vectors.values()
        )
        return embedded + sum(tensor.data.size for tensor in (self.first, *self.cells))

    def tensors(self, member: int) -> dict[int, Tensor]:
        """Return one state's cells by channel, as [before, token, after] in the creators' order."""
        total = self.first.shape.total
        tensors = [Tensor(self.first.shape, self.first.data[[member]])]
        for cell in self.cells:
            outer, tokens, inner = cell.shape.spaces
            shape = Shape(outer, tokens, inner.opposite().opposite(total), total)
            tensors.append(Tensor(shape, cell.data).transposed(2, 1, 0))
        channels = [embedding.patterns.site.channel for embedding in self.embeddings]
        if channels != self.creator_order:
            tensors = [tensor.transposed(2, 1, 0) for tensor in tensors]
        return dict(zip(channels, tensors, strict=True))

    def transitions(self, place: int) -> Iterator[Transition]:
        """Yield the blocks of a cell. Before the first place, h is a unit vector that picks a state."""
        embedding = self.embeddings[place]
        counts = list(embedding.vectors)
        tensor = self.cells[place - 1] if place else self.first
        for number, (i, j, k) in enumerate(tensor.shape.sectors.tolist()):
            blocks = tensor.blocks(number)
            source, target, weights = (k, i, blocks[0].T) if place else (i, k, blocks[:, 0])
            patterns = embedding.patterns.lists[counts[j]]
            yield Transition(source, target, weights, patterns, embedding.vectors[counts[j]])

    def token_densities(self) -> list[ByCount]:
        """Return the density matrix ρ[t, t'] of the tokens at each place, in the mean of the states."""
        hidden = {0: np.eye(self.multiplicity) / self.multiplicity}
        densities: list[ByCount] = []
        for place in range(len(self.embeddings)):
            following: dict[int, np.ndarray] = {}
            densities.append({})
            for block in (block for block in self.transitions(place) if block.source in hidden):
                reached, bra = np.tensordot(hidden[block.source], block.weights, (0, 0)), block.weights.conj()
                count = int(electrons_in(block.patterns[:1])[0])
                densities[-1][count] = densities[-1].get(count, 0) + np.tensordot(
                    reached, bra, ((0, 2), (0, 2))
                )
                following[block.target] = following.get(block.target, 0) + np.tensordot(
                    reached, bra, ((0, 1), (0, 1))
                )
            hidden = following
        return densities

    def configurations_of(self, patterns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the configurations that have these patterns side by side, and their fermionic signs."""
        filled = np.zeros((len(patterns), self.layout.mode_count), bool)
        counts = np.zeros((len(patterns), len(self.embeddings)), int)
        for embedding in self.embeddings:
            channel, words = embedding.patterns.site.channel, embedding.patterns.joined.shape[1]
            modes = self.layout.channels[channel]
            own, patterns = patterns[:, :words], patterns[:, words:]
            filled[:, modes[0] : modes[-1] + 1] = unpack(own, modes.size)
            counts[:, channel] = electrons_in(own)
        return pack(filled), reordering_signs(counts, self.creator_order)

    def heaviest(self, count: int, member: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Return about the `count` heaviest configurations of one state, and its amplitudes on them.

        It is a beam search: after each channel, that many of the most probable prefixes are kept.
        """
        picked = np.eye(self.multiplicity, dtype=self.first.data.dtype)[[member]]
        beam = {0: _Prefixes(np.zeros((1, 0), np.uint64), picked, np.ones(1))}
        for place in range(len(self.embeddings)):
            longer = _Beam(count)
            transitions = [block for block in self.transitions(place) if block.source in beam]
            for block in sorted(transitions, key=lambda block: -beam[block.source].weights[0]):
                longer.extend(beam[block.source], block)
            beam = longer.pruned()
        configurations, signs = self.configurations_of(beam[0].patterns)
        return configurations, signs * beam[0].hidden[:, 0]


class _Beam:
    """The heaviest prefixes so far, by the sector of their hidden state."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.least = _NOTHING
        self.parts: dict[int, list[_Prefixes]] = {}
        self.stored = 0

    def extend(self, prefixes: _Prefixes, block: Transition) -> None:
        """Add the continuations that may be among the heaviest. The prefixes come by falling weight."""
        size, tokens, depth = block.weights.shape
        matrix = block.weights.reshape(size, -1)
        step = 1 + _ENTRIES_AT_ONCE // max(tokens * depth, tokens**2, len(block.patterns))
        for start in range(0, len(prefixes.weights), step):
            check_deadline()
            end = start + np.count_nonzero(prefixes.weights[start : start + step] > self.least)
            if end == start:
                return
            by_token = (prefixes.hidden[start:end] @ matrix).reshape(-1, tokens, depth)
            rows, columns = self._promising(by_token, block.embedded)
            for first in range(0, rows.size, step):
                some_rows, some_columns = rows[first : first + step], columns[first : first + step]
                hidden = (block.embedded[some_columns, None] @ by_token[some_rows])[:, 0]
                patterns = np.hstack([prefixes.patterns[start + some_rows], block.patterns[some_columns]])
                found = _Prefixes(patterns, hidden, np.sum(np.abs(hidden) ** 2, axis=1))
                self.parts.setdefault(block.target, []).append(found)
            self.stored += rows.size
            if self.stored > 3 * self.count // 2:
                self.pruned()

    def _promising(self, by_token: np.ndarray, embedded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the pairs of a prefix and a pattern with a high enough |Σ_t embedded[t] by_token[t]|²."""
        if by_token.shape[2] <= by_token.shape[1]:
            weights = np.sum(np.abs(embedded @ by_token) ** 2, axis=2)
        else:
            grams = (by_token @ by_token.conj().swapaxes(1, 2)).reshape(len(by_token), -1)
            pairs = (embedded[:, :, None] * embedded[:, None].conj()).reshape(len(embedded), -1)
            weights = (grams @ pairs.T).real
        rows, columns = np.nonzero(weights > self.least)
        if rows.size > self.count:
            best = np.argpartition(-weights[rows, columns], self.count)[: self.count]
            return rows[best], columns[best]
        return rows, columns

    def pruned(self) -> dict[int, _Prefixes]:
        """Keep only the heaviest, and return them by falling weight."""
        weights = np.concatenate([part.weights for parts in self.parts.values() for part in parts])
        if weights.size > self.count:
            self.least = max(
                self.least, np.partition(weights, weights.size - self.count - 1)[-self.count - 1]
            )
        kept = {}
        for sector in list(self.parts):
            joined = _Prefixes(*map(np.concatenate, zip(*self.parts.pop(sector), strict=True)))
            best = np.argsort(-joined.weights, kind="stable")[: np.count_nonzero(joined.weights > self.least)]
            if best.size:
                kept[sector] = _Prefixes(*(field[best] for field in joined))
        self.parts = {sector: [prefixes] for sector, prefixes in kept.items()}
        self.stored = min(weights.size, self.count)
        return kept
