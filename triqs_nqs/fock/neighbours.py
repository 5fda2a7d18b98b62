"""The configurations outside a set that H reaches, with their couplings <s|H|ψ> to states ψ in the set.

There are some fifty for each configuration of the set, so they are never all listed. They are found class by
class, where a class is the leading bits of the linear hash: a term takes one class of the set into one class
of neighbours. The table of a class fits in the cache, only the best neighbours are kept, and the members of a
crew take different classes, without any exchange.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..support.compilation import kernel
from ..support.crew import Crew, together
from ..support.deadline import check_deadline
from .configurations import impurity_states, require_countable, sum_over_filled
from .hamiltonian import Hamiltonian, Moves
from .hashes import hasher
from .instructions import popcount

_ROWS_PER_CLASS = 128  # or up to twice as many: their neighbours then fill about the second-level cache
_FIRST_TABLE = 2**13  # entries; it is doubled whenever a class has more
_SLOTS_PER_ENTRY = 4  # so few are taken that a look-up seldom needs a second try
_CLASSES_AT_ONCE = 256  # between two looks at the deadline
# Amplitudes are compared by their rank −4 log₂ |ψ|. With 10 bits for it, one word holds class, rank and row.
_RANKS_PER_OCTAVE = 4
_RANK_BITS = 10
_ROW_BITS = 31
# A member keeps its part of the wanted neighbours, and this many standard deviations of that count more.
_SPARE_DEVIATIONS = 10


class Appraisal(NamedTuple):
    """What a neighbour s is worth to each state ψ, given V = <s|H|ψ> and δ = |H_ss − E| + `least_gap`.

    It is |V|² / D. By perturbation theory D = δ, and in the two-level problem D = δ/2 + √(δ²/4 + |V|²).
    """

    energies: np.ndarray  # E of each state
    least_gap: float
    is_two_level: bool


class Neighbours(NamedTuple):
    """The neighbours that are worth the most, in no order, and sums over all neighbours for each state."""

    sources: np.ndarray  # each is a configuration of the set, with one of H's moves applied
    moves: np.ndarray
    worth: np.ndarray  # summed over the states
    amplitudes: np.ndarray  # −V / D, (neighbours, states); without states if they were not asked for
    squared_couplings: np.ndarray  # Σ |V|²
    gains: np.ndarray  # Σ |V|² / D
    weights: np.ndarray  # Σ |V / D|²
    strongest: float  # the largest |V|

    def sums_only(self) -> "Neighbours":
        """Return the sums over all neighbours, without a list of any."""
        return self._replace(**{name: getattr(self, name)[:0].copy() for name in _Found._fields})

    def configurations(self, h: Hamiltonian, inside: np.ndarray, which: np.ndarray | slice) -> np.ndarray:
        """Return some of the neighbours as configurations, given the set whose neighbours they are."""
        found = inside.take(self.sources[which], axis=0)
        found ^= h.moves.flipped.take(self.moves[which], axis=0)
        return found


class _Query(NamedTuple):
    """The last three arguments of `neighbours`, and whether the neighbours' amplitudes are wanted."""

    threshold: float
    appraisal: Appraisal
    wanted: int
    with_amplitudes: bool


class _Sources(NamedTuple):
    """The set, sorted by class and then by falling amplitude."""

    class_starts: np.ndarray
    order: np.ndarray  # the place of each row in the given set
    ranks: np.ndarray
    hashes: np.ndarray
    level_energies: np.ndarray  # Σ_m h_mm n_m
    states: np.ndarray  # of the impurity
    amplitudes: np.ndarray
    # Bit r % 64 of [r // 64, m] is the parity of the electrons below mode m in row r. Two of these give the
    # filling of a mode, so a move finds its signs and the rows that it acts on for 64 rows at once.
    parities: np.ndarray


class _Found(NamedTuple):
    """The first four fields of `Neighbours`."""

    sources: np.ndarray
    moves: np.ndarray
    worth: np.ndarray
    amplitudes: np.ndarray


class _Table(NamedTuple):
    """The configurations of one class, as a hash table. The last four arrays have a row for each entry."""

    slots: np.ndarray  # the number of an entry, or −1
    hashes: np.ndarray
    origins: np.ndarray  # the first row and move that led to it
    energies: np.ndarray  # H_ss
    couplings: np.ndarray

    @classmethod
    def of(cls, entries: int, amplitudes: np.ndarray) -> "_Table":
        """Return a table for that many entries, with couplings like the `amplitudes`."""
        return cls(
            np.empty(_SLOTS_PER_ENTRY * entries, np.int32),
            np.empty(entries, np.uint64),
            np.empty((entries, 2), np.int32),
            np.empty(entries),
            np.empty((entries, amplitudes.shape[1]), amplitudes.dtype),
        )


def neighbours(
    h: Hamiltonian,
    configurations: np.ndarray,
    amplitudes: np.ndarray,
    threshold: float,
    appraisal: Appraisal,
    wanted: int,
) -> Neighbours:
    """Find the `wanted` best neighbours for the states in the columns of `amplitudes`.

    A contribution H_st ψ_t may be left out if it is below `threshold` for every column.
    """
    require_countable(len(configurations))
    query = _Query(threshold, appraisal, wanted, with_amplitudes=True)
    by_member = together(partial(_search, h, configurations, amplitudes, query), len(configurations))
    found, sums, strongest = zip(*by_member, strict=True)
    squared_couplings, gains, weights = np.sum(sums, axis=0)
    return Neighbours(*_best(list(found), wanted), squared_couplings, gains, weights, max(strongest))


def share_of_neighbours(
    crew: Crew,
    h: Hamiltonian,
    configurations: np.ndarray,
    amplitudes: np.ndarray,
    threshold: float,
    appraisal: Appraisal,
    wanted: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the `sources`, `moves` and `worth` of this member's part of the `neighbours` of a whole set.

    The members' parts together hold the `wanted` best, and a few more.
    """
    require_countable(len(configurations))
    query = _Query(threshold, appraisal, wanted, with_amplitudes=False)
    found, _, _ = _search(h, configurations, amplitudes, query, crew)
    return found.sources, found.moves, found.worth


def couplings_to_outside(
    h: Hamiltonian, configurations: np.ndarray, amplitudes: np.ndarray, threshold: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return all neighbours s of a small set, and <s|H|ψ> for each column ψ of `amplitudes`."""
    appraisal = Appraisal(np.zeros(amplitudes.shape[1]), h.scale, is_two_level=False)
    found = neighbours(h, configurations, amplitudes, threshold, appraisal, wanted=2**62)
    outside = found.configurations(h, configurations, slice(None))
    return outside, -found.amplitudes * (np.abs(h.diagonal(outside)) + h.scale)[:, None]


def _best(parts: list[_Found], count: int) -> _Found:
    """Join the parts, and keep the `count` that are worth the most."""
    worth = np.concatenate([part.worth for part in parts])
    kept = np.ones(worth.size, bool)
    if worth.size > count:
        kept[np.argpartition(worth, worth.size - count - 1)[: worth.size - count]] = False
    by_part = np.split(kept, np.cumsum([part.worth.size for part in parts])[:-1])
    return _Found(
        *(
            np.concatenate(
                [array.compress(keep, axis=0) for array, keep in zip(arrays, by_part, strict=True)]
            )
            for arrays in zip(*parts, strict=True)
        )
    )


def _search(
    h: Hamiltonian, configurations: np.ndarray, amplitudes: np.ndarray, query: _Query, crew: Crew
) -> tuple[_Found, np.ndarray, float]:
    """Search this member's classes. Return its best neighbours, three sums and strongest coupling."""
    threshold, appraisal, wanted, with_amplitudes = query
    class_bits = max((len(configurations) // _ROWS_PER_CLASS).bit_length() - 1, 0)
    unit = crew.gathered(float(np.abs(crew.of(amplitudes)).max(initial=0)), max) or 1.0
    sources = _sorted_sources(crew, h, configurations, amplitudes, unit, class_bits)
    moves = h.moves
    reach = _ranks(threshold / unit / np.abs(moves.coefficients))
    move_classes = _classes(moves.hashes, class_bits).astype(np.int64)
    classes = crew.share(2**class_bits)
    part = wanted * (classes.stop - classes.start) / 2**class_bits
    kept = min(wanted, int(part + _SPARE_DEVIATIONS * np.sqrt(part)))

    states = amplitudes.shape[1]
    sums = np.zeros((3, states))
    strongest = np.zeros(1)
    table = _Table.of(_FIRST_TABLE, sources.amplitudes)
    cutoff = 0.0
    parts: list[_Found] = []
    next_class = classes.start
    while next_class < classes.stop:
        check_deadline()
        room = 8 * table.hashes.size
        batch = _Found(
            np.empty(room, np.int32),
            np.empty(room, np.int32),
            np.empty(room),
            np.empty((room, states * with_amplitudes), sources.amplitudes.dtype),
        )
        span = (next_class, min(next_class + _CLASSES_AT_ONCE, classes.stop))
        stopped_at, count = _search_classes(
            sources, moves, reach, move_classes, h.atomic_energies, appraisal, *span, table, cutoff,
            batch, sums, strongest,
        )  # fmt: skip
        if stopped_at == next_class:
            table = _Table.of(2 * table.hashes.size, sources.amplitudes)
        next_class = stopped_at
        parts.append(_Found(*(array[:count].copy() for array in batch)))
        if sum(part.worth.size for part in parts) > 1.5 * kept + room:
            parts = [_best(parts, kept)]
            cutoff = float(parts[0].worth.min(initial=np.inf))
    if not parts:  # there are more members than classes
        indices = np.zeros(0, np.int32)
        parts = [_Found(indices, indices, np.zeros(0), sources.amplitudes[:0, : states * with_amplitudes])]
    return _best(parts, kept), sums, float(np.sqrt(strongest[0]))


def _ranks(moduli: np.ndarray) -> np.ndarray:
    """Return the rank of moduli, which is 0 from 1 upwards and grows as they fall."""
    ranks = -_RANKS_PER_OCTAVE * np.log2(np.maximum(moduli, np.finfo(float).tiny))
    return ranks.clip(0, 2**_RANK_BITS - 1).astype(np.uint16)


def _classes(hashes: np.ndarray, bits: int) -> np.ndarray:
    return hashes >> np.uint64(1) >> np.uint64(63 - bits)  # in two steps, since a shift by 64 is undefined


def _sorted_sources(
    crew: Crew,
    h: Hamiltonian,
    configurations: np.ndarray,
    amplitudes: np.ndarray,
    unit: float,
    class_bits: int,
) -> _Sources:
    share = crew.share(len(configurations))
    hashes = hasher(configurations.shape[1])(configurations[share])
    ranks = _ranks(np.maximum.reduce([np.abs(column) for column in amplitudes[share].T], dtype=float) / unit)
    labels = _classes(hashes, class_bits) << np.uint64(_RANK_BITS) | ranks
    labels = crew.joined(labels << np.uint64(_ROW_BITS) | np.arange(share.start, share.stop, dtype=np.uint64))
    labels = crew.joined(np.sort(labels[crew.key_range(labels)]))
    first_labels = np.arange(2**class_bits + 1, dtype=np.uint64) << np.uint64(_RANK_BITS + _ROW_BITS)

    blocks = crew.share((len(labels) + 63) // 64)  # of `parities`, which no two members may divide
    order = (labels[64 * blocks.start : 64 * blocks.stop] & np.uint64(2**_ROW_BITS - 1)).astype(np.int32)

    def in_order(values: np.ndarray) -> np.ndarray:
        return crew.joined(crew.joined(values)[order])

    dtype = np.result_type(amplitudes, h.dtype, float)
    return _Sources(
        class_starts=np.searchsorted(labels, first_labels),
        order=crew.joined(order),
        ranks=in_order(ranks),
        hashes=in_order(hashes),
        level_energies=in_order(sum_over_filled(configurations[share], h.one_body.diagonal().real)),
        states=in_order(impurity_states(h.layout, configurations[share])),
        amplitudes=crew.joined(amplitudes.take(order, axis=0).astype(dtype, copy=False)),
        parities=crew.joined(_parities(np.ascontiguousarray(configurations), order, h.layout.mode_count)),
    )


@kernel()
def _parities(configurations: np.ndarray, order: np.ndarray, modes: int) -> np.ndarray:
    """Return the `parities` of `_Sources`. Only bits that differ from the first row are moved singly."""
    parities = np.zeros(((order.size + 63) // 64, modes + 1), np.uint64)
    one = np.uint64(1)
    for row in range(order.size):
        for word in range(configurations.shape[1]):
            bits = configurations[order[row], word] ^ configurations[0, word]
            while bits:
                parities[row >> 6, 64 * word + popcount(~bits & (bits - one)) + 1] |= one << np.uint64(
                    row & 63
                )
                bits &= bits - one
    for block in range(len(parities)):
        for mode in range(modes):
            in_first_row = np.uint64(0) - ((configurations[0, mode >> 6] >> np.uint64(mode & 63)) & one)
            parities[block, mode + 1] ^= parities[block, mode] ^ in_first_row
    return parities


@kernel(allocates=False, error_model="numpy")
def _search_classes(
    sources: _Sources,
    moves: Moves,
    reach: np.ndarray,
    move_classes: np.ndarray,
    atomic_energies: np.ndarray,
    appraisal: Appraisal,
    first_class: int,
    end_class: int,
    scratch: _Table,
    cutoff: float,
    found: _Found,
    sums: np.ndarray,
    strongest: np.ndarray,
) -> tuple[int, int]:
    """Write the neighbours of these classes that are worth more than `cutoff`, and add to the two totals.

    Move t acts on the rows up to the rank reach[t]. The search stops at a class that does not fit in the
    table, or might not in `found`. Return that class, or `end_class`, and the number of neighbours that were
    written.
    """
    states = sources.amplitudes.shape[1]
    table, keys, origins, energies, couplings = scratch
    capacity = keys.size
    one, last = np.uint64(1), np.uint64(table.size - 1)
    written = 0
    for target in range(first_class, end_class):
        inside = sources.class_starts[target + 1] - sources.class_starts[target]
        if written + capacity > found.worth.size or inside + 64 > capacity:
            return target, written
        for place in range(table.size):
            table[place] = -1
        for entry in range(inside):  # the set itself comes first, so that it is not taken for neighbours
            key = keys[entry] = sources.hashes[sources.class_starts[target] + entry]
            slot = key & last
            while table[slot] >= 0:
                slot = (slot + one) & last
            table[slot] = entry
            for state in range(states):
                couplings[entry, state] = 0
        used = inside

        for move in range(reach.size):
            source_class = target ^ move_classes[move]
            begin, end = sources.class_starts[source_class], sources.class_starts[source_class + 1]
            while begin < end and sources.ranks[np.uint64(begin)] <= reach[move]:
                block = np.uint64(begin >> 6)
                acts = ~np.uint64(0) << np.uint64(begin & 63)
                begin = 64 * ((begin >> 6) + 1)
                if end < begin:
                    acts &= ~np.uint64(0) >> np.uint64(begin - end)
                negative = np.uint64(0)
                for k in range(moves.starts[move], moves.starts[move + 1]):
                    below = sources.parities[block, moves.modes[k]]
                    acts &= below ^ sources.parities[block, moves.modes[k] + one] ^ moves.needs_hole[k]
                    negative ^= below & moves.changes[k]
                if used + 64 > capacity:
                    return target, written
                while acts:
                    bit = np.uint64(popcount(~acts & (acts - one)))
                    acts &= acts - one
                    row = (block << np.uint64(6)) | bit
                    if sources.ranks[row] > reach[move]:
                        break
                    key = sources.hashes[row] ^ moves.hashes[move]
                    slot = key & last
                    while table[slot] >= 0 and keys[np.uint64(table[slot])] != key:
                        slot = (slot + one) & last
                    element = moves.coefficients[move] * (1.0 - 2.0 * np.int64((negative >> bit) & one))
                    if table[slot] >= 0:
                        known = np.uint64(table[slot])
                        for state in range(states):
                            couplings[known, state] += element * sources.amplitudes[row, state]
                        continue
                    new = np.uint64(used)
                    table[slot] = used
                    used += 1
                    keys[new] = key
                    origins[new, 0], origins[new, 1] = row, move
                    atomic_energy = atomic_energies[sources.states[row] ^ moves.flipped_orbitals[move]]
                    energies[new] = sources.level_energies[row] + moves.level_changes[move] + atomic_energy
                    for state in range(states):
                        couplings[new, state] = element * sources.amplitudes[row, state]

        for state in range(states):
            squares = gains = weights = largest = 0.0
            for entry in range(np.uint64(inside), np.uint64(used)):
                coupling = couplings[entry, state]
                square = coupling.real**2 + coupling.imag**2
                gap = abs(energies[entry] - appraisal.energies[state]) + appraisal.least_gap
                inverse = 1 / (gap / 2 + np.sqrt(gap * gap / 4 + square) if appraisal.is_two_level else gap)
                couplings[entry, state] = -inverse * coupling
                at = np.uint64(written - inside) + entry
                found.worth[at] = square * inverse + (found.worth[at] if state else 0.0)
                squares += square
                gains += square * inverse
                weights += square * inverse * inverse
                largest = max(largest, square)
            sums[0, state] += squares
            sums[1, state] += gains
            sums[2, state] += weights
            strongest[0] = max(strongest[0], largest)
        offset = written - inside
        for entry in range(inside, used):
            if found.worth[offset + entry] > cutoff:
                found.worth[written] = found.worth[offset + entry]
                found.sources[written] = sources.order[origins[entry, 0]]
                found.moves[written] = origins[entry, 1]
                for state in range(found.amplitudes.shape[1]):
                    found.amplitudes[written, state] = couplings[entry, state]
                written += 1
    return end_class, written
