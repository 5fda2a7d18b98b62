"""Strings of creators and annihilators, applied to samples on JAX's devices."""

import jax
import jax.numpy as jnp
import numpy as np

from ..fock.strings import Action, Strings
from ..support.devices import halves, on_rows

_CHUNK = 128


def signs(strings: Strings, configurations: np.ndarray) -> np.ndarray:
    """[configuration, string]: the sign that the string gives, or 0 if it does not act."""
    padding = (0, -len(strings) % 256)  # few distinct shapes, few compilations
    masks = (strings.touched, strings.filled, strings.crossed)
    tables = (*(np.pad(halves(mask).T, ((0, 0), padding)) for mask in masks), np.pad(strings.sign, padding))
    return np.asarray(on_rows(_signs, tables, halves(configurations), _CHUNK)[:, : len(strings)])


def action(strings: Strings, configurations: np.ndarray, table: np.ndarray) -> Action:
    """The non-zero entries of a `table` of signs, with the configurations that they lead to."""
    source, string = np.nonzero(table)
    return Action(configurations[source] ^ strings.flipped[string], source, string, table[source, string])


@jax.jit
def _signs(tables: tuple[jax.Array, ...], configurations: jax.Array) -> jax.Array:
    touched, filled, crossed, fixed = tables
    missed = passed = jnp.zeros((len(configurations), fixed.size), jnp.uint32)
    for word in range(configurations.shape[1]):
        own = configurations[:, word, None]
        missed |= (own & touched[word]) ^ filled[word]
        passed ^= own & crossed[word]
    return jnp.where(missed == 0, jnp.where(jax.lax.population_count(passed) & 1, -fixed, fixed), 0)
