"""Sets of occupation-number configurations.

A set is an (N, words) array of uint64. Mode m is bit m % 64 of word m // 64, and a configuration is the
state with its creators in rising order of modes.
"""

import math
from functools import cache

import numpy as np

from ..algebra.strings import members
from ..bath.layout import Layout
from ..support import limits
from ..support.compilation import kernel
from .instructions import AHEAD, prefetch

_UNPACKED_AT_ONCE = 50_000  # configurations, since a byte for each mode is eight times their size


def require_countable(count: int) -> None:
    """Raise an InputError if there are more configurations than the kernels' 32-bit indices can number."""
    limits.require_at_most(
        "Configurations in one list", count, limits.LISTED_CONFIGURATIONS, "Lower the sizes."
    )


def words_for(modes: int) -> int:
    """Return the number of 64-bit words in a configuration of that many modes."""
    return math.ceil(modes / 64)


def pack(occupations: np.ndarray) -> np.ndarray:
    """Turn an (N, modes) array of booleans into N configurations."""
    modes = occupations.shape[1]
    padded = np.pad(occupations.astype(bool), ((0, 0), (0, 64 * words_for(modes) - modes)))
    octets = np.packbits(padded, axis=1, bitorder="little")
    return np.ascontiguousarray(octets).view("<u8")


def unpack(configurations: np.ndarray, modes: int) -> np.ndarray:
    """Turn N configurations into an (N, modes) array of booleans. This undoes `pack`."""
    octets = np.ascontiguousarray(configurations).view(np.uint8)
    return np.unpackbits(octets, axis=1, count=modes, bitorder="little").view(bool)


def mask_of(selected: np.ndarray, modes: int) -> np.ndarray:
    """Return the one configuration in which just the modes `selected` are filled."""
    filled = np.zeros(64 * words_for(modes), bool)
    filled[selected] = True
    return np.packbits(filled, bitorder="little").view("<u8")


def in_other_layout(
    configurations: np.ndarray, old: Layout, new: Layout, more_filled: np.ndarray
) -> np.ndarray:
    """Carry configurations to baths of other sizes, whose orbitals are also ordered by falling filling.

    Channel c has more_filled[c] further full orbitals at its beginning, and empty ones at its end make up its
    size. Where orbitals are lost, so are the configurations in which they are excited.
    """
    if old == new and not more_filled.any():
        return configurations
    # Two columns are appended to the old modes: a full and an empty one.
    origins = []
    lost_full = []
    for channel, shift in enumerate(more_filled):
        bath = old.bath(channel)
        places = np.arange(new.bath_sizes[channel]) - shift
        modes = np.concatenate([[old.mode_count], bath, [old.mode_count + 1]])[places.clip(-1, bath.size) + 1]
        origins += [old.channels[channel][: len(old.orbitals[channel])], modes]
        lost_full.append(bath[: max(-shift, 0)])
    kept_modes = np.concatenate(origins)
    lost = np.setdiff1d(np.arange(old.mode_count), kept_modes)
    is_full = np.isin(lost, np.concatenate(lost_full))
    parts = []
    for part in np.array_split(configurations, 1 + len(configurations) // _UNPACKED_AT_ONCE):
        filled = np.column_stack([unpack(part, old.mode_count), np.tile([True, False], (len(part), 1))])
        parts.append(pack(filled[np.all(filled[:, lost] == is_full, axis=1)].take(kept_modes, axis=1)))
    return np.concatenate(parts)


def distinct(configurations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct configurations in order of first appearance, and each input's index among them."""
    require_countable(len(configurations))
    return _enumerate(np.ascontiguousarray(configurations))


def find(needles: np.ndarray, haystack: np.ndarray) -> np.ndarray:
    """Return the index of each needle in `haystack`, or −1 if it is absent. The haystack has no repeats."""
    require_countable(len(haystack))
    return _find(np.ascontiguousarray(needles), np.ascontiguousarray(haystack))


def amplitudes_on(wanted: np.ndarray, configurations: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """Return the amplitudes on `wanted` of a state that has `amplitudes` on `configurations` and else 0."""
    # The index −1 of an absent configuration picks the appended row of zeros.
    padded = np.concatenate([amplitudes, np.zeros((1, *amplitudes.shape[1:]))])
    return padded[find(wanted, configurations)]


def sum_over_filled(configurations: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return Σ_m values[m] n_m for each configuration.

    The sum is tabulated for the 256 fillings of each group of eight modes, and looked up byte by byte.
    """
    values_by_byte = np.append(values, np.zeros(-values.size % 8)).reshape(-1, 8)
    places = np.flatnonzero(values_by_byte.any(axis=1))
    octets = np.ascontiguousarray(configurations).view(np.uint8)
    return _look_up(octets, places.astype(np.uint64), values_by_byte[places] @ bits_of_bytes().T)


def impurity_states(layout: Layout, configurations: np.ndarray) -> np.ndarray:
    """Return, for each configuration, the number whose bit i is the filling of impurity orbital i."""
    bits = np.zeros(layout.mode_count)
    bits[layout.impurity_modes] = 2.0 ** np.arange(layout.impurity_modes.size)
    return sum_over_filled(configurations, bits).astype(np.uint32)


def impurity_signs(layout: Layout, configurations: np.ndarray) -> np.ndarray:
    """Return the sign with which each configuration is sign × |impurity state> |bath state>."""
    states = impurity_states(layout, configurations)
    swaps = np.zeros(len(configurations), np.uint32)
    for orbital, passed in enumerate(layout.passed_modes):
        swaps ^= sum_over_filled(configurations, passed.astype(float)).astype(np.uint32) & (states >> orbital)
    return 1 - 2 * (swaps & 1).astype(np.int8)


@cache
def bits_of_bytes() -> np.ndarray:
    """Return the eight bits of each of the 256 bytes, lowest first."""
    return members(np.arange(256), 8).astype(float)


@kernel()
def scramble(word: np.uint64) -> np.uint64:
    """Return a 64-bit hash of a word. This is the finaliser of SplitMix64."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel()
def empty_table(entries: int) -> np.ndarray:
    """Return a hash table for open addressing, which that many entries leave at least half empty.

    A slot holds the index of an entry, or −1. The size is a power of two, so that a bit mask wraps an index.
    """
    size = 2
    while size < 2 * entries:
        size *= 2
    table = np.empty(size, np.int32)
    table[:] = -1
    return table


@kernel()
def _homes(table: np.ndarray, configurations: np.ndarray) -> np.ndarray:
    """Return the slot of the table at which the search for each configuration starts."""
    homes = np.empty(len(configurations), np.uint32)
    for row in range(len(configurations)):
        key = np.uint64(0)
        for word in range(configurations.shape[1]):
            key = scramble(key ^ configurations[row, word])
        homes[row] = key & np.uint64(table.size - 1)
    return homes


@kernel(inline="always")
def _slot(table: np.ndarray, stored: np.ndarray, wanted: np.ndarray, homes: np.ndarray, row: int) -> int:
    """Return the slot that holds `wanted[row]`, or else the empty slot where it belongs.

    The entries of `table` are row numbers of `stored`, and `homes` are the first slots to try for `wanted`.
    """
    if row + 2 * AHEAD < homes.size:
        prefetch(table, homes[row + 2 * AHEAD])
        prefetch(stored, max(table[homes[row + AHEAD]], 0) * stored.shape[1])
    slot = np.int64(homes[row])
    while table[slot] >= 0:
        difference = np.uint64(0)
        for word in range(wanted.shape[1]):
            difference |= stored[table[slot], word] ^ wanted[row, word]
        if difference == 0:
            break
        slot = (slot + 1) & (table.size - 1)
    return int(slot)


@kernel()
def _enumerate(configurations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Do the work of `distinct`, by entering the configurations into a hash table one by one."""
    table = empty_table(len(configurations))
    homes = _homes(table, configurations)
    found = np.empty_like(configurations)
    indices = np.empty(len(configurations), np.int32)
    count = 0
    for row in range(len(configurations)):
        slot = _slot(table, found, configurations, homes, row)
        if table[slot] < 0:
            for word in range(configurations.shape[1]):
                found[count, word] = configurations[row, word]
            table[slot] = count
            count += 1
        indices[row] = table[slot]
    return found[:count], indices


@kernel()
def _find(needles: np.ndarray, haystack: np.ndarray) -> np.ndarray:
    """Do the work of `find`, with a hash table of the haystack."""
    table = empty_table(len(haystack))
    homes = _homes(table, haystack)
    for row in range(len(haystack)):
        table[_slot(table, haystack, haystack, homes, row)] = row

    homes = _homes(table, needles)
    indices = np.empty(len(needles), np.int32)
    for row in range(len(needles)):
        indices[row] = table[_slot(table, haystack, needles, homes, row)]
    return indices


@kernel()
def _look_up(octets: np.ndarray, places: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return Σ_b table[b, octets[row, places[b]]] for each row."""
    sums = np.empty(len(octets))
    for row in range(len(octets)):
        total = 0.0
        for byte in range(len(table)):
            total += table[byte, octets[row, places[byte]]]
        sums[row] = total
    return sums
