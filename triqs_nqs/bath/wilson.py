"""Wilson's discretisation of a continuous bath."""

import itertools

import numpy as np
from scipy.integrate import cumulative_trapezoid, trapezoid

from ..spectra.continuum import Continuum, interpolate
from ..spectra.poles import Poles
from ..support.hermitian import hermitian_part

# A level is dropped if its weight is this fraction of the bath's, or less.
_NEGLIGIBLE_WEIGHT = 1e-9
# An interval is a gap if its mean density is this fraction of the band's, or less.
_GAP_DENSITY = 1e-5
# The density at zero, over that at the edges of the innermost interval, below which that is split.
_PSEUDOGAP = 0.5


def discretise(bath: Continuum, ratio: float, shift: float, lowest: float, band_intervals: int) -> Poles:
    """One level per interval and orbital, with the interval's weight.

    Intervals shrink by `ratio` (Λ) towards zero, down to `lowest` times the bath's width. That is coarse
    where the bands are, so `band_intervals` more are shared out by weight. `shift` (z, in (0, 1]) slides
    all edges by that fraction of an interval.

    The energies are those of Žitko and Pruschke (PRB 79, 085106), with which the mean over z is the given
    density exactly. For a matrix that holds for its trace; the levels of one interval are split as its
    first moment dictates.
    """
    trace = np.trace(bath.density, axis1=1, axis2=2).real
    total = trapezoid(trace, bath.mesh)
    if total <= 0:
        return Poles.empty(bath.size)
    width = bath.width
    edges, centres = _grid(bath.mesh, trace / total, ratio, shift, lowest * width, band_intervals)
    weights, moments = _interval_moments(bath, edges)
    energies, vectors = [np.zeros(0)], [np.zeros((bath.size, 0))]
    for k, (left, right) in enumerate(itertools.pairwise(edges)):
        values, axes = np.linalg.eigh(weights[k])
        floor = total * max(_NEGLIGIBLE_WEIGHT, _GAP_DENSITY * min(right - left, width) / width)
        coupling = axes[:, values > floor] * np.sqrt(values[values > floor])
        inverse = np.linalg.pinv(coupling)
        means, rotation = np.linalg.eigh(hermitian_part(inverse @ moments[k] @ inverse.conj().T))
        if means.size and not left < 0 < right:
            means *= centres[k] * np.trace(weights[k]).real / np.trace(moments[k]).real
        energies.append(np.clip(means, left, right))
        vectors.append(coupling @ rotation)
    return Poles(np.concatenate(energies), np.hstack(vectors))


def _refined(mesh: np.ndarray, density: np.ndarray, extra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    fine = np.union1d(mesh, extra[(extra > mesh[0]) & (extra < mesh[-1])])
    return fine, interpolate(fine, mesh, density)


def _grid(
    mesh: np.ndarray, density: np.ndarray, ratio: float, shift: float, lowest: float, band_intervals: int
) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the intervals, and the energy of each.

    Edges lie at unit steps of x = log_Λ |ω| + band_intervals × C(ω), where C is the weight between 0 and ω.
    An interval's energy is where C takes its mean over x.
    """
    ladder = np.geomspace(lowest, 2 * ratio * max(np.abs(mesh).max(), lowest), 4000)
    edges, centres = [], []
    for sign in (-1, 1):
        points = np.union1d(ladder, sign * mesh[sign * mesh > lowest])
        fine, values = _refined(mesh, density, np.append(sign * points, 0.0))
        weight = cumulative_trapezoid(values, fine, initial=0)
        inside = np.abs(np.interp(sign * points, fine, weight) - np.interp(0.0, fine, weight))
        position = np.log(points / lowest) / np.log(ratio) + band_intervals * inside
        steps = np.arange(1 - shift, position[-1])
        samples = steps[:-1, None] + (np.arange(64) + 0.5) / 64
        means = np.interp(samples, position, inside).mean(axis=1)
        edges.append(sign * np.interp(steps, position, points)[::sign])
        centres.append(sign * np.interp(means, inside, points)[::sign])
    inner = np.array([edges[0][-1], 0.0, edges[1][0]])
    below, at_zero, above = np.interp(inner, mesh, density, left=0, right=0)
    if at_zero < _PSEUDOGAP * min(below, above):  # a level at zero would screen a moment that stays free
        return np.concatenate([edges[0], [0.0], edges[1]]), np.concatenate(
            [centres[0], inner[::2] * 2 / 3, centres[1]]
        )
    return np.concatenate(edges), np.concatenate([centres[0], [0.0], centres[1]])


def _interval_moments(bath: Continuum, edges: np.ndarray) -> list[np.ndarray]:
    """∫ρ and ∫ρω over each interval, exact for the piecewise linear ρ."""
    mesh, density = _refined(bath.mesh, bath.density, edges)
    left, right = mesh[:-1], mesh[1:]
    step = right - left
    hat_integrals = [(step / 2, step / 2), (step * (2 * left + right) / 6, step * (left + 2 * right) / 6)]
    interval = np.searchsorted(edges, (left + right) / 2) - 1
    sums = [np.zeros((edges.size - 1, *density.shape[1:]), density.dtype) for _ in hat_integrals]
    for total, (lower, upper) in zip(sums, hat_integrals, strict=True):
        np.add.at(total, interval, lower[:, None, None] * density[:-1] + upper[:, None, None] * density[1:])
    return sums
