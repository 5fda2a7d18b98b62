"""A hash of configurations that is linear: the exclusive or of one random word for each filled mode.

So the hash of a neighbour follows from that of the configuration and that of the modes which change. Among
10⁷ configurations and 10⁹ neighbours, two are mistaken for each other with a probability of 10⁻³, which would
misplace one coupling in an estimate. The matrix of H compares only within small groups, and is not affected.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..algebra.strings import members
from ..support.compilation import kernel


@lru_cache(maxsize=8)
def mode_hashes(words: int) -> np.ndarray:
    """Return the random word of each mode, for configurations of that many words."""
    return np.random.default_rng(0).integers(2**64, size=64 * words, dtype=np.uint64)


class Hasher(NamedTuple):
    """The hash of the fillings of some modes, tabulated for each byte that holds any of them."""

    places: np.ndarray  # of those bytes in a configuration
    table: np.ndarray  # (bytes, 256)

    def __call__(self, configurations: np.ndarray) -> np.ndarray:
        keys = np.empty(len(configurations), np.uint64)
        _write_hashes(np.ascontiguousarray(configurations).view(np.uint8), self.places, self.table, keys)
        return keys


@lru_cache(maxsize=256)
def hasher(words: int, modes: tuple[int, ...] | None = None) -> Hasher:
    """Return the hash of these modes, or of all, for configurations of that many words."""
    by_mode = mode_hashes(words)
    if modes is not None:
        by_mode = np.where(np.isin(np.arange(by_mode.size), modes), by_mode, np.uint64(0))
    by_byte = by_mode.reshape(-1, 8)
    places = np.flatnonzero(by_byte.any(axis=1))
    summands = np.where(members(np.arange(256), 8), by_byte[places, None, :], np.uint64(0))
    return Hasher(places, np.bitwise_xor.reduce(summands, axis=2))


@kernel(inline="always")
def hash_of_row(octets: np.ndarray, row: int, places: np.ndarray, table: np.ndarray) -> np.uint64:
    """Return the hash of one configuration, given the fields of a `Hasher`."""
    key = np.uint64(0)
    for byte in range(places.size):
        key ^= table[byte, octets[row, np.uint64(places[byte])]]
    return key


@kernel(allocates=False)
def _write_hashes(octets: np.ndarray, places: np.ndarray, table: np.ndarray, keys: np.ndarray) -> None:
    for row in range(len(octets)):
        keys[row] = hash_of_row(octets, row, places, table)
