"""Comparing approximate states: which are degenerate, and which are the same state for the impurity."""

import numpy as np

from ..impurity.impurity import Impurity
from .density_matrix import averaged_over_symmetries, expectation, one_body_density
from .state import State

# The distance of two density matrices that counts as a difference grows with the states' errors.
_LEAST_DISTANCE, _MOST_DISTANCE = 2e-3, 0.15
_DISTANCE_PER_ROOT_UNCERTAINTY = 2
# A difference in a density, or in <H_int> over the energy scale, that is beyond the error of a pilot.
_UNRELATED = 0.05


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


def are_unrelated(impurity: Impurity, states: list[State]) -> bool:
    """Whether some of these differ in what every symmetry keeps: the symmetrised density, and <H_int>.

    Particle-hole symmetry is not among the impurity's, so a density n may also match 1 − n.
    """
    members = [member.density_matrix for state in states for member in state.members()]
    if len(members) == 1 or not impurity.interaction:  # without interaction all states have the same G
        return False
    size = len(impurity.levels)
    densities = [impurity.average(one_body_density(member, np.arange(size))) for member in members]
    energies = [expectation(member, impurity.interaction).real / impurity.scale for member in members]

    def matches_first(density: np.ndarray, energy: float) -> bool:
        if np.abs(density - densities[0]).max() < _UNRELATED:
            return abs(energy - energies[0]) < _UNRELATED * size
        holes = np.linalg.eigvalsh(np.eye(size) - density)
        is_mirror_image = np.abs(holes - np.linalg.eigvalsh(densities[0])).max() < _UNRELATED
        return bool(is_mirror_image and abs(np.trace(density - densities[0])) > _UNRELATED)

    return not all(map(matches_first, densities, energies))
