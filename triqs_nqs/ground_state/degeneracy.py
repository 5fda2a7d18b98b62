"""Comparing approximate states: which are degenerate, and which are the same state for the impurity."""

import numpy as np

from ..impurity import Impurity
from .density_matrix import averaged_over_symmetries
from .model import State

# The distance of two density matrices that counts as a difference grows with the states' errors.
_LEAST_DISTANCE, _MOST_DISTANCE = 2e-3, 0.15
_DISTANCE_PER_ROOT_UNCERTAINTY = 2


def may_be_as_low(state: State, best: State) -> bool:
    """Whether its exact energy may be as low as that of `best`. Equal errors cancel in the comparison."""
    unequal = max(state.uncertainty - best.uncertainty, 0.0)
    return state.energy - best.energy <= min(state.uncertainty, unequal + state.resolution)


def duplicates(impurity: Impurity, state: State, other: State) -> bool:
    """Whether the two differ only in bath levels too weak to be resolved, and so give the same G.

    An electron at the bottom of a metallic bath polarises the impurity a little. That cancels in the mean
    over symmetries, which is all that a result holds.
    """
    if state.is_exact and other.is_exact:
        return False
    difference = averaged_over_symmetries(state.density_matrix - other.density_matrix, impurity)
    distance = max(np.abs(difference.diagonal()).sum() / 2, abs(difference).max())
    error = np.sqrt(max(state.uncertainty, other.uncertainty) / impurity.scale)
    return bool(distance < np.clip(_DISTANCE_PER_ROOT_UNCERTAINTY * error, _LEAST_DISTANCE, _MOST_DISTANCE))
