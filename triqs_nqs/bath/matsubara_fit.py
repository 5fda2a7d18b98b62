"""A causal fit of Δ(iω_n): the levels of a small bath if the data prove one, else a smooth density."""

import warnings

import numpy as np

from ..errors import AccuracyWarning, InputError
from ..hermitian import dagger
from ..spectra.continuum import Continuum
from ..spectra.poles import Poles
from .loewner import discrete_bath
from .smooth_fit import smooth_density

# Fractions of max |Δ|.
POOR_FIT = 0.02
ROUNDING = 1e-8
_ASYMMETRY = 6e-3


def fit_matsubara(omega_n: np.ndarray, delta: np.ndarray) -> tuple[Poles | Continuum, float]:
    """A causal spectrum for Δ(iω_n), of shape (n_w, n, n), and its root-mean-square misfit over max |Δ|."""
    if not omega_n.all():
        raise InputError("omega_n contains 0, which is not a fermionic Matsubara frequency.")
    largest = np.abs(delta).max()
    if largest == 0:
        return Poles.empty(delta.shape[1]), 0.0
    omega, values = _fold(omega_n, delta)
    values = _without_rounding(values)
    spectrum = discrete_bath(omega, values) or smooth_density(omega, values)
    misfit = np.abs(spectrum(1j * omega_n) - delta) / largest
    error = float(np.sqrt(np.mean(misfit**2)))
    if error > POOR_FIT:
        warnings.warn(
            f"The causal fit misses Δ(iω_n) by {error:.2g} of max |Δ| (root mean square). The data are very "
            "noisy, or are not those of a causal function with Δ(−iω) = Δ(iω)†.",
            AccuracyWarning,
            stacklevel=3,
        )
    return spectrum, error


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


def _fold(omega_n: np.ndarray, delta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The data at positive frequencies, averaged where both signs were given."""
    size = np.abs(omega_n)
    order = np.argsort(size)
    values = np.where((omega_n > 0)[:, None, None], delta, dagger(delta))[order]
    starts = np.flatnonzero(np.diff(np.log(size[order]), prepend=-np.inf) > 1e-12)
    counts = np.diff(starts, append=size.size)
    defects = np.abs(values[starts + counts - 1] - values[starts])
    if worst := beyond_noise(defects, np.abs(values).max()):
        at, *place = worst
        raise InputError(
            f"The hybridisation is not Hermitian: Δ(−iω) − Δ(iω)† is {defects.max():.3g} at ω_n = "
            f"{size[order][starts[at]]:g}, in element {place}."
        )
    return size[order][starts], np.add.reduceat(values, starts) / counts[:, None, None]
