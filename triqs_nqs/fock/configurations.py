"""Sets of occupation-number configurations.

A set is an (N, words) array of uint64. Mode m is bit m % 64 of word m // 64, and a configuration is the
state with its creators in rising order of modes.
"""

import numpy as np

from ..algebra.strings import members
from ..support.compilation import kernel
from .instructions import AHEAD, prefetch


def words_for(modes: int) -> int:
    return -(-modes // 64)


def pack(occupations: np.ndarray) -> np.ndarray:
    """Configurations from an (N, modes) array of booleans."""
    padded = np.pad(occupations.astype(bool), ((0, 0), (0, -occupations.shape[1] % 64)))
    return np.ascontiguousarray(np.packbits(padded, axis=1, bitorder="little")).view("<u8")


def unpack(configurations: np.ndarray, modes: int) -> np.ndarray:
    """The (N, modes) booleans of the configurations."""
    octets = np.ascontiguousarray(configurations).view(np.uint8)
    return np.unpackbits(octets, axis=1, count=modes, bitorder="little").view(bool)


def mask_of(selected: np.ndarray, modes: int) -> np.ndarray:
    """The one configuration in which just the modes `selected` are filled."""
    return pack(np.isin(np.arange(modes), selected)[None])[0]


def distinct(configurations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct configurations in order of first appearance, and the place of each input among them."""
    return _enumerate(np.ascontiguousarray(configurations))


def find(needles: np.ndarray, haystack: np.ndarray) -> np.ndarray:
    """The place of each needle in a set without repeats, or −1."""
    return _find(np.ascontiguousarray(needles), np.ascontiguousarray(haystack))


def amplitudes_on(wanted: np.ndarray, configurations: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """The amplitudes of a state on another set of configurations; zero where it has none."""
    padded = np.concatenate([amplitudes, np.zeros((1, *amplitudes.shape[1:]))])
    return padded[find(wanted, configurations)]


def sum_over_filled(configurations: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each configuration, the sum of `values` over its filled modes, looked up eight modes at a time."""
    bits = members(np.arange(256), 8).T
    table = np.pad(values, (0, -values.size % 8)).reshape(-1, 8) @ bits
    return _look_up(np.ascontiguousarray(configurations).view(np.uint8), table)


@kernel()
def scramble(word: np.uint64) -> np.uint64:
    """A 64-bit hash (the finaliser of SplitMix64)."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel()
def empty_table(entries: int) -> np.ndarray:
    """A hash table for open addressing, at most half full. Its size is a power of two."""
    size = 2
    while size < 2 * entries:
        size *= 2
    table = np.empty(size, np.int32)
    table[:] = -1
    return table


@kernel()
def _homes(table: np.ndarray, configurations: np.ndarray) -> np.ndarray:
    """The slot at which the search for each configuration starts."""
    homes = np.empty(len(configurations), np.uint32)
    for row in range(len(configurations)):
        key = np.uint64(0)
        for word in range(configurations.shape[1]):
            key = scramble(key ^ configurations[row, word])
        homes[row] = key & np.uint64(table.size - 1)
    return homes


@kernel(inline="always")
def _slot(table: np.ndarray, stored: np.ndarray, wanted: np.ndarray, homes: np.ndarray, row: int) -> int:
    """Where `wanted[row]` is in the table of `stored`, or where it would go."""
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
    table = empty_table(len(configurations))
    homes, found = _homes(table, configurations), np.empty_like(configurations)
    places = np.empty(len(configurations), np.int32)
    count = 0
    for row in range(len(configurations)):
        slot = _slot(table, found, configurations, homes, row)
        if table[slot] < 0:
            for word in range(configurations.shape[1]):
                found[count, word] = configurations[row, word]
            table[slot] = count
            count += 1
        places[row] = table[slot]
    return found[:count], places


@kernel()
def _find(needles: np.ndarray, haystack: np.ndarray) -> np.ndarray:
    table = empty_table(len(haystack))
    homes = _homes(table, haystack)
    for row in range(len(haystack)):
        table[_slot(table, haystack, haystack, homes, row)] = row
    homes, places = _homes(table, needles), np.empty(len(needles), np.int32)
    for row in range(len(needles)):
        places[row] = table[_slot(table, haystack, needles, homes, row)]
    return places


@kernel()
def _look_up(octets: np.ndarray, table: np.ndarray) -> np.ndarray:
    sums = np.empty(len(octets))
    for row in range(len(octets)):
        total = 0.0
        for place in range(len(table)):
            total += table[place, octets[row, place]]
        sums[row] = total
    return sums
