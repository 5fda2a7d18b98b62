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
    """Matrix elements <row| c†_to c_origin |column> = sign. Each pair appears once, with row > column."""

    row: np.ndarray
    column: np.ndarray
    to: np.ndarray
    origin: np.ndarray
    sign: np.ndarray


def hops_within(configurations: np.ndarray, among: np.ndarray, modes: int) -> Hops:
    """Find all hops between the modes `among` that connect two of the configurations."""
    configurations = np.ascontiguousarray(configurations)
    # A hop connects only configurations that agree on all other modes. These form a group.
    spectators, groups = distinct(configurations & ~mask_of(among, modes))
    movable = _movable(configurations, groups, len(spectators))
    return Hops(*_hops(configurations, movable))


@kernel()
def _movable(configurations: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """Return a mask of the electrons of each configuration that may hop.

    These are in modes that are empty in some other configuration of its group. There are `count` groups.
    """
    rows, words = configurations.shape
    lacking = np.zeros((count, words), np.uint64)
    movable = np.empty_like(configurations)
    for row in range(rows):
        for word in range(words):
            lacking[groups[row], word] |= ~configurations[row, word]
    for row in range(rows):
        for word in range(words):
            movable[row, word] = configurations[row, word] & lacking[groups[row], word]
    return movable


@kernel()
def _remainders(configurations: np.ndarray, movable: np.ndarray) -> tuple[np.ndarray, ...]:
    """Remove each movable electron in turn, and return four arrays with an entry for each removal.

    They hold the row of the configuration, the mode, the fermionic sign, and a hash of what remains.
    """
    rows, words = configurations.shape
    count = 0
    for row in range(rows):
        for word in range(words):
            count += popcount(movable[row, word])
    row_of = np.empty(count, np.int32)
    mode = np.empty(count, np.int16)
    sign = np.empty(count, np.int8)
    key = np.empty(count, np.uint64)
    entry = 0
    for row in range(rows):
        in_earlier_words = 0
        for word in range(words):
            bits = movable[row, word]
            while bits:
                electron = bits & (~bits + np.uint64(1))
                bits ^= electron
                lower_modes = electron - np.uint64(1)
                hashed = np.uint64(0)
                for other in range(words):
                    removed = electron if other == word else np.uint64(0)
                    hashed = scramble(hashed ^ configurations[row, other] ^ removed)
                row_of[entry] = row
                mode[entry] = 64 * word + popcount(lower_modes)
                key[entry] = hashed
                crossed = in_earlier_words + popcount(configurations[row, word] & lower_modes)
                sign[entry] = 1 - 2 * (crossed & 1)  # (−1)^crossed, without a branch
                entry += 1
            in_earlier_words += popcount(configurations[row, word])
    return row_of, mode, sign, key


@kernel()
def _hops(configurations: np.ndarray, movable: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the fields of `Hops`: one hop for every two removals that leave the same remainder."""
    row_of, mode, sign, key = _remainders(configurations, movable)

    # Link each entry to the previous one with the same remainder, and count the pairs. Hashes stand for
    # remainders: among 10⁷ entries two collide with a probability of 3·10⁻⁶.
    table = empty_table(key.size)
    last_slot = np.uint64(table.size - 1)
    previous = np.empty(key.size, np.int32)
    depth = np.empty(key.size, np.int32)  # the number of earlier entries with the same remainder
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

    # Pair each entry with all earlier ones in its list.
    row = np.empty(count, np.int32)
    column = np.empty(count, np.int32)
    to = np.empty(count, np.int16)
    origin = np.empty(count, np.int16)
    hop_sign = np.empty(count, np.int8)
    hop = 0
    for entry in range(key.size):
        soon = max(previous[min(entry + AHEAD, key.size - 1)], 0)
        prefetch(previous, soon)
        prefetch(row_of, soon)
        prefetch(mode, soon)
        prefetch(sign, soon)
        other = previous[entry]
        while other >= 0:
            row[hop], column[hop] = row_of[entry], row_of[other]
            to[hop], origin[hop] = mode[entry], mode[other]
            hop_sign[hop] = sign[entry] * sign[other]
            other = previous[other]
            hop += 1
    return row, column, to, origin, hop_sign
