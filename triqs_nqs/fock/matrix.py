"""The matrix of H within a set of configurations, shared out by rows among the members of a crew.

H has few distinct values, so an element takes six bytes: its column, and a code for its term and sign.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..bath.layout import Layout
from ..support.compilation import kernel
from ..support.crew import Crew, together
from ..support.deadline import check_deadline
from .configurations import bits_of_bytes, impurity_states, require_countable
from .hamiltonian import Hamiltonian
from .hashes import hasher
from .instructions import AHEAD, add_pairs, prefetch, scaled_pair
from .pairs import Elements, enter_hops, enter_scatterings, groups

_UNROLLED = 4  # rows are padded with zeros to a multiple of this, the elements that `_products` takes at once
_CACHED_ROWS = 10_000  # shorter vectors stay in the processor's cache, so the order of the rows is irrelevant
# Of the hash by which patterns are counted; two that share one only spoil the order a little.
_PATTERN_BITS = 14
_UNCACHED_ENTRIES = 200_000  # from this many entries of the vectors on, it pays to fetch them ahead
_BLOCKS_PER_MEMBER = 32  # the sorted rows are dealt out in blocks, since some stretches have more elements


class _Arranged(NamedTuple):
    """A set in the order of the matrix, with what the search for its elements needs."""

    order: np.ndarray  # the place of each row in the given set
    configurations: np.ndarray
    hashes: np.ndarray
    states: np.ndarray  # of the impurity


@dataclass(frozen=True, eq=False)
class Rows:
    """One member's rows of H − origin. Its vectors are its shares, whose entries are those at `places`."""

    crew: Crew
    size: int  # of the whole set
    places: np.ndarray  # of these rows in the given set
    diagonal: np.ndarray
    starts: np.ndarray
    columns: np.ndarray
    codes: np.ndarray
    values: np.ndarray  # by code
    _whole_vectors: list[np.ndarray] = field(default_factory=list)  # a buffer that is kept between products

    @classmethod
    def of(cls, crew: Crew, h: Hamiltonian, configurations: np.ndarray, origin: float = 0.0) -> "Rows":
        """Find the elements of this member's rows of a whole set. It is collective."""
        require_countable(len(configurations))
        arranged = _arranged(crew, h, configurations)
        share = crew.share(len(configurations))
        coefficients = h.terms.coefficients
        values = np.concatenate([np.zeros(2), np.column_stack([coefficients, -coefficients]).ravel()])
        code_type = np.uint16 if values.size <= 2**16 else np.uint32
        starts, columns, codes = _elements(h, arranged, share, code_type)
        diagonal = h.diagonal(arranged.configurations[share]) - origin
        places = arranged.order[share].copy()
        return cls(crew, len(configurations), places, diagonal, starts, columns, codes, values)

    def multiply(self, vectors: np.ndarray, images: np.ndarray) -> None:
        """Write (H − origin) times each vector to `images`. Both hold shares, as rows. It is collective."""
        check_deadline()
        first = self.crew.share(self.size).start
        whole = self.whole(vectors).ravel()
        _products(self.starts, self.columns, self.codes, self.values, self.diagonal, first, whole, images)

    def whole(self, vectors: np.ndarray) -> np.ndarray:
        """Return the vectors as columns on all rows, given their shares. It is collective.

        The array is overwritten by the next call, so all members must have met in between.
        """
        shape = (self.size, len(vectors))
        kept = self._whole_vectors
        if not kept or kept[0].shape != shape or kept[0].dtype != vectors.dtype:
            kept.clear()
            kept.append(self.crew.empty(shape, vectors.dtype))
        _interleave(np.ascontiguousarray(vectors), kept[0][self.crew.share(self.size)])
        self.crew.complete(kept[0])
        return kept[0]


def in_given_order(places: list[np.ndarray], shares: list[np.ndarray]) -> np.ndarray:
    """Join the members' shares of some columns, given the `places` of each member's rows."""
    joined = np.empty((sum(map(len, places)), shares[0].shape[1]), shares[0].dtype)
    for rows, share in zip(places, shares, strict=True):
        joined[rows] = share
    return joined


def sparse_matrix(h: Hamiltonian, configurations: np.ndarray, origin: float = 0.0) -> sparse.csr_array:
    """Return H − origin within a set as one SciPy matrix, which takes several times the memory of `Rows`."""
    rows = Rows.of(Crew(), h, configurations, origin)
    places = rows.places
    entries = np.concatenate([rows.values[rows.codes], rows.diagonal])
    row_places = np.concatenate([places.repeat(np.diff(rows.starts)), places])
    column_places = np.concatenate([places[rows.columns], places])
    return sparse.csr_array((entries, (row_places, column_places)), shape=(rows.size, rows.size))


def one_body_densities(
    layout: Layout, configurations: np.ndarray, amplitudes: np.ndarray
) -> list[np.ndarray]:
    """Return ρ_ij = <c†_j c_i> for the modes of each channel, averaged over the columns of `amplitudes`."""
    amplitudes = amplitudes / np.linalg.norm(amplitudes)
    channel_of = np.repeat(np.arange(len(layout.channels)), [modes.size for modes in layout.channels])
    every_hop = Hamiltonian(layout, np.equal.outer(channel_of, channel_of).astype(float), {}, 1.0)
    by_member = together(partial(_expectations, every_hop, configurations, amplitudes), len(configurations))
    ends = np.cumsum([modes.size**2 for modes in layout.channels])
    blocks = np.split(np.sum(by_member, axis=0), ends[:-1])
    return [block.reshape(modes.size, -1).T for block, modes in zip(blocks, layout.channels, strict=True)]


def _expectations(
    h: Hamiltonian, configurations: np.ndarray, amplitudes: np.ndarray, crew: Crew
) -> np.ndarray:
    """Return this member's part of <c†_i c_j>, for each term of a Hamiltonian that has only such terms."""
    rows = Rows.of(crew, h, configurations)
    share = amplitudes[rows.places]
    by_code = _sums_by_code(
        rows.starts, rows.columns, rows.codes, rows.values.size, share, rows.whole(share.T)
    )
    expectations = by_code[2::2] - by_code[3::2]
    weights = np.sum(np.abs(share) ** 2, axis=1)
    expectations[~h.terms.strings.moves] = _occupations(
        configurations[rows.places], weights, h.layout.mode_count
    )
    return expectations


def _occupations(configurations: np.ndarray, weights: np.ndarray, modes: int) -> np.ndarray:
    """Return Σ_s weights[s] n_m(s) for each mode m, from the weight of each value of each byte."""
    by_byte = [np.bincount(octets, weights, minlength=256) for octets in configurations.view(np.uint8).T]
    return (np.array(by_byte) @ bits_of_bytes()).ravel()[:modes]


def _arranged(crew: Crew, h: Hamiltonian, configurations: np.ndarray) -> _Arranged:
    count = len(configurations)
    if count > _CACHED_ROWS or crew.size > 1:
        by_pattern = crew.argsort(crew.joined(_sorting_keys(crew, h.layout, crew.of(configurations))))
        blocks = np.array_split(by_pattern, _BLOCKS_PER_MEMBER * crew.size)
        order = crew.joined(np.concatenate(blocks[crew.index :: crew.size]))
    else:
        order = np.arange(count, dtype=np.int32)
    configurations = crew.taken(configurations, order)
    hashes = crew.joined(hasher(configurations.shape[1])(crew.of(configurations)))
    states = crew.joined(impurity_states(h.layout, crew.of(configurations)))
    return _Arranged(order, configurations, hashes, states)


def _sorting_keys(crew: Crew, layout: Layout, configurations: np.ndarray) -> np.ndarray:
    """Return keys for a share, with a field for each channel that holds the rank of its pattern by frequency.

    Sorted by them, the rows read the vectors nearly in order, and the entries that they read most lie
    together.
    """
    bits = min(64 // len(layout.channels), _PATTERN_BITS)
    keys = np.zeros(len(configurations), np.uint64)
    for modes in layout.channels:
        hashes = hasher(configurations.shape[1], tuple(modes.tolist()))(configurations)
        patterns = (hashes >> np.uint64(64 - _PATTERN_BITS)).view(np.int64)
        ranks = np.empty(2**_PATTERN_BITS, np.uint64)
        counts = crew.sum(np.bincount(patterns, minlength=ranks.size))
        ranks[np.argsort(-counts, kind="stable")] = np.arange(ranks.size)
        keys <<= np.uint64(bits)
        keys |= ranks.clip(max=2**bits - 1)[patterns]
    return keys


def _elements(h: Hamiltonian, arranged: _Arranged, share: slice, code_type: type) -> tuple[np.ndarray, ...]:
    """Return the `starts`, `columns` and `codes` of the rows in the share."""
    _, configurations, hashes, states = arranged
    layout = h.layout
    words = configurations.shape[1]

    def grouped_by_all_but(modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        check_deadline()
        return groups(configurations, hashes, hasher(words, tuple(modes.tolist())), share)

    searches: list[tuple[Callable[..., None], tuple[Any, ...]]] = [
        (enter_hops, (grouped_by_all_but(modes), configurations, hashes, hops))
        for modes, hops in zip(layout.channels, h.hops, strict=True)
    ]
    if h.scatterings.terms.size:
        same_bath = grouped_by_all_but(layout.impurity_modes)
        searches.append((enter_scatterings, (same_bath, configurations, states, h.scatterings)))

    def enter_all(cursors: np.ndarray, size: int) -> Elements:
        elements = Elements(share.start, cursors, np.zeros(size, np.uint32), np.zeros(size, code_type))
        for search, arguments in searches:
            check_deadline()
            search(elements, *arguments)
        return elements

    counts = enter_all(np.zeros(share.stop - share.start, np.int64), 0).cursors
    starts = np.concatenate([[0], np.cumsum(counts + -counts % _UNROLLED)])
    elements = enter_all(starts[:-1].copy(), starts[-1])
    return starts, elements.columns, elements.codes


@kernel()
def _interleave(vectors: np.ndarray, columns: np.ndarray) -> None:
    """Write the transpose. NumPy is several times slower at that for so few vectors."""
    for vector in range(len(vectors)):
        for row in range(len(columns)):
            columns[row, vector] = vectors[vector, row]


@kernel(allocates=False, inline="always")
def _fetch_ahead(whole: np.ndarray, columns: np.ndarray, at: np.uint64, count: np.uint64) -> None:
    """Start loading the entries of `count` vectors that the elements some way after `at` will need."""
    soon = min(at + np.uint64(_UNROLLED * AHEAD), np.uint64(columns.size - _UNROLLED))
    for offset in range(_UNROLLED):
        prefetch(whole, columns[soon + np.uint64(offset)] * count)


@kernel(allocates=False)
def _products(
    starts: np.ndarray,
    columns: np.ndarray,
    codes: np.ndarray,
    values: np.ndarray,
    diagonal: np.ndarray,
    first: int,
    whole: np.ndarray,
    images: np.ndarray,
) -> None:
    """Multiply the rows of the matrix, which begin at row `first`, with the vectors interleaved in `whole`.

    One pass through a row serves two vectors. Indices are unsigned, which spares Numba's test for negative
    ones.
    """
    count = np.uint64(len(images))
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for row in range(diagonal.size):
        here = np.uint64(first + row) * count
        begin, end = np.uint64(starts[row]), np.uint64(starts[row + 1])
        for k in range(np.uint64(0), count - one, two):
            total = scaled_pair(diagonal[row], whole, here + k)
            for at in range(begin, end, np.uint64(_UNROLLED)):
                if whole.size > _UNCACHED_ENTRIES and k == 0:
                    _fetch_ahead(whole, columns, at, count)
                a = scaled_pair(values[codes[at]], whole, columns[at] * count + k)
                b = scaled_pair(values[codes[at + one]], whole, columns[at + one] * count + k)
                c = scaled_pair(values[codes[at + two]], whole, columns[at + two] * count + k)
                d = scaled_pair(values[codes[at + three]], whole, columns[at + three] * count + k)
                total = add_pairs(total, add_pairs(add_pairs(a, b), add_pairs(c, d)))
            images[k, row], images[k + one, row] = total
        if count & one:
            last = count - one
            alone = diagonal[row] * whole[here + last]
            for at in range(begin, end, np.uint64(_UNROLLED)):
                if whole.size > _UNCACHED_ENTRIES:
                    _fetch_ahead(whole, columns, at, count)
                p = values[codes[at]] * whole[columns[at] * count + last]
                q = values[codes[at + one]] * whole[columns[at + one] * count + last]
                r = values[codes[at + two]] * whole[columns[at + two] * count + last]
                s = values[codes[at + three]] * whole[columns[at + three] * count + last]
                alone += (p + q) + (r + s)
            images[last, row] = alone


@kernel()
def _sums_by_code(
    starts: np.ndarray, columns: np.ndarray, codes: np.ndarray, size: int, bras: np.ndarray, kets: np.ndarray
) -> np.ndarray:
    """Return, for each of `size` codes, the sum of bras[row]† kets[column] over the elements that have it."""
    sums = np.zeros(size, kets.dtype)
    for row in range(len(bras)):
        for at in range(starts[row], starts[row + 1]):
            for state in range(bras.shape[1]):
                sums[codes[at]] += np.conj(bras[row, state]) * kets[columns[at], state]
    return sums
