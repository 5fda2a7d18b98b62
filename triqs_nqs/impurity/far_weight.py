"""Bath weight that lies so far out that it only shifts the impurity's levels.

Weight w at the energy e adds w/(z − e) ≈ −w/e − z w/e² to Δ. If w/e² is negligible it is a mere shift, but w
can still outweigh the bath proper, and would then set the width to which all tolerances refer.
"""

import numpy as np

from ..spectra.continuum import Continuum
from ..spectra.poles import Poles
from ..support.hermitian import hermitian_part

_BEYOND_BATH = 10  # times the width of the rest of the bath
_BEYOND_ATOM = 3  # times the atom's largest excitation energy: a Hubbard band must find its bath
_NEGLIGIBLE_SLOPE = 2e-3  # Σ w/e², the fraction by which Σ changes if the weight is left out
_STRETCHED = 1.5  # weight that widens the bath by less than this factor does no harm where it is


def near_levels(bath: Poles, atomic_energy: float) -> Poles:
    """The levels of the bath proper."""
    distances = np.abs(bath.energies)
    return bath.select(distances < _reach(distances, bath.strengths, atomic_energy))


def near_band_and_shift(bath: Continuum, atomic_energy: float) -> tuple[Continuum, np.ndarray]:
    """The bath proper, and the matrix −∫ρ(x)/x dx over the far weight, which stands in for that."""
    reach = _reach(*bath.segments(), atomic_energy)
    if reach == np.inf:
        return bath, np.zeros((bath.size, bath.size))
    inside = np.abs(bath.mesh) < reach
    near_density = bath.density * inside[:, None, None]
    shift = hermitian_part(Continuum(bath.mesh, bath.density - near_density)(np.zeros(1))[0])
    kept = np.convolve(inside, np.ones(3))[1:-1] > 0  # with a point on each side, at which ρ ends
    return Continuum(bath.mesh[kept], near_density[kept]), np.real_if_close(shift)


def _reach(distances: np.ndarray, weights: np.ndarray, atomic_energy: float) -> float:
    """The |e| beyond which weight is far and negligible; infinite unless that sets the width 2 Σw|e| / Σw."""
    if not weights.any():
        return np.inf
    order = np.argsort(distances)
    distances, weights = distances[order], weights[order]
    inner = np.cumsum(weights)
    widths = 2 * np.cumsum(weights * distances) / np.where(inner > 0, inner, np.inf)
    slopes = weights / np.where(distances > 0, distances, np.inf) ** 2
    outer_slopes = np.cumsum(slopes[::-1])[::-1]
    # Entry k describes a cut between the weights k and k + 1.
    cuts = np.flatnonzero(
        (distances[1:] > np.maximum(_BEYOND_BATH * widths[:-1], _BEYOND_ATOM * atomic_energy))
        & (distances[1:] > distances[:-1])
        & (outer_slopes[1:] < _NEGLIGIBLE_SLOPE)
        & (inner[:-1] > 0)
        & (widths[-1] > _STRETCHED * widths[:-1])
    )
    return float(distances[cuts[0] + 1]) if cuts.size else np.inf
