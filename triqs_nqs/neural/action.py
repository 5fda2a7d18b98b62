"""Strings of creators and annihilators, applied to samples on JAX's devices."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..fock.strings import Action, Strings
from ..support.devices import as_32_bit_words, map_rows

_CHUNK = 128  # configurations for each device in one call
_STRING_MULTIPLE = 256  # strings are padded to a multiple of this, since JAX compiles anew for every shape


class _PaddedStrings(NamedTuple):
    """The fields of `Strings` that decide the sign. Each mask has shape (32-bit words, strings)."""

    touched: Any
    filled: Any
    crossed: Any
    sign: Any


def signs(strings: Strings, configurations: np.ndarray) -> np.ndarray:
    """Return the fermionic sign σ in O |s> = σ |s'>, with shape (configurations s, strings O).

    The entry is 0 where the string annihilates the configuration.
    """
    padding = (0, -len(strings) % _STRING_MULTIPLE)

    def padded(mask: np.ndarray) -> np.ndarray:
        return np.pad(as_32_bit_words(mask).T, ((0, 0), padding))

    padded_strings = _PaddedStrings(
        touched=padded(strings.touched),
        filled=padded(strings.filled),
        crossed=padded(strings.crossed),
        sign=np.pad(strings.sign, padding),
    )
    table = map_rows(_signs, padded_strings, as_32_bit_words(configurations), _CHUNK)
    return np.asarray(table[:, : len(strings)])


def action(strings: Strings, configurations: np.ndarray, table: np.ndarray) -> Action:
    """List the non-zero entries of a `table` from `signs`, with the configurations that they lead to."""
    source, string = np.nonzero(table)
    target = configurations[source] ^ strings.flipped[string]
    return Action(target, source, string, table[source, string])


@jax.jit
def _signs(strings: _PaddedStrings, configurations: jax.Array) -> jax.Array:
    """The kernel of `signs`: each filled mode that a string crosses gives a factor −1."""
    shape = (len(configurations), strings.sign.size)
    wrongly_filled = jnp.zeros(shape, jnp.uint32)
    crossed_electrons = jnp.zeros(shape, jnp.uint32)  # XOR over the words keeps the parity of the bit count
    for word in range(configurations.shape[1]):
        bits = configurations[:, word, None]
        wrongly_filled |= (bits & strings.touched[word]) ^ strings.filled[word]
        crossed_electrons ^= bits & strings.crossed[word]
    is_odd = jax.lax.population_count(crossed_electrons) & 1
    sign = jnp.where(is_odd, -strings.sign, strings.sign)
    return jnp.where(wrongly_filled == 0, sign, 0)
