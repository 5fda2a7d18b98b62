"""Sets of occupation-number configurations.

A set is an (N, words) array of uint64. Mode m is bit m % 64 of word m // 64, and a configuration is the
state with its creators in rising order of modes.
"""

import math

import numpy as np

from ..algebra.strings import members
from ..support.compilation import kernel
from .instructions import AHEAD, prefetch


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
    return pack(np.isin(np.arange(modes), selected)[None])[0]


def distinct(configurations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct configurations in order of first appearance, and each input's index among them."""
    return _enumerate(np.ascontiguousarray(configurations))


def find(needles: np.ndarray, haystack: np.ndarray) -> np.ndarray:
    """Return the index of each needle in `haystack`, or −1 if it is absent. The haystack has no repeats."""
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
    fillings = members(np.arange(256), 8).T
    values_by_byte = np.pad(values, (0, -values.size % 8)).reshape(-1, 8)
    return _look_up(np.ascontiguousarray(configurations).view(np.uint8), values_by_byte @ fillings)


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
def _look_up(octets: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return Σ_b table[b, octets[row, b]] for each row."""
    sums = np.empty(len(octets))
    for row in range(len(octets)):
        total = 0.0
        for byte in range(len(table)):
            total += table[byte, octets[row, byte]]
        sums[row] = total
    return sums
