"""Autoregressive sampling on a tree, so that each distinct prefix passes through the network only once.

Every branch of the tree carries an *amount*: a number of samples (`with_counts`), or a statistical weight
(`without_repeats`).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from ..support.devices import map_rows
from .amplitude import Rules, next_conditionals
from .masks import viable_prefixes
from .programs import Program
from .rwkv import Carry, Parameters, Shape

_CHUNK = 512  # branches for each device in one call

# It takes the amounts of the branches, and their conditional probabilities with shape (branches, tokens). It
# returns the continuations that go on, as flat indices into that array, and their amounts.
Branching = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Leaves(NamedTuple):
    """The complete sequences that were drawn."""

    tokens: np.ndarray
    amounts: np.ndarray
    probabilities: np.ndarray  # under the network, without the constraints
    weights: np.ndarray  # those probabilities, divided by the ones under the constraints
    owners: np.ndarray  # the constraint that each was drawn for


class _Branches(NamedTuple):
    """The sequences that are being drawn. The first five fields are those of `Leaves`, so far."""

    tokens: np.ndarray
    amounts: np.ndarray
    probabilities: np.ndarray
    weights: np.ndarray
    owners: np.ndarray
    last_tokens: np.ndarray
    prefixes: np.ndarray  # (groups, branches): rows of the transition tables
    surplus: np.ndarray  # (branches, channels): the sum of `Rules.surplus`
    carry: Carry


@Program
def _next_conditionals(common: tuple[Any, ...], by_branch: tuple[Any, ...]) -> Any:
    return next_conditionals(*common, *by_branch)


def grow_trees(
    parameters: Parameters,
    rules: Rules,
    transitions: np.ndarray,
    amounts: np.ndarray,
    fits: np.ndarray,
    branching: Branching,
) -> Leaves:
    """Grow one tree for each constraint c, from amounts[c], using only the tokens with fits[c, place, token].

    At each place t, the tokens that cannot meet the constraint are masked, and the others are drawn from
    p(v | s_<t) / m_t, where m_t is their total probability. Earlier places do not see a later constraint, so
    this is not the constrained distribution. The importance weight Π_t m_t makes up for that.
    """
    parameters = jax.device_put(parameters)
    distinct_fits, fits_index = np.unique(fits.reshape(len(fits), -1), axis=0, return_inverse=True)
    fits_index = fits_index.ravel()
    viable = viable_prefixes(transitions, distinct_fits.reshape(-1, *fits.shape[1:]))
    groups = np.arange(len(transitions))[:, None]
    token_surplus = np.asarray(rules.surplus)

    branches = _roots(amounts, Shape.of(parameters.blocks), groups.size, token_surplus.shape[2])
    for place in range(fits.shape[1]):
        next_prefixes = transitions[groups, place, branches.prefixes]  # (groups, branches, tokens)
        carry, conditionals = _conditionals(parameters, rules, place, branches, next_prefixes)

        viable_by_group = viable[place, groups[:, :, None], next_prefixes, fits_index[branches.owners, None]]
        masked = conditionals * (viable_by_group.all(axis=0) & fits[branches.owners, place])
        mass = masked.sum(axis=1)
        can_go_on = mass > 0
        kept, new_amounts = branching(
            np.where(can_go_on, branches.amounts, 0), masked / np.where(can_go_on, mass, 1)[:, None]
        )

        parent, token = np.unravel_index(kept, conditionals.shape)
        last_tokens = token.astype(np.int32)
        branches = _Branches(
            tokens=np.column_stack([branches.tokens[parent], last_tokens]),
            amounts=new_amounts,
            probabilities=branches.probabilities[parent] * conditionals[parent, token],
            weights=(branches.weights * mass)[parent],
            owners=branches.owners[parent],
            last_tokens=last_tokens,
            prefixes=next_prefixes[:, parent, token],
            surplus=branches.surplus[parent] + token_surplus[place, token],
            carry=_select_rows(carry, parent),
        )
    return Leaves(
        branches.tokens, branches.amounts, branches.probabilities, branches.weights, branches.owners
    )


def _roots(amounts: np.ndarray, shape: Shape, groups: int, channels: int) -> _Branches:
    """Return an empty sequence for each constraint whose amount is not zero."""
    owners = np.flatnonzero(amounts)
    count = owners.size
    return _Branches(
        tokens=np.zeros((count, 0), np.int32),
        amounts=amounts[owners],
        probabilities=np.ones(count),
        weights=np.ones(count),
        owners=owners,
        last_tokens=np.zeros(count, np.int32),
        prefixes=np.zeros((groups, count), int),
        surplus=np.zeros((count, channels), np.int32),
        carry=shape.empty_carry(count),
    )


def _conditionals(
    parameters: Parameters, rules: Rules, place: int, branches: _Branches, next_prefixes: np.ndarray
) -> tuple[Carry, np.ndarray]:
    """Return the new carry, and p(v | s_<t) within the sector, normalised in double precision."""
    allowed = (next_prefixes >= 0).all(axis=0)
    by_branch = (branches.carry, branches.last_tokens, branches.surplus, allowed)
    carry, logarithms = map_rows(_next_conditionals, (parameters, rules, np.int32(place)), by_branch, _CHUNK)
    conditionals = np.exp(logarithms, dtype=float)
    conditionals /= conditionals.sum(axis=1, keepdims=True)
    return carry, conditionals


def _select_rows(carry: Carry, indices: np.ndarray) -> Carry:
    return jax.tree.map(lambda array: array[indices], carry)


def with_counts(rng: np.random.Generator) -> Branching:
    """Branch for independent samples: those that share a prefix are dealt out among its continuations."""

    def branching(counts: np.ndarray, conditionals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # NumPy gives the last column whatever rounding leaves over, so that must be an allowed token.
        order = np.argsort(conditionals, axis=1, kind="stable")
        sorted_counts = rng.multinomial(counts, np.take_along_axis(conditionals, order, axis=1))
        dealt = np.zeros(conditionals.shape, int)
        np.put_along_axis(dealt, order, sorted_counts, axis=1)
        kept = np.flatnonzero(dealt)
        return kept, dealt.ravel()[kept]

    return branching


def without_repeats(count: int, rng: np.random.Generator) -> Branching:
    """Branch for distinct samples: continue every prefix in all ways, and `thin` the result to `count`."""

    def branching(amounts: np.ndarray, conditionals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return thin((amounts[:, None] * conditionals).ravel(), count, rng)

    return branching


def thin(weights: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Choose at most `count` indices. Return them with new weights, whose expectation is `weights`.

    Index i is kept with probability min(w_i / τ, 1), and gets the weight max(w_i, τ). The threshold τ makes
    these probabilities add up to `count`. This is the resampling of Fearnhead and Clifford, J. R. Stat. Soc.
    B 65, 887.
    """
    nonzero = np.flatnonzero(weights)
    if nonzero.size <= count:
        return nonzero, weights[nonzero]
    values = weights[nonzero]
    threshold = _thinning_threshold(values, count)
    heavy = np.flatnonzero(values >= threshold)
    light = np.flatnonzero(values < threshold)
    # Systematic sampling: lay the light weights end to end, and pick one every τ, from a random offset.
    picks_so_far = np.floor(np.cumsum(values[light]) / threshold + rng.random())
    is_picked = np.diff(picks_so_far, prepend=0) > 0
    kept = np.concatenate([heavy, light[is_picked]])[:count]
    return nonzero[kept], np.maximum(values[kept], threshold)


def _thinning_threshold(weights: np.ndarray, count: int) -> float:
    """Solve Σ_i min(w_i / τ, 1) = count for τ. There must be more than `count` weights."""
    partitioned = np.partition(weights, weights.size - count)
    largest = np.sort(partitioned[-count:])
    # If the k heaviest are kept for certain, the others share count − k draws. Each k gives a candidate.
    candidates = (partitioned[:-count].sum() + np.cumsum(largest)) / np.arange(1, count + 1)
    return candidates[np.flatnonzero(largest <= candidates).max()]
