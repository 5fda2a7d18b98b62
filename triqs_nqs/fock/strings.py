"""Strings, which are products of creators and annihilators, as bit masks that act on configurations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..algebra.strings import String
from ..support.compilation import kernel
from .configurations import require_countable, words_for
from .instructions import popcount


class Action(NamedTuple):
    """The non-zero results of applying strings to configurations.

    The string number `string[k]` takes the configuration number `source[k]` to `sign[k]` × `target[k]`.
    """

    target: np.ndarray
    source: np.ndarray
    string: np.ndarray
    sign: np.ndarray


@dataclass(frozen=True, eq=False)
class Strings:
    """A list of strings, as masks of shape (strings, words).

    A string acts on the configuration s if s & touched == filled. It then gives s ^ flipped, with the
    factor sign × (−1)^(the number of electrons in s & crossed).
    """

    touched: np.ndarray  # the modes whose occupation decides whether the string acts
    filled: np.ndarray  # those of them that must be filled
    flipped: np.ndarray  # the modes whose occupation changes
    crossed: np.ndarray  # filled modes here each give a factor −1
    sign: np.ndarray  # the part of the sign that does not depend on the configuration

    @classmethod
    def build(cls, strings: Sequence[String], modes: int) -> "Strings":
        """Make the masks of strings that are given as (creators, annihilators), on that many modes."""
        words = words_for(modes)
        by_string = [_masks(*string) for string in strings]

        def as_words(integers: list[int]) -> np.ndarray:
            octets = b"".join(integer.to_bytes(8 * words, "little") for integer in integers)
            return np.frombuffer(octets, "<u8").reshape(len(strings), words).copy()

        return cls(
            touched=as_words([masks.touched for masks in by_string]),
            filled=as_words([masks.filled for masks in by_string]),
            flipped=as_words([masks.flipped for masks in by_string]),
            crossed=as_words([masks.crossed for masks in by_string]),
            sign=np.array([masks.sign for masks in by_string], np.int8),
        )

    def __len__(self) -> int:
        return len(self.sign)

    @property
    def moves(self) -> np.ndarray:
        """For each string, whether it changes the configuration."""
        return np.asarray(self.flipped.any(axis=1))

    def select(self, keep: np.ndarray) -> "Strings":
        """Return the strings that `keep` picks, by booleans or by indices."""
        return Strings(
            self.touched[keep], self.filled[keep], self.flipped[keep], self.crossed[keep], self.sign[keep]
        )

    def act(self, configurations: np.ndarray, reach: np.ndarray | None = None) -> Action:
        """Apply string t to the first `reach[t]` configurations, or to all if there is no `reach`."""
        require_countable(len(configurations))
        reach = np.full(len(self), len(configurations)) if reach is None else reach.astype(np.int64)
        masks = (self.touched, self.filled, self.flipped, self.crossed)
        return Action(*_act(np.ascontiguousarray(configurations), reach, *masks, self.sign))

    def diagonal(self, configurations: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Return Σ_t Re coefficients[t] <s|string t|s> for each s. No string may flip a mode."""
        signed = np.ascontiguousarray(coefficients.real * self.sign, dtype=float)
        return _diagonal(np.ascontiguousarray(configurations), self.touched, self.filled, signed)


class _Masks(NamedTuple):
    """The fields of `Strings` for one string, as integers of any length."""

    touched: int
    filled: int
    flipped: int
    crossed: int
    sign: int


def _masks(creators: tuple[int, ...], annihilators: tuple[int, ...]) -> _Masks:
    """Follow the operators of one string from right to left, and collect their masks."""
    touched = filled = flipped = crossed = 0
    swaps = 0
    for position, mode in enumerate((*reversed(annihilators), *reversed(creators))):
        bit = 1 << int(mode)
        lower_modes = bit - 1
        touched |= bit
        if position < len(annihilators):
            filled |= bit
        # The operator passes the electrons in lower modes, whose number the earlier operators have changed.
        crossed ^= lower_modes
        swaps += (flipped & lower_modes).bit_count()
        flipped ^= bit
    return _Masks(touched, filled, flipped, crossed, sign=(-1) ** swaps)


@kernel(inline="always")
def _lowest_bit(bits: np.uint64) -> int:
    """Return the position of the lowest set bit. The loops below then clear it with bits &= bits − 1."""
    return int(popcount(~bits & (bits - np.uint64(1))))


@kernel()
def _by_mode(configurations: np.ndarray, touched: np.ndarray) -> np.ndarray:
    """Transpose the bits of the configurations, so that a string can test 64 of them at once.

    Bit r % 64 of the result's [m, r // 64] is the filling of mode m in configuration r. Modes that no string
    touches are left at zero.
    """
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
    """Return a bit for each of the first `count` configurations, which is set if one string acts on it.

    `columns` are from `_by_mode`, and `touched` and `filled` are the masks of that string.
    """
    acts = np.full((count + 63) // 64, ~np.uint64(0))
    if count & 63:  # the last word is only partly used
        acts[-1] >>= np.uint64(64 - (count & 63))
    for word in range(touched.size):
        bits = touched[word]
        while bits:
            bit = _lowest_bit(bits)
            # All ones if the mode must be empty, and zero if it must be filled.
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
    """Return the fields of `Action`. A first pass counts the results, and a second fills them in."""
    columns = _by_mode(configurations, touched)
    count = 0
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
                row = 64 * block + _lowest_bit(bits)
                parity = 0
                for word in range(configurations.shape[1]):
                    target[k, word] = configurations[row, word] ^ flipped[t, word]
                    parity += popcount(configurations[row, word] & crossed[t, word])
                source[k] = row
                string[k] = t
                sign[k] = fixed_sign[t] * (1 - 2 * (parity & 1))  # (−1)^parity, without a branch
                bits &= bits - np.uint64(1)
                k += 1
    return target, source, string, sign


@kernel()
def _diagonal(
    configurations: np.ndarray, touched: np.ndarray, filled: np.ndarray, coefficients: np.ndarray
) -> np.ndarray:
    """Return, for each configuration, the sum of the coefficients of the strings that act on it."""
    columns = _by_mode(configurations, touched)
    values = np.zeros(len(configurations))
    for t in range(coefficients.size):
        for block, bits in enumerate(_acted_on(columns, values.size, touched[t], filled[t])):
            while bits:
                values[64 * block + _lowest_bit(bits)] += coefficients[t]
                bits &= bits - np.uint64(1)
    return values
