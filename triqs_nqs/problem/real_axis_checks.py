"""What can be wrong with a table of Δ(ω): its sign, a constant, a missing pole, a short or coarse mesh."""

from collections.abc import Iterator

import numpy as np
from scipy.integrate import trapezoid

from ..spectra.continuum import Continuum, spectral_density
from ..support.errors import InputError
from ..support.hermitian import complex_median, conjugate_transpose
from .tails import real_axis_slope

# Negative spectral density up to this fraction of the largest value is noise, and is cut off,
_ACAUSAL_NOISE = 2e-3
_ACAUSAL_WEIGHT = 0.02  # unless it adds up to this fraction of the weight
_CONSTANT = 0.01  # of the coupling, or of max |Δ| if that is less
_KRAMERS_KRONIG_MISMATCH = 0.05  # of ∫|Δ|
_CUT_OFF = 0.02  # the density at an end of the mesh, over the typical density
_WIDEST_STEP = 0.15  # near zero, over the bath's width
_SHARPEST_BEND = 0.1  # near zero: how far a point lies from its neighbours' line, over the largest density


def causal_density(mesh: np.ndarray, delta: np.ndarray) -> np.ndarray:
    """The spectral density of Δ, with negative noise removed."""
    density = spectral_density(delta)
    values, vectors = np.linalg.eigh(density)
    worst, rounding = np.argmin(values[:, 0]), 1e-6 * np.abs(delta).max()
    largest = max(np.abs(values).max(), rounding)
    lost, whole = (trapezoid(x.sum(axis=1), mesh) for x in (-values.clip(max=0), np.abs(values) + rounding))
    if values[worst, 0] < -_ACAUSAL_NOISE * largest or lost > _ACAUSAL_WEIGHT * whole:
        orbital = f" mostly on orbital {np.abs(vectors[worst, :, 0]).argmax()}," * (values.shape[1] > 1)
        advanced = values.max() < 0.05 * largest
        raise InputError(
            f"The hybridisation is acausal: Im Δ reaches +{-np.pi * values[worst, 0]:.3g} at ω = "
            f"{mesh[worst]:g},{orbital} and must not be positive."
            + (" It has the sign of the advanced function; pass its conjugate." if advanced else "")
        )
    negative = values[:, 0] < 0
    density[negative] = ((vectors * values.clip(0)[:, None, :]) @ conjugate_transpose(vectors))[negative]
    return density


def normalisation_slope(bath: Continuum, offset: np.ndarray) -> np.ndarray:
    """The a of an `offset` a ω, as a G0 leaves whose weight is not 1. Zero if the offset has another form."""
    mesh = bath.mesh[1:-1]
    slope = real_axis_slope(mesh, offset)
    at_zero = complex_median(offset - np.multiply.outer(mesh, slope))
    through_zero = np.abs(at_zero).max() < np.abs(slope).max() * np.std(mesh)
    return slope * (through_zero and bath.density.any() and not _cut_ends(bath))


def _cut_ends(bath: Continuum) -> list[int]:
    """The ends of the mesh, 0 and −1, at which the density has not fallen off."""
    mesh, trace = bath.mesh[1:-1], np.trace(bath.density[1:-1], axis1=1, axis2=2).real
    return [k for k in (0, -1) if trace[k] * trapezoid(trace, mesh) > _CUT_OFF * trapezoid(trace**2, mesh)]


def doubts(bath: Continuum, delta: np.ndarray, offset: np.ndarray) -> Iterator[str]:
    """Warnings; or an InputError if the bath cannot be what was meant.

    `offset` is the given Re Δ minus the transform of the bath, which has one more point at each end.
    """
    mesh, trace = bath.mesh[1:-1], np.trace(bath.density[1:-1], axis1=1, axis2=2).real
    sizes, misses = np.abs(delta).max(axis=(1, 2)), np.abs(offset).max(axis=(1, 2))
    if not sizes.any():
        return
    ends = _cut_ends(bath)
    coupling = np.sqrt(np.abs(bath.weight).max()) or np.inf  # a tall peak says nothing about the size of Δ
    _refuse_constant(offset, min(sizes.max(), coupling), cut_off=bool(ends))
    if np.pi * trace.max() <= 1e-6 * np.median(sizes):
        raise InputError(
            f"Δ has no imaginary part, but Re Δ reaches {sizes.max():.3g} at ω = {mesh[sizes.argmax()]:g}. "
            "A pole has no weight on a mesh: give it to Hybridization.from_poles, or broaden it."
        )
    if ends:
        heights = -np.pi * trace[[0, -1]] / bath.size
        outskirts = np.interp(mesh[0] + np.ptp(mesh) * np.array([0, 0.1, 0.9, 1]), mesh, trace)
        constant = np.ptp(outskirts) < 0.05 * trace[0]
        yield (
            f"The mesh cuts off part of Δ: Im Δ is still {heights[ends[0]]:.2g} at ω = {mesh[ends[0]]:g}, "
            "and is taken as zero beyond. Widen the mesh."
            + (" Im Δ tends to a constant; if that is a broadening iη, take it out." if constant else "")
        )
    if (step := _unresolved_step(mesh, trace, bath.width)) is not None:
        yield f"The mesh is too coarse near zero: its step of {step:.2g} does not resolve Im Δ. Refine it."
    elif not ends and trapezoid(misses, mesh) > _KRAMERS_KRONIG_MISMATCH * trapezoid(sizes, mesh):
        yield (
            f"Re Δ differs from the Kramers–Kronig transform of Im Δ, most at ω = {mesh[misses.argmax()]:g}, "
            "and the bath is built from Im Δ alone. The mesh misses a pole or a narrow peak, or cuts off "
            "part of Δ."
        )


def _refuse_constant(offset: np.ndarray, largest: float, cut_off: bool) -> None:
    """Weight beyond the mesh also leaves an offset, but one that grows towards that end."""
    constant = complex_median(offset)
    size, scatter = np.abs(constant).max(), np.quantile(np.abs(offset - constant).max(axis=(1, 2)), 0.8)
    if size > _CONSTANT * largest and scatter < (0.02 if cut_off else 0.1) * size:
        place = [int(k) for k in np.unravel_index(np.abs(constant).argmax(), constant.shape)]
        raise InputError(
            f"Δ tends to a constant, {np.real_if_close(constant[tuple(place)]):.3g} in element {place}, "
            "and must tend to zero. The constant belongs in h_loc0."
        )


def _unresolved_step(mesh: np.ndarray, trace: np.ndarray, width: float) -> float | None:
    """The step of the mesh at zero, if it is wide or the density bends sharply there."""
    if not mesh[0] < 0 < mesh[-1]:
        return None
    above = int(np.searchsorted(mesh, 0.0))
    x, y = (values[max(above - 2, 0) : above + 3] for values in (mesh, trace))
    step = float(np.diff(x).max())
    bends = y[1:-1] - y[:-2] - (y[2:] - y[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    sharp = np.abs(bends).max(initial=0) > _SHARPEST_BEND * trace.max()
    return step if sharp or (y.any() and step > _WIDEST_STEP * width) else None
