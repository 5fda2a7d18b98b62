"""Wilson's discretisation of a continuous bath."""

import itertools

import numpy as np

from ..spectra.continuum import Continuum, hermitian_part, interpolate
from ..spectra.poles import Poles

# A level is dropped if its weight is this fraction of the bath's, or less.
_NEGLIGIBLE_WEIGHT = 1e-9
# An interval is a gap if its mean density is this fraction of the band's, or less.
_GAP_DENSITY = 1e-5


def discretise(bath: Continuum, ratio: float, shift: float, lowest: float, band_intervals: int) -> Poles:
    """One level per interval and orbital, with the interval's weight.

    Intervals shrink by `ratio` (Λ) towards zero, down to `lowest` times the bath's width. That is coarse
    where the bands are, so `band_intervals` more are shared out by weight. `shift` (z, in (0, 1]) slides
    all edges by that fraction of an interval.

    Levels keep ∫ρ/ω of their interval (Campo and Oliveira, PRB 72, 104432), so that Δ(iω) is right at low
    frequencies. The interval around zero keeps ∫ρω instead.
    """
    trace = np.trace(bath.density, axis1=1, axis2=2).real
    total = np.trapezoid(trace, bath.mesh)
    if total <= 0:
        return Poles.empty(bath.size)
    width = bath.width
    edges = _edges(bath.mesh, trace / total, ratio, shift, lowest * width, band_intervals)
    weights, inverse_moments, moments = _interval_moments(bath, edges)
    energies, vectors = [np.zeros(0)], [np.zeros((bath.size, 0))]
    for k, (left, right) in enumerate(itertools.pairwise(edges)):
        values, axes = np.linalg.eigh(weights[k])
        floor = total * max(_NEGLIGIBLE_WEIGHT, _GAP_DENSITY * min(right - left, width) / width)
        coupling = axes[:, values > floor] * np.sqrt(values[values > floor])
        inverse = np.linalg.pinv(coupling)
        central = left < 0 < right
        moment = moments[k] if central else inverse_moments[k]
        means, rotation = np.linalg.eigh(hermitian_part(inverse @ moment @ inverse.conj().T))
        energies.append(np.clip(means if central else 1 / means, left, right))
        vectors.append(coupling @ rotation)
    return Poles(np.concatenate(energies), np.hstack(vectors))


def _cumulative(mesh: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.concatenate([[0.0], np.cumsum(np.diff(mesh) * (values[1:] + values[:-1]) / 2)])


def _refined(mesh: np.ndarray, density: np.ndarray, extra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    fine = np.union1d(mesh, extra[(extra > mesh[0]) & (extra < mesh[-1])])
    return fine, interpolate(fine, mesh, density)


def _edges(
    mesh: np.ndarray, density: np.ndarray, ratio: float, shift: float, lowest: float, band_intervals: int
) -> np.ndarray:
    """Edges at equal steps of log_Λ |ω| + band_intervals × (the weight between 0 and ω)."""
    top = 2 * max(np.abs(mesh).max(), lowest)
    ladder = np.geomspace(lowest, top, 2000)
    fine, values = _refined(mesh, density, np.concatenate([-ladder, [0.0], ladder]))
    weight = _cumulative(fine, values)
    sides = []
    for sign in (-1, 1):
        inside = np.abs(np.interp(sign * ladder, fine, weight) - np.interp(0.0, fine, weight))
        position = np.log(ladder / lowest) / np.log(ratio) + band_intervals * inside
        steps = np.arange(1 - shift, position[-1])
        sides.append(sign * np.append(np.interp(steps, position, ladder), 2 * top))
    return np.concatenate([sides[0][::-1], sides[1]])


def _interval_moments(bath: Continuum, edges: np.ndarray) -> list[np.ndarray]:
    """∫ρ, ∫ρ/ω and ∫ρω over each interval, exact for the piecewise linear ρ."""
    mesh, density = _refined(bath.mesh, bath.density, edges)
    left, right = mesh[:-1], mesh[1:]
    step = right - left
    # The segments that reach zero are in the central interval, whose ∫ρ/ω is not used.
    x = np.where(left * right > 0, step / np.where(left == 0, 1, left), 0.0)
    logarithm = np.log1p(x)
    rising = np.where(np.abs(x) < 1e-5, x / 2 - x**2 / 3, 1 - logarithm / np.where(x == 0, 1, x))
    hat_integrals = [
        (step / 2, step / 2),
        (logarithm - rising, rising),
        (step * (2 * left + right) / 6, step * (left + 2 * right) / 6),
    ]
    interval = np.searchsorted(edges, (left + right) / 2) - 1
    sums = [np.zeros((edges.size - 1, *density.shape[1:]), density.dtype) for _ in hat_integrals]
    for total, (lower, upper) in zip(sums, hat_integrals, strict=True):
        np.add.at(total, interval, lower[:, None, None] * density[:-1] + upper[:, None, None] * density[1:])
    return sums
