"""The pairs of configurations in a set that differ by the hop of one electron.

Two configurations are such a pair if removing one electron from each leaves the same remainder. Grouping
by remainders costs a look-up per electron, where trying every hop would cost one per electron and hole.
"""

from typing import NamedTuple

import numpy as np

from ..support.compilation import kernel
from .configurations import distinct, empty_table, mask_of, scramble
from .instructions import AHEAD, popcount, prefetch


class Hops(NamedTuple):
    """<row| c†_to c_origin |column> = sign, for each pair once."""

    row: np.ndarray
    column: np.ndarray
    to: np.ndarray
    origin: np.ndarray
    sign: np.ndarray


def hops_within(configurations: np.ndarray, among: np.ndarray, modes: int) -> Hops:
    """All hops between the modes `among` that connect two of the configurations."""
    configurations = np.ascontiguousarray(configurations)
    others, groups = distinct(configurations & ~mask_of(among, modes))
    return Hops(*_hops(configurations, _movable(configurations, groups, len(others))))


@kernel()
def _movable(configurations: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """The electrons of each configuration that some other of its group lacks. No hop leaves a group."""
    rows, words = configurations.shape
    lacking, movable = np.zeros((count, words), np.uint64), np.empty_like(configurations)
    for row in range(rows):
        for word in range(words):
            lacking[groups[row], word] |= ~configurations[row, word]
    for row in range(rows):
        for word in range(words):
            movable[row, word] = configurations[row, word] & lacking[groups[row], word]
    return movable


@kernel()
def _remainders(configurations: np.ndarray, movable: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each movable electron: its configuration, its mode, its sign, and a hash of the remainder."""
    rows, words = configurations.shape
    count = 0
    for row in range(rows):
        for word in range(words):
            count += popcount(movable[row, word])
    owner, mode = np.empty(count, np.int32), np.empty(count, np.int16)
    sign, key = np.empty(count, np.int8), np.empty(count, np.uint64)
    entry = 0
    for row in range(rows):
        below = 0
        for word in range(words):
            bits = movable[row, word]
            while bits:
                lowest = bits & (~bits + np.uint64(1))
                bits ^= lowest
                lower = lowest - np.uint64(1)
                hashed = np.uint64(0)
                for other in range(words):
                    removed = lowest if other == word else np.uint64(0)
                    hashed = scramble(hashed ^ configurations[row, other] ^ removed)
                owner[entry], mode[entry], key[entry] = row, 64 * word + popcount(lower), hashed
                sign[entry] = 1 - 2 * ((below + popcount(configurations[row, word] & lower)) & 1)
                entry += 1
            below += popcount(configurations[row, word])
    return owner, mode, sign, key


@kernel()
def _hops(configurations: np.ndarray, movable: np.ndarray) -> tuple[np.ndarray, ...]:
    owner, mode, sign, key = _remainders(configurations, movable)
    # Entries with one remainder form a linked list. Hashes stand for remainders: among 10⁷ entries two
    # collide with a probability of 3·10⁻⁶.
    table = empty_table(key.size)
    last_slot = np.uint64(table.size - 1)
    previous, depth = np.empty(key.size, np.int32), np.empty(key.size, np.int32)
    count = 0
    for entry in range(key.size):
        if entry + 2 * AHEAD < key.size:
            prefetch(table, key[entry + 2 * AHEAD] & last_slot)
            soon = max(table[key[entry + AHEAD] & last_slot], 0)
            prefetch(key, soon)
            prefetch(depth, soon)
        slot = np.int64(key[entry] & last_slot)
        while table[slot] >= 0 and key[table[slot]] != key[entry]:
            slot = (slot + 1) & (table.size - 1)
        previous[entry] = table[slot]
        depth[entry] = depth[table[slot]] + 1 if table[slot] >= 0 else 0
        table[slot] = entry
        count += depth[entry]
    row, column = np.empty(count, np.int32), np.empty(count, np.int32)
    to, origin = np.empty(count, np.int16), np.empty(count, np.int16)
    product = np.empty(count, np.int8)
    k = 0
    for entry in range(key.size):
        soon = max(previous[min(entry + AHEAD, key.size - 1)], 0)
        prefetch(previous, soon)
        prefetch(owner, soon)
        prefetch(mode, soon)
        prefetch(sign, soon)
        other = previous[entry]
        while other >= 0:
            row[k], column[k], to[k], origin[k] = owner[entry], owner[other], mode[entry], mode[other]
            product[k] = sign[entry] * sign[other]
            other = previous[other]
            k += 1
    return row, column, to, origin, product
