"""What can be wrong with a table of Δ(ω): its sign, a constant, a missing pole, a short or coarse mesh.

The bath is built from Im Δ alone. The `offset` in this module is the given Re Δ minus the Kramers–Kronig
transform of that bath. It vanishes for a complete table, and its shape tells what is missing.
"""

from collections.abc import Iterator

import numpy as np
from scipy.integrate import trapezoid

from ..spectra.continuum import Continuum, spectral_density
from ..support.errors import InputError
from ..support.hermitian import complex_median, conjugate_transpose
from .tails import real_axis_slope, scatter_about_median

# An imaginary part below this fraction of Δ is rounding error.
_ROUNDING = 1e-6

# Negative spectral density is noise, and is cut off, up to these fractions
_ACAUSAL_NOISE = 2e-3  # of the largest density
_ACAUSAL_WEIGHT = 0.02  # and of the weight.
# If the positive density stays below this fraction of the largest, the advanced function was given.
_ADVANCED = 0.05

# A constant offset is refused above this fraction of the coupling, or of max |Δ| if that is less.
_CONSTANT = 0.01
# An offset is a constant if it scatters by less than this fraction of its size.
_CONSTANT_SCATTER = 0.1
_CONSTANT_SCATTER_IF_CUT = 0.02  # stricter, since weight beyond the mesh leaves a slowly varying offset

# What gets a warning.
_KRAMERS_KRONIG_MISMATCH = 0.05  # ∫|offset| over ∫|Δ|
_CUT_OFF = 0.02  # the density at an end of the mesh, over the typical density ∫ρ² / ∫ρ
_FLAT_TAILS = 0.05  # cut tails that vary by less than this fraction look like a broadening iη
_WIDEST_STEP = 0.15  # of the mesh near zero, over the bath's width
_SHARPEST_BEND = 0.1  # near zero: how far a point lies from its neighbours' line, over the largest density


def causal_density(mesh: np.ndarray, delta: np.ndarray) -> np.ndarray:
    """Return ρ = i (Δ − Δ†) / 2π with its negative eigenvalues set to zero. More than noise is an error."""
    density = spectral_density(delta)
    eigenvalues, eigenvectors = np.linalg.eigh(density)
    _refuse_acausal(mesh, eigenvalues, eigenvectors, rounding=_ROUNDING * np.abs(delta).max())
    clipped = (eigenvectors * eigenvalues.clip(0)[:, None, :]) @ conjugate_transpose(eigenvectors)
    is_negative = eigenvalues[:, 0] < 0
    density[is_negative] = clipped[is_negative]
    return density


def normalisation_slope(bath: Continuum, offset: np.ndarray) -> np.ndarray:
    """Return a if the `offset` is a ω, as a G0 leaves whose weight is not 1. Otherwise return zero."""
    mesh, _ = _given_points(bath)
    slope = real_axis_slope(mesh, offset)
    intercept = complex_median(offset - np.multiply.outer(mesh, slope))
    passes_through_zero = np.abs(intercept).max() < np.abs(slope).max() * np.std(mesh)
    # Weight beyond a cut end would leave a slope too.
    if passes_through_zero and bath.density.any() and not _cut_ends(bath):
        return slope
    return 0 * slope


def table_doubts(bath: Continuum, delta: np.ndarray, offset: np.ndarray) -> Iterator[str]:
    """Yield the warnings about the table `delta`, from which `bath` was made.

    If the bath cannot be what was meant, this raises an InputError instead.
    """
    mesh, trace = _given_points(bath)
    magnitudes = np.abs(delta).max(axis=(1, 2))
    if not magnitudes.any():
        return
    cut_ends = _cut_ends(bath)
    _refuse_constant(offset, _size_of_delta(bath, magnitudes), is_cut_off=bool(cut_ends))
    _refuse_real_table(mesh, trace, magnitudes)
    if cut_ends:
        yield _cut_off_message(bath, cut_ends[0])

    step = _unresolved_step(mesh, trace, bath.width)
    mismatches = np.abs(offset).max(axis=(1, 2))
    is_mismatched = trapezoid(mismatches, mesh) > _KRAMERS_KRONIG_MISMATCH * trapezoid(magnitudes, mesh)
    if step is not None:
        yield f"The mesh is too coarse near zero: its step of {step:.2g} does not resolve Im Δ. Refine it."
    elif is_mismatched and not cut_ends:
        worst = mesh[mismatches.argmax()]
        yield (
            f"Re Δ differs from the Kramers–Kronig transform of Im Δ, most at ω = {worst:g}, "
            "and the bath is built from Im Δ alone. The mesh misses a pole or a narrow peak, or cuts off "
            "part of Δ."
        )


def _given_points(bath: Continuum) -> tuple[np.ndarray, np.ndarray]:
    """Return the user's mesh and tr ρ on it, without the ramps of `Continuum.from_samples`."""
    return bath.mesh[1:-1], np.trace(bath.density[1:-1], axis1=1, axis2=2).real


def _refuse_acausal(
    mesh: np.ndarray, eigenvalues: np.ndarray, eigenvectors: np.ndarray, rounding: float
) -> None:
    """Raise an InputError if the eigenvalues of ρ are more negative than noise, at a point or in total."""
    worst = np.argmin(eigenvalues[:, 0])
    lowest = eigenvalues[worst, 0]
    largest = max(np.abs(eigenvalues).max(), rounding)
    negative_weight = trapezoid(-eigenvalues.clip(max=0).sum(axis=1), mesh)
    whole_weight = trapezoid((np.abs(eigenvalues) + rounding).sum(axis=1), mesh)
    if lowest < -_ACAUSAL_NOISE * largest or negative_weight > _ACAUSAL_WEIGHT * whole_weight:
        message = f"The hybridisation is acausal: Im Δ reaches +{-np.pi * lowest:.3g} at ω = {mesh[worst]:g},"
        if eigenvalues.shape[1] > 1:
            message += f" mostly on orbital {np.abs(eigenvectors[worst, :, 0]).argmax()},"
        message += " and must not be positive."
        if eigenvalues.max() < _ADVANCED * largest:
            message += " It has the sign of the advanced function; pass its conjugate."
        raise InputError(message)


def _size_of_delta(bath: Continuum, magnitudes: np.ndarray) -> float:
    """Return max |Δ|, or the coupling √∫ρ if that is less: a tall, narrow peak does not make Δ large."""
    coupling = np.sqrt(np.abs(bath.weight).max())
    return min(magnitudes.max(), coupling) if coupling > 0 else magnitudes.max()


def _refuse_constant(offset: np.ndarray, size_of_delta: float, is_cut_off: bool) -> None:
    """Raise an InputError if the offset is a constant that matters next to Δ."""
    constant = complex_median(offset)
    size = np.abs(constant).max()
    allowed_scatter = _CONSTANT_SCATTER_IF_CUT if is_cut_off else _CONSTANT_SCATTER
    if size > _CONSTANT * size_of_delta and scatter_about_median(offset) < allowed_scatter * size:
        element = [int(k) for k in np.unravel_index(np.abs(constant).argmax(), constant.shape)]
        raise InputError(
            f"Δ tends to a constant, {np.real_if_close(constant[tuple(element)]):.3g} in element {element}, "
            "and must tend to zero. The constant belongs in h_loc0."
        )


def _refuse_real_table(mesh: np.ndarray, trace: np.ndarray, magnitudes: np.ndarray) -> None:
    """Raise an InputError if Δ has no imaginary part, as when poles without width were tabulated."""
    if np.pi * trace.max() <= _ROUNDING * np.median(magnitudes):
        raise InputError(
            f"Δ has no imaginary part, but Re Δ reaches {magnitudes.max():.3g} at ω = "
            f"{mesh[magnitudes.argmax()]:g}. "
            "A pole has no weight on a mesh: give it to Hybridization.from_poles, or broaden it."
        )


def _cut_ends(bath: Continuum) -> list[int]:
    """Return the ends of the mesh, as the indices 0 and −1, at which the density has not fallen off."""
    mesh, trace = _given_points(bath)
    weight = trapezoid(trace, mesh)
    return [end for end in (0, -1) if trace[end] * weight > _CUT_OFF * trapezoid(trace**2, mesh)]


def _cut_off_message(bath: Continuum, end: int) -> str:
    """Return the warning that Im Δ has not fallen off at this `end` of the mesh."""
    mesh, trace = _given_points(bath)
    imaginary_part = -np.pi * trace[end] / bath.size
    message = (
        f"The mesh cuts off part of Δ: Im Δ is still {imaginary_part:.2g} at ω = {mesh[end]:g}, "
        "and is taken as zero beyond. Widen the mesh."
    )
    near_ends = mesh[0] + np.ptp(mesh) * np.array([0, 0.1, 0.9, 1])
    if np.ptp(np.interp(near_ends, mesh, trace)) < _FLAT_TAILS * trace[0]:
        message += " Im Δ tends to a constant; if that is a broadening iη, take it out."
    return message


def _unresolved_step(mesh: np.ndarray, trace: np.ndarray, width: float) -> float | None:
    """Return the step of the mesh at zero if it is wide or the density bends sharply there, or else None."""
    if mesh[0] >= 0 or mesh[-1] <= 0:
        return None
    first_above = int(np.searchsorted(mesh, 0.0))
    near_zero = slice(max(first_above - 2, 0), first_above + 3)
    x = mesh[near_zero]
    y = trace[near_zero]
    step = float(np.diff(x).max())
    off_line = y[1:-1] - y[:-2] - (y[2:] - y[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    bends_sharply = np.abs(off_line).max(initial=0) > _SHARPEST_BEND * trace.max()
    is_wide = y.any() and step > _WIDEST_STEP * width  # in a gap, a wide step does no harm
    return step if bends_sharply or is_wide else None
