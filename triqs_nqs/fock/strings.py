"""Products of creators and annihilators as bit masks, and their action on configurations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..algebra.strings import String
from ..support.compilation import kernel
from .configurations import words_for
from .instructions import popcount


class Action(NamedTuple):
    """Every non-zero result: string `string[k]` takes configuration `source[k]` to sign[k] × `target[k]`."""

    target: np.ndarray
    source: np.ndarray
    string: np.ndarray
    sign: np.ndarray


@dataclass(frozen=True, eq=False)
class Strings:
    """A list of strings. Each mask has shape (strings, words)."""

    touched: np.ndarray  # the modes whose occupation decides whether the string acts
    filled: np.ndarray  # those of them that must be filled
    flipped: np.ndarray
    crossed: np.ndarray  # filled modes here each give a factor −1
    sign: np.ndarray  # the part of the sign that does not depend on the configuration

    @classmethod
    def build(cls, strings: Sequence[String], modes: int) -> "Strings":
        words = words_for(modes)
        masks = [_masks(*string) for string in strings]
        octets = b"".join(mask.to_bytes(8 * words, "little") for row in masks for mask in row[:4])
        table = np.frombuffer(octets, "<u8").reshape(len(strings), 4, words)
        touched, filled, flipped, crossed = (table[:, column].copy() for column in range(4))
        return cls(touched, filled, flipped, crossed, np.array([row[4] for row in masks], np.int8))

    def __len__(self) -> int:
        return len(self.sign)

    @property
    def moves(self) -> np.ndarray:
        """Which strings change the configuration."""
        return np.asarray(self.flipped.any(axis=1))

    def select(self, keep: np.ndarray) -> "Strings":
        return Strings(
            self.touched[keep], self.filled[keep], self.flipped[keep], self.crossed[keep], self.sign[keep]
        )

    def act(self, configurations: np.ndarray, reach: np.ndarray | None = None) -> Action:
        """Apply string t to the first `reach[t]` configurations, or to all."""
        reach = np.full(len(self), len(configurations)) if reach is None else reach.astype(np.int64)
        masks = (self.touched, self.filled, self.flipped, self.crossed)
        return Action(*_act(np.ascontiguousarray(configurations), reach, *masks, self.sign))

    def diagonal(self, configurations: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """The value on each configuration of a sum of strings that flip nothing."""
        signed = np.ascontiguousarray(coefficients.real * self.sign, dtype=float)
        return _diagonal(np.ascontiguousarray(configurations), self.touched, self.filled, signed)


def _masks(creators: tuple[int, ...], annihilators: tuple[int, ...]) -> tuple[int, int, int, int, int]:
    touched = filled = flipped = crossed = parity = 0
    for place, mode in enumerate((*reversed(annihilators), *reversed(creators))):
        bit = 1 << int(mode)
        touched |= bit
        filled |= bit if place < len(annihilators) else 0
        parity += (flipped & (bit - 1)).bit_count()
        crossed ^= bit - 1
        flipped ^= bit
    return touched, filled, flipped, crossed, -1 if parity % 2 else 1


@kernel(inline="always")
def _lowest_bit(bits: np.uint64) -> int:
    return int(popcount(~bits & (bits - np.uint64(1))))


@kernel()
def _by_mode(configurations: np.ndarray, touched: np.ndarray) -> np.ndarray:
    """For each touched mode a bit for each configuration, so that a string tests 64 of them at once."""
    rows, words = configurations.shape
    columns = np.zeros((64 * words, (rows + 63) // 64), np.uint64)
    for word in range(words):
        wanted = np.uint64(0)
        for string in range(len(touched)):
            wanted |= touched[string, word]
        for row in range(rows):
            bits = configurations[row, word] & wanted
            while bits:
                columns[64 * word + _lowest_bit(bits), row >> 6] |= np.uint64(1) << np.uint64(row & 63)
                bits &= bits - np.uint64(1)
    return columns


@kernel()
def _acted_on(columns: np.ndarray, count: int, touched: np.ndarray, filled: np.ndarray) -> np.ndarray:
    """A bit for each of the first `count` configurations: whether one string acts on it."""
    acts = np.full((count + 63) // 64, ~np.uint64(0))
    if count & 63:
        acts[-1] >>= np.uint64(64 - (count & 63))
    for word in range(touched.size):
        bits = touched[word]
        while bits:
            bit = _lowest_bit(bits)
            flip = ((filled[word] >> np.uint64(bit)) & np.uint64(1)) - np.uint64(1)
            for block in range(acts.size):
                acts[block] &= columns[64 * word + bit, block] ^ flip
            bits &= bits - np.uint64(1)
    return acts


@kernel()
def _act(
    configurations: np.ndarray,
    reach: np.ndarray,
    touched: np.ndarray,
    filled: np.ndarray,
    flipped: np.ndarray,
    crossed: np.ndarray,
    fixed_sign: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    columns, count = _by_mode(configurations, touched), 0
    for t in range(reach.size):
        for bits in _acted_on(columns, reach[t], touched[t], filled[t]):
            count += popcount(bits)
    target = np.empty((count, configurations.shape[1]), np.uint64)
    source = np.empty(count, np.int32)
    string = np.empty(count, np.int32)
    sign = np.empty(count, np.int8)
    k = 0
    for t in range(reach.size):
        for block, bits in enumerate(_acted_on(columns, reach[t], touched[t], filled[t])):
            while bits:
                row, parity = 64 * block + _lowest_bit(bits), 0
                for word in range(configurations.shape[1]):
                    target[k, word] = configurations[row, word] ^ flipped[t, word]
                    parity += popcount(configurations[row, word] & crossed[t, word])
                source[k], string[k], sign[k] = row, t, fixed_sign[t] * (1 - 2 * (parity & 1))
                bits &= bits - np.uint64(1)
                k += 1
    return target, source, string, sign


@kernel()
def _diagonal(
    configurations: np.ndarray, touched: np.ndarray, filled: np.ndarray, coefficients: np.ndarray
) -> np.ndarray:
    columns, values = _by_mode(configurations, touched), np.zeros(len(configurations))
    for t in range(coefficients.size):
        for block, bits in enumerate(_acted_on(columns, values.size, touched[t], filled[t])):
            while bits:
                values[64 * block + _lowest_bit(bits)] += coefficients[t]
                bits &= bits - np.uint64(1)
    return values
