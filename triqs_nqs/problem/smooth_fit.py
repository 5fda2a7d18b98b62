"""A smooth, causal density for data on the imaginary axis.

The data are averaged in logarithmic bins and fitted twice by `entropy_fit`. A rough fit of the trace finds
where the weight lies. It gives the mesh and the default model of the second fit, which is of the whole
matrix. Last, weight that cannot be told from noise is removed.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..spectra.continuum import Continuum
from ..support.errors import InputError
from ..support.hermitian import conjugate_transpose, hermitian_part
from .entropy_fit import BinnedData, DefaultModel, fit_density
from .matrix_structure import real_and_imaginary_parts, with_structure_of

# Bins per factor e in ω. Δ(iω) is smooth in log ω, so their means keep the information at a fixed cost.
_BINS_PER_E_FOLD = 12
# The steps of the real mesh on each side of zero.
_MESH_STEPS = 160
# Im Δ has decayed if it ends this factor below its peak. Otherwise a constant looks like distant weight.
_DECAY = 3
# A term ∝ iω is no chance if leaving it free lowers the misfit by this factor.
_SLOPE_GAIN = 1.2

# The default model is the rough fit, blurred over this many points of the mesh so that it has no ripples,
_BLUR = 8
# plus a broad background with this fraction of the weight, since ρ must vanish where the model does.
_BACKGROUND = 0.01

# The least α of the penalty, relative to the kernel's largest squared singular value.
_LEAST_ROUGH_PENALTY = 1e-10
_LEAST_FINAL_PENALTY = 1e-13  # times n⁴: the last digits of a large matrix would take most of the time

# Fractions of max |Δ|.
_ACAUSAL = 0.05  # a larger Im Δ of the wrong sign is refused
_ROUGH_MISFIT = 1e-5  # what the coarse mesh of the rough fit may leave by itself
_GAP = 1e-5  # weight around ω = 0 that adds less to Δ is removed, even from noise-free data

# Weight is removed if it adds less to Δ than these multiples of the noise.
_NOISE_IN_GAP = 4  # around ω = 0, where a trace of weight would turn a gap into a metal at T = 0
_NOISE_IN_TAIL = 0.3  # far out, where it would only stretch the discretisation


class SmoothFit(NamedTuple):
    """The result of `smooth_density`."""

    continuum: Continuum
    noise: float  # the noise of the data that the misfit implies
    ignores_slope: bool  # whether a term ∝ iω was left out of the fit
    has_decayed: bool  # whether Im Δ falls off within the mesh; only then was a constant left out


class _RoughFit(NamedTuple):
    """A first estimate of tr ρ / n."""

    mesh: np.ndarray
    density: np.ndarray  # positive everywhere
    ignores_slope: bool


def smooth_density(omega: np.ndarray, values: np.ndarray) -> SmoothFit:
    """Fit a density ρ(x) ⪰ 0 to `values` = Δ(iω) = ∫ dx ρ(x) / (iω − x), at positive, rising `omega`."""
    unit = np.linalg.norm(values, axis=(1, 2)).max()
    data = _binned(omega, values, unit)
    heights = np.linalg.norm(data.imaginary_parts, axis=(1, 2)) + 1e-15  # |Im Δ| of each bin
    _refuse_advanced_sign(data, heights, unit, largest=np.abs(values).max() / unit)
    has_decayed = heights[-1] < heights.max() / _DECAY + 1e-12

    rough = _rough_fit(data, heights, has_decayed)
    model = _default_model(rough, omega[0])
    density, noise = fit_density(
        data,
        model,
        free_constant=has_decayed,
        free_slope=rough.ignores_slope,
        least_penalty=_LEAST_FINAL_PENALTY * data.size**4,
    )
    density = _without_insignificant_weight(model.mesh, density, omega[0], noise)
    continuum = Continuum(model.mesh, unit * with_structure_of(values, density))
    return SmoothFit(continuum, unit * noise, rough.ignores_slope, has_decayed)


def _binned(omega: np.ndarray, values: np.ndarray, unit: float) -> BinnedData:
    """Average Δ / `unit` over bins of equal width in log ω."""
    bin_numbers = np.floor(_BINS_PER_E_FOLD * np.log(omega / omega[0]))
    starts = np.flatnonzero(np.diff(bin_numbers, prepend=-1))
    counts = np.diff(starts, append=omega.size)
    means = np.add.reduceat(values, starts) / counts[:, None, None] / unit
    return BinnedData(bins=np.split(omega, starts[1:]), parts=real_and_imaginary_parts(means))


def _refuse_advanced_sign(data: BinnedData, heights: np.ndarray, unit: float, largest: float) -> None:
    """Raise an InputError if Im Δ is clearly positive in some direction, on average where it is large."""
    mean = np.average(data.imaginary_parts, axis=0, weights=heights**2)
    if np.linalg.eigvalsh(mean)[-1] > _ACAUSAL * largest:
        highest = np.linalg.eigvalsh(data.imaginary_parts)[:, -1]
        raise InputError(
            f"The hybridisation is acausal: Im Δ(iω_n) reaches +{unit * highest.max():.3g} at ω_n = "
            f"{data.first_frequencies[highest.argmax()]:g}, and must be negative for ω_n > 0. That is the "
            "sign of the advanced function; check the sign of Δ and of omega_n."
        )


def _rough_fit(data: BinnedData, heights: np.ndarray, free_constant: bool) -> _RoughFit:
    """Fit the trace of Δ on a wide mesh with a Lorentzian default model, and find out if it has a slope."""
    width = np.average(data.first_frequencies, weights=heights**4)  # about where |Im Δ| starts to fall
    last_frequency = data.bins[-1][-1]
    mesh = _mesh(data.first_frequencies[0], width, reach=30 * width + 3 * last_frequency)
    lorentzian = heights.max() / np.sqrt(data.size) / (1 + (mesh / width) ** 2)
    model = DefaultModel(mesh, lorentzian, width)
    mean_diagonal = np.trace(data.parts, axis1=1, axis2=2).real[:, None, None] / data.size
    trace = BinnedData(data.bins, mean_diagonal)

    # A free slope costs information on the tail, so it is free only if the data ask for one.
    without_slope = fit_density(
        trace, model, free_constant=free_constant, free_slope=False, least_penalty=_LEAST_ROUGH_PENALTY
    )
    with_slope = fit_density(
        trace, model, free_constant=free_constant, free_slope=True, least_penalty=_LEAST_ROUGH_PENALTY
    )
    has_slope = without_slope.noise > max(_SLOPE_GAIN * with_slope.noise, _ROUGH_MISFIT)
    chosen = with_slope if has_slope else without_slope
    return _RoughFit(mesh, chosen.density[:, 0, 0] + 1e-9 * lorentzian, has_slope)


def _default_model(rough: _RoughFit, first_frequency: float) -> DefaultModel:
    """Return the blurred rough fit and a background, on a mesh that suits its distribution of weight."""
    weights = rough.density * np.gradient(rough.mesh)
    energies = np.hypot(rough.mesh, first_frequency)
    width = np.average(np.sqrt(energies), weights=weights) ** 2  # the root makes far tails count less
    mesh = _mesh(first_frequency, width, reach=100 * np.average(energies, weights=weights))
    blurred = gaussian_filter1d(np.interp(mesh, rough.mesh, rough.density), sigma=_BLUR)
    background = _BACKGROUND * weights.sum() / (np.pi * width) / (1 + (mesh / (2 * width)) ** 2) ** 2
    return DefaultModel(mesh, blurred + background, width)


def _mesh(lowest: float, width: float, reach: float) -> np.ndarray:
    """Return a symmetric mesh to ±`reach`, uniform in arcsinh(2x / lowest) + 10 arctan(x / (3 width)).

    That is logarithmic down to the lowest frequency, and nearly linear across the band.
    """
    x = np.concatenate([[0], np.geomspace(lowest / 100, reach, 2000)])
    position = np.arcsinh(2 * x / lowest) + 10 * np.arctan(x / (3 * width))
    positive = np.interp(np.linspace(0, position[-1], _MESH_STEPS + 1), position, x)
    return np.concatenate([-positive[:0:-1], positive])


def _without_insignificant_weight(
    mesh: np.ndarray, density: np.ndarray, first_frequency: float, noise: float
) -> np.ndarray:
    """Remove ρ(x) where all the weight inside |x|, or all outside it, adds less to Δ(iω_0) than noise."""
    distance = np.abs(mesh)
    contribution = np.gradient(mesh) / np.hypot(mesh, first_frequency)  # of a unit ρ at each point
    # Row i of each mask picks the points whose weight decides on point i.
    inside = distance <= distance.clip(first_frequency)[:, None]
    outside = distance >= distance[:, None]
    density = _faded(density, np.where(inside, contribution, 0.0) / (_GAP + _NOISE_IN_GAP * noise))
    return _faded(density, np.where(outside, contribution, 0.0) / (_NOISE_IN_TAIL * noise))


def _faded(density: np.ndarray, significance: np.ndarray) -> np.ndarray:
    """Keep ρ where `significance` @ ρ exceeds 2 and remove it where that is below 1, for each eigenvector."""
    eigenvalues, eigenvectors = np.linalg.eigh(np.tensordot(significance, density, 1))
    factors = (eigenvalues - 1).clip(0, 1)
    fade = (eigenvectors * factors[:, None, :]) @ conjugate_transpose(eigenvectors)
    return hermitian_part(fade @ density @ fade)
