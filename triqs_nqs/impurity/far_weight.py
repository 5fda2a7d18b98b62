"""Bath weight that lies so far out that it only shifts the impurity's levels.

Weight w at the energy e adds w/(z − e) ≈ −w/e − z w/e² to Δ. If w/e² is negligible it is a mere shift, but w
can still outweigh the bath proper, and would then set the width to which all tolerances refer.
"""

import numpy as np

from ..spectra.continuum import Continuum
from ..spectra.poles import Poles
from ..support.hermitian import hermitian_part

# Weight is far if it lies beyond both of these.
_BEYOND_BATH = 10  # times the width of the rest of the bath
_BEYOND_ATOM = 3  # times the atom's largest excitation energy: a Hubbard band must find its bath

_NEGLIGIBLE_SLOPE = 2e-3  # the most for the sum of w/e², which is the relative change of Σ if it is left out
_STRETCHED = 1.5  # weight that widens the bath by less than this factor does no harm where it is


def near_levels(bath: Poles, atomic_energy: float) -> Poles:
    """Return the levels of the bath without the far ones. `atomic_energy` bounds the atom's excitations."""
    distances = np.abs(bath.energies)
    return bath.select(distances < _reach(distances, bath.strengths, atomic_energy))


def near_band_and_shift(bath: Continuum, atomic_energy: float) -> tuple[Continuum, np.ndarray]:
    """Return the bath without its far weight, and the shift −∫ρ(x)/x dx of the levels that replaces it."""
    reach = _reach(*bath.step_weights(), atomic_energy)
    if reach == np.inf:
        return bath, np.zeros((bath.size, bath.size))
    inside = np.abs(bath.mesh) < reach
    near_density = bath.density * inside[:, None, None]
    far_band = Continuum(bath.mesh, bath.density - near_density)
    shift = hermitian_part(far_band(np.zeros(1))[0])
    kept = np.convolve(inside, np.ones(3))[1:-1] > 0  # with a point on each side, at which ρ ends
    return Continuum(bath.mesh[kept], near_density[kept]), np.real_if_close(shift)


def _reach(distances: np.ndarray, weights: np.ndarray, atomic_energy: float) -> float:
    """Return the |e| from which on the `weights` at these `distances` from zero are far and negligible.

    It is infinite if there are none, or if they hardly change the bath's width 2 Σ w|e| / Σ w.
    """
    if not weights.any():
        return np.inf
    outwards = np.argsort(distances)
    distances = distances[outwards]
    weights = weights[outwards]
    inner_weights = np.cumsum(weights)
    inner_widths = 2 * np.cumsum(weights * distances) / np.where(inner_weights > 0, inner_weights, np.inf)
    slopes = weights / np.where(distances > 0, distances, np.inf) ** 2
    outer_slopes = np.cumsum(slopes[::-1])[::-1]

    # Entry k of each condition describes a cut between the weights k and k + 1.
    is_far = distances[1:] > np.maximum(_BEYOND_BATH * inner_widths[:-1], _BEYOND_ATOM * atomic_energy)
    splits_no_degeneracy = distances[1:] > distances[:-1]
    is_negligible = outer_slopes[1:] < _NEGLIGIBLE_SLOPE
    leaves_a_bath = inner_weights[:-1] > 0
    narrows_the_bath = inner_widths[-1] > _STRETCHED * inner_widths[:-1]
    cuts = np.flatnonzero(is_far & splits_no_degeneracy & is_negligible & leaves_a_bath & narrows_the_bath)
    return float(distances[cuts[0] + 1]) if cuts.size else np.inf
