"""A causal fit of Δ(iω_n): the levels of a small bath if the data prove one, else a smooth density."""

from typing import NamedTuple

import numpy as np

from ..spectra.continuum import Continuum
from ..spectra.poles import Poles
from ..support.errors import InputError
from ..support.hermitian import conjugate_transpose, hermitian_part
from .loewner import discrete_bath
from .matrix_structure import with_near_equals_made_equal
from .smooth_fit import SmoothFit, smooth_density
from .tails import (
    Limit,
    extrapolated_slope,
    limit_at_infinity,
    line_through,
    refuse_gross_slope,
    slope_doubts,
)

# Fractions of max |Δ|.
POOR_FIT = 0.02  # a larger root-mean-square misfit gets a warning
ROUNDING = 1e-8  # smaller elements and differences are rounding error, and must not break a symmetry
_ASYMMETRY = 6e-3  # a smaller Δ(−iω) − Δ(iω)† is averaged away as noise, and a larger one is refused
_CONSTANT = 0.02  # a larger constant in Δ is refused, because it belongs in h_loc0
_LEVEL_ERROR = 1e-3  # a larger error of the levels that are read from G0 gets a warning

# The rounding error of the difference iω − G0⁻¹, as a fraction of the last frequency.
_SUBTRACTION_ERROR = 1e-12
# Frequencies that agree to this fraction are the same, given with both signs.
_SAME_FREQUENCY = 1e-12
# Noise can reach this many times its root mean square, so only more than that is refused.
_NOISE_MARGIN = 4

# Times the last frequency. A level further out changes the data too little to be told from its neighbours.
_BEYOND_MESH = 10


class Fit(NamedTuple):
    """The result of `fit_matsubara`."""

    spectrum: Poles | Continuum
    error: float  # the root-mean-square misfit over max |Δ|
    levels: np.ndarray  # h, which is zero unless it was asked for
    doubts: tuple[str, ...]  # what the user must be warned of


class _Bath(NamedTuple):
    """A fitted bath, and the terms of the data that its fit has left out."""

    spectrum: Poles | Continuum
    noise: float = 0.0
    ignores_slope: bool = True
    ignores_constant: bool = True
    doubts: tuple[str, ...] = ()


def fit_matsubara(omega_n: np.ndarray, data: np.ndarray, *, with_levels: bool = False) -> Fit:
    """Fit a causal spectrum to `data` = Δ(iω_n), of shape (n_w, n, n).

    With `with_levels`, the data are h + Δ(iω_n), and the constant h is found too. A small term ∝ iω in the
    data is an error of normalisation, and is removed. Both are first extrapolated from the tail, and then
    corrected by what the fitted bath leaves over.
    """
    if not omega_n.all():
        raise InputError("omega_n contains 0, which is not a fermionic Matsubara frequency.")
    if with_levels:
        levels, level_error = _levels_from_tail(omega_n, data)
        subtraction_error = _SUBTRACTION_ERROR * np.abs(omega_n).max()
    else:
        levels = np.zeros(data.shape[1:])
        level_error = 0.0
        subtraction_error = 0.0

    omega, values = _at_positive_frequencies(omega_n, data - levels, subtraction_error)
    slope = extrapolated_slope(omega, values)
    values = _without_slope(omega, values, slope, with_levels)
    if not values.any():
        return Fit(Poles.empty(data.shape[1]), 0.0, levels, tuple(slope_doubts(slope)))
    values = with_near_equals_made_equal(values, ROUNDING * np.abs(values).max())
    bath = _fitted_bath(omega, values, slope, level_error)

    constant, remaining_slope = line_through(omega, values - bath.spectrum(1j * omega))
    if bath.ignores_slope:
        slope = slope + remaining_slope
    doubts = [*bath.doubts, *slope_doubts(slope)]
    if bath.ignores_constant:
        largest = np.abs(values).max()
        if with_levels:
            levels = levels + _if_significant(constant, ROUNDING * largest + bath.noise)
        else:
            _refuse_constant(constant, _CONSTANT * largest + _NOISE_MARGIN * bath.noise)

    delta = data - levels - np.multiply.outer(1j * omega_n, slope)
    misfit = bath.spectrum(1j * omega_n) - delta
    error = float(np.sqrt(np.mean(np.abs(misfit) ** 2)) / np.abs(delta).max())
    if error > POOR_FIT:
        doubts.append(
            f"The causal fit misses Δ(iω_n) by {error:.2g} of max |Δ| (root mean square). The data are very "
            "noisy, or are not those of a causal function with Δ(−iω) = Δ(iω)†."
        )
    return Fit(bath.spectrum, error, levels, tuple(doubts))


def worst_hermiticity_defect(defects: np.ndarray, largest: float) -> list[int]:
    """Return the index of the largest of the `defects` in Δ's Hermiticity, or [] if they are only noise.

    They are noise if their root mean square, and what an outlier exceeds the noise by, are both small next
    to `largest`, which is max |Δ|.
    """
    typical = np.sqrt(np.mean(defects**2))
    outlier = defects.max() - _NOISE_MARGIN * typical
    if max(typical, outlier) <= _ASYMMETRY * largest:
        return []
    return [int(k) for k in np.unravel_index(defects.argmax(), defects.shape)]


def _levels_from_tail(omega_n: np.ndarray, data: np.ndarray) -> Limit:
    """Return h and its error, as the limit of the Hermitian part of h + Δ(iω_n)."""
    limit = limit_at_infinity(omega_n, hermitian_part(data))
    if limit.error == np.inf:
        raise InputError("G0_iw has too few frequencies to tell the levels from Δ. Raise n_iw.")
    return limit


def _at_positive_frequencies(
    omega_n: np.ndarray, delta: np.ndarray, rounding: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rising |ω_n| and Δ there, by Δ(iω) = Δ(−iω)†, averaged where both signs were given.

    If the two differ by more than noise and by more than `rounding`, this raises an InputError.
    """
    order = np.argsort(np.abs(omega_n))
    omega = np.abs(omega_n)[order]
    values = np.where((omega_n > 0)[:, None, None], delta, conjugate_transpose(delta))[order]
    starts = np.flatnonzero(np.diff(np.log(omega), prepend=-np.inf) > _SAME_FREQUENCY)
    counts = np.diff(starts, append=omega.size)
    defects = np.abs(values[starts + counts - 1] - values[starts])
    worst = worst_hermiticity_defect(defects, max(np.abs(values).max(), rounding / _ASYMMETRY))
    if worst:
        frequency, *element = worst
        raise InputError(
            f"The hybridisation is not Hermitian: Δ(−iω) − Δ(iω)† is {defects.max():.3g} at ω_n = "
            f"{omega[starts[frequency]]:g}, in element {element}."
        )
    return omega[starts], np.add.reduceat(values, starts) / counts[:, None, None]


def _without_slope(omega: np.ndarray, values: np.ndarray, slope: np.ndarray, with_levels: bool) -> np.ndarray:
    """Subtract slope × iω, and set the elements to zero of which only rounding error is left."""
    values = values - np.multiply.outer(1j * omega, slope)
    # Data with levels come from iω − G0⁻¹, where a term of slope 1 has cancelled.
    cancelled_slope = 1.0 if with_levels else np.abs(slope).max()
    rounding = _SUBTRACTION_ERROR * omega[-1] * cancelled_slope
    values[:, np.abs(values).max(axis=0) < rounding] = 0
    return values


def _fitted_bath(omega: np.ndarray, values: np.ndarray, slope: np.ndarray, level_error: float) -> _Bath:
    """Return the discrete bath that reproduces the `values` if there is one, or else a smooth density."""
    discrete = discrete_bath(omega, values)
    if discrete is not None:
        return _Bath(discrete, doubts=tuple(_distant_level_doubts(omega, values, discrete)))
    refuse_gross_slope(slope)  # before the smooth fit, which takes seconds
    smooth = smooth_density(omega, values)
    return _Bath(
        spectrum=smooth.continuum,
        noise=smooth.noise,
        ignores_slope=smooth.ignores_slope,
        ignores_constant=smooth.has_decayed,
        doubts=tuple(_short_mesh_doubts(omega, values, smooth, level_error)),
    )


def _distant_level_doubts(omega: np.ndarray, values: np.ndarray, bath: Poles) -> list[str]:
    """Return a warning if levels far beyond the mesh matter: the data fix only sums like Σ V²/e."""
    distant = bath.select(np.abs(bath.energies) > _BEYOND_MESH * omega[-1])
    if np.sum(distant.strengths / np.abs(distant.energies)) > _LEVEL_ERROR * np.abs(values).max():
        return [
            f"The Matsubara mesh ends at ω = {omega[-1]:.3g}, far below some of the bath's levels, so these "
            "are uncertain. Raise n_iw."
        ]
    return []


def _short_mesh_doubts(
    omega: np.ndarray, values: np.ndarray, smooth: SmoothFit, level_error: float
) -> list[str]:
    """Return a warning if the mesh ends too early to fix the levels, or the bath at high energy."""
    if level_error > _LEVEL_ERROR * np.abs(values).max():
        return [
            f"The levels read from the tail of G0_iw are uncertain by {level_error:.1g}. Raise n_iw, or "
            "give Δ and h_loc0 themselves."
        ]
    if not smooth.has_decayed and smooth.continuum.density.any() and smooth.continuum.width > omega[-1]:
        return [
            f"The Matsubara mesh ends at ω = {omega[-1]:.3g}, before Δ has fallen off, so the bath is "
            "uncertain at higher energies. Raise n_iw."
        ]
    return []


def _if_significant(correction: np.ndarray, noise: float) -> np.ndarray:
    """Return the correction, or zero if it is within the noise and so could only break a symmetry."""
    return correction if np.abs(correction).max() > noise else 0 * correction


def _refuse_constant(constant: np.ndarray, tolerance: float) -> None:
    """Raise an InputError if the constant in Δ exceeds `tolerance`."""
    size = np.abs(constant).max()
    if size > tolerance:
        raise InputError(
            f"Δ(iω_n) tends to a constant of size {size:.3g}, and must tend to zero. "
            "The constant belongs in h_loc0."
        )
