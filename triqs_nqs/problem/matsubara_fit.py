"""A causal fit of Δ(iω_n): the levels of a small bath if the data prove one, else a smooth density."""

from typing import NamedTuple

import numpy as np

from ..spectra.continuum import Continuum
from ..spectra.poles import Poles
from ..support.errors import InputError
from ..support.hermitian import conjugate_transpose, hermitian_part
from .loewner import discrete_bath
from .smooth_fit import smooth_density
from .tails import extrapolated_slope, limit_at_infinity, line_through, refuse_gross_slope, slope_doubts

# Fractions of max |Δ|.
POOR_FIT = 0.02
ROUNDING = 1e-8
_ASYMMETRY = 6e-3
_CONSTANT = 0.02  # a larger constant in Δ is refused
_LEVEL_ERROR = 1e-3  # a larger error of the levels that are read from G0 gets a warning
# A fraction of the last frequency.
_SUBTRACTION = 1e-12  # the rounding in iω − G0⁻¹


class Fit(NamedTuple):
    spectrum: Poles | Continuum
    error: float  # the root-mean-square misfit over max |Δ|
    levels: np.ndarray
    doubts: tuple[str, ...]


def fit_matsubara(omega_n: np.ndarray, data: np.ndarray, *, with_levels: bool = False) -> Fit:
    """A causal spectrum for data = Δ(iω_n), of shape (n_w, n, n); `with_levels`, for data = h + Δ(iω_n).

    A small term ∝ iω in the data is an error of normalisation, and is removed.
    """
    if not omega_n.all():
        raise InputError("omega_n contains 0, which is not a fermionic Matsubara frequency.")
    levels, level_error = np.zeros(data.shape[1:]), 0.0
    if with_levels:
        levels, level_error = limit_at_infinity(omega_n, hermitian_part(data))
        if level_error == np.inf:
            raise InputError("G0_iw has too few frequencies to tell the levels from Δ. Raise n_iw.")
    omega, values = _fold(omega_n, data - levels, floor=_SUBTRACTION * with_levels * np.abs(omega_n).max())
    slope = extrapolated_slope(omega, values)
    values = values - np.multiply.outer(1j * omega, slope)
    rounding = _SUBTRACTION * omega[-1] * (with_levels or np.abs(slope).max())
    values[:, np.abs(values).max(axis=0) < rounding] = 0
    if not values.any():
        return Fit(Poles.empty(data.shape[1]), 0.0, levels, tuple(slope_doubts(slope)))

    values = _without_rounding(values)
    spectrum: Poles | Continuum | None = discrete_bath(omega, values)
    noise, sloped, decayed, doubts = 0.0, True, True, []
    if spectrum is None:
        refuse_gross_slope(slope)  # before the fit, which takes seconds
        spectrum, noise, sloped, decayed = smooth_density(omega, values)
        if level_error > _LEVEL_ERROR * np.abs(values).max():
            doubts.append(
                f"The levels read from the tail of G0_iw are uncertain by {level_error:.1g}. Raise n_iw, or "
                "give Δ and h_loc0 themselves."
            )
        elif not decayed and spectrum.density.any() and spectrum.width > omega[-1]:
            doubts.append(
                f"The Matsubara mesh ends at ω = {omega[-1]:.3g}, before Δ has fallen off, so the bath is "
                "uncertain at higher energies. Raise n_iw."
            )
    constant, further_slope = line_through(omega, values - spectrum(1j * omega))
    slope = slope + sloped * further_slope
    doubts += slope_doubts(slope)
    if decayed and with_levels:
        levels = levels + _if_significant(constant, ROUNDING * np.abs(values).max() + noise)
    elif decayed and np.abs(constant).max() > _CONSTANT * np.abs(values).max() + 4 * noise:
        raise InputError(
            f"Δ(iω_n) tends to a constant of size {np.abs(constant).max():.3g}, and must tend to zero. "
            "The constant belongs in h_loc0."
        )

    delta = data - levels - np.multiply.outer(1j * omega_n, slope)
    error = float(np.sqrt(np.mean(np.abs(spectrum(1j * omega_n) - delta) ** 2)) / np.abs(delta).max())
    if error > POOR_FIT:
        doubts.append(
            f"The causal fit misses Δ(iω_n) by {error:.2g} of max |Δ| (root mean square). The data are very "
            "noisy, or are not those of a causal function with Δ(−iω) = Δ(iω)†."
        )
    return Fit(spectrum, error, levels, tuple(doubts))


def _if_significant(correction: np.ndarray, noise: float) -> np.ndarray:
    """A correction within the noise could only break a symmetry."""
    return correction * (np.abs(correction).max() > noise)


def beyond_noise(defects: np.ndarray, largest: float) -> list[int]:
    """Where Δ is least Hermitian, if that is more than a fit should average away."""
    typical = np.sqrt(np.mean(defects**2))
    if max(typical, defects.max() - 4 * typical) <= _ASYMMETRY * largest:
        return []
    return [int(k) for k in np.unravel_index(defects.argmax(), defects.shape)]


def _without_rounding(values: np.ndarray) -> np.ndarray:
    """Elements that nearly vanish or agree are made to: the fit would amplify the rest into an asymmetry."""
    columns = [np.zeros(len(values)), *values.reshape(len(values), -1).T]
    tolerance = ROUNDING * np.abs(values).max()
    twins = (next(first for first in columns if np.abs(first - own).max() < tolerance) for own in columns[1:])
    return np.stack(list(twins), axis=1).reshape(values.shape)


def _fold(omega_n: np.ndarray, delta: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """The data at positive frequencies, averaged where both signs were given. Below `floor` is rounding."""
    size = np.abs(omega_n)
    order = np.argsort(size)
    values = np.where((omega_n > 0)[:, None, None], delta, conjugate_transpose(delta))[order]
    starts = np.flatnonzero(np.diff(np.log(size[order]), prepend=-np.inf) > 1e-12)
    counts = np.diff(starts, append=size.size)
    defects = np.abs(values[starts + counts - 1] - values[starts])
    if worst := beyond_noise(defects, max(np.abs(values).max(), floor / _ASYMMETRY)):
        at, *place = worst
        raise InputError(
            f"The hybridisation is not Hermitian: Δ(−iω) − Δ(iω)† is {defects.max():.3g} at ω_n = "
            f"{size[order][starts[at]]:g}, in element {place}."
        )
    return size[order][starts], np.add.reduceat(values, starts) / counts[:, None, None]
