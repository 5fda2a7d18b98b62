"""Autoregressive sampling on a tree: each distinct beginning passes through the network once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from ..support.devices import on_rows
from .amplitude import Rules, next_conditionals
from .masks import viable_prefixes
from .rwkv import Parameters, Shape

_CHUNK = 512

# From the amounts of the beginnings and their conditional probabilities: which continuations go on, as flat
# indices, and with what amounts.
Branching = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Leaves(NamedTuple):
    tokens: np.ndarray
    amounts: np.ndarray
    probabilities: np.ndarray  # under the network, without the constraints
    weights: np.ndarray  # those, over the probabilities with which the leaves were reached
    roots: np.ndarray


@jax.jit
def _step(common: tuple[Any, ...], rows: tuple[Any, ...]) -> Any:
    return next_conditionals(*common, *rows)


def grow_trees(
    parameters: Parameters,
    rules: Rules,
    transitions: np.ndarray,
    amounts: np.ndarray,
    fits: np.ndarray,
    branching: Branching,
) -> Leaves:
    """One tree for each root, whose sequences use only the tokens with fits[root, place, token].

    Earlier places do not see a later constraint, so the masked conditionals are not those of the constrained
    distribution. The weights make up for that.
    """
    parameters = jax.device_put(parameters)
    kinds, kind_of = np.unique(fits.reshape(len(fits), -1), axis=0, return_inverse=True)
    viable = viable_prefixes(transitions, kinds.reshape(-1, *fits.shape[1:]))
    groups, roots = np.arange(len(transitions))[:, None], np.flatnonzero(amounts)
    amounts, tokens = amounts[roots], np.zeros((roots.size, 0), np.int32)
    prefixes, last = np.zeros((groups.size, roots.size), int), np.zeros(roots.size, np.int32)
    carry = Shape.of(parameters.blocks).blank(roots.size)
    probabilities, weights = np.ones(roots.size), np.ones(roots.size)
    added = np.asarray(rules.surplus)
    surplus = np.zeros((roots.size, added.shape[2]), np.int32)
    for place in range(fits.shape[1]):
        onward = transitions[groups, place, prefixes]
        rows = (carry, last, surplus, (onward >= 0).all(axis=0))
        carry, logarithms = on_rows(_step, (parameters, rules, np.int32(place)), rows, _CHUNK)
        open_ = viable[place, groups[:, :, None], onward, kind_of.ravel()[roots, None]].all(axis=0)
        conditionals = np.exp(logarithms, dtype=float)
        conditionals /= conditionals.sum(axis=1, keepdims=True)
        masked = conditionals * (open_ & fits[roots, place])
        mass = masked.sum(axis=1)
        kept, amounts = branching(amounts * (mass > 0), masked / np.where(mass > 0, mass, 1)[:, None])
        parent, token = np.unravel_index(kept, conditionals.shape)
        last = token.astype(np.int32)
        tokens, prefixes, roots = (
            np.column_stack([tokens[parent], last]),
            onward[:, parent, token],
            roots[parent],
        )
        carry = jax.tree.map(lambda x, parent=parent: x[parent], carry)
        surplus = surplus[parent] + added[place, token]
        probabilities = probabilities[parent] * conditionals[parent, token]
        weights = (weights * mass)[parent]
    return Leaves(tokens, amounts, probabilities, weights, roots)


def with_counts(rng: np.random.Generator) -> Branching:
    """Independent samples: those that share a beginning are dealt out among its continuations."""

    def branching(counts: np.ndarray, conditionals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # NumPy gives the last column whatever rounding leaves over, so that must be an allowed token.
        order = np.argsort(conditionals, axis=1, kind="stable")
        dealt = np.zeros(conditionals.shape, int)
        np.put_along_axis(
            dealt, order, rng.multinomial(counts, np.take_along_axis(conditionals, order, 1)), 1
        )
        kept = np.flatnonzero(dealt)
        return kept, dealt.ravel()[kept]

    return branching


def without_repeats(count: int, rng: np.random.Generator) -> Branching:
    """Every beginning is continued in all ways, and the continuations are thinned to `count`."""
    return lambda weights, conditionals: thin((weights[:, None] * conditionals).ravel(), count, rng)


def thin(weights: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """At most `count` indices, with weights whose expectation is `weights`; heavy ones are kept as they are.

    This is the resampling of Fearnhead and Clifford, J. R. Stat. Soc. B 65, 887.
    """
    live = np.flatnonzero(weights)
    if live.size <= count:
        return live, weights[live]
    values = weights[live]
    parted = np.partition(values, live.size - count)
    largest = np.sort(parted[-count:])
    # With the k heaviest kept for certain, the others share count − k draws.
    thresholds = (parted[:-count].sum() + np.cumsum(largest)) / np.arange(1, count + 1)
    threshold = thresholds[np.flatnonzero(largest <= thresholds).max()]
    light = np.flatnonzero(values < threshold)
    marks = np.floor(np.cumsum(values[light]) / threshold + rng.random())
    kept = np.concatenate([np.flatnonzero(values >= threshold), light[np.diff(marks, prepend=0) > 0]])[:count]
    return live[kept], np.maximum(values[kept], threshold)
