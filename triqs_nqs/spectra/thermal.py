"""The broadening at finite temperature, where Im Σ(0) is finite and no power law holds near zero.

Gaussians alone would add their variance to the ω² + (πT)² of a metal. So the smooth density ρ is corrected
until, smoothed once more, it is the smoothed poles (Richardson and Lucy's iteration, for matrices).
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, sparse
from scipy.integrate import cumulative_trapezoid

from ..support.hermitian import conjugate_transpose
from .continuum import Continuum
from .line_widths import Table
from .poles import Poles

_POINTS_PER_WIDTH = 8  # of the mesh, so that linear interpolation follows each corrected peak
_TAIL_WIDTHS = 4  # a peak ends here, where the Gaussian is e⁻¹⁶
# Over w, the widths with which the two are compared, and how often. Many narrow rounds would bring back the
# poles. The wide ones leave Σ(iω_n) within 0.2%.
_CORRECTIONS = ((1.0, 2), (2.0, 6), (3.0, 4))
_ROUNDING = 1e-13  # over the largest eigenvalue of a density

# The widths at ω = 0 that are tried, over T. The first hides the few levels of the bath.
_WIDTHS_AT_ZERO = 3.0 * 0.5 ** np.arange(12)
_NO_GAIN = 0.8  # a peak at zero is to blame only while half the width leaves less than this of the change
_TABLE_STEP = 0.05  # in ln |ω|, of the table of widths
_MARGIN = 30  # that table ends this factor beyond the last pole, which holds the tail of the widest peak


def corrected_gaussians(poles: Poles, widths: Table) -> Continuum:
    """Return the continuum of the poles, with their weight. Each is a Gaussian in x(ω) = ∫ dω / w(ω)."""
    x = cumulative_trapezoid(1 / widths.values, widths.omega, initial=0)
    x -= np.interp(0, widths.omega, x)
    energies, residues = poles.merged()
    places = np.interp(energies, widths.omega, x)
    first, last = np.ceil(_POINTS_PER_WIDTH * x[0]), np.floor(_POINTS_PER_WIDTH * x[-1])
    mesh = np.interp(np.arange(first, last + 1) / _POINTS_PER_WIDTH, x, widths.omega)
    nearest = np.rint(_POINTS_PER_WIDTH * places)
    offsets = np.arange(-_TAIL_WIDTHS * _POINTS_PER_WIDTH, _TAIL_WIDTHS * _POINTS_PER_WIDTH + 1)
    peaks = np.exp(-((offsets + (nearest - places * _POINTS_PER_WIDTH)[:, None]) ** 2) / _POINTS_PER_WIDTH**2)
    peaks /= peaks.sum(axis=1, keepdims=True)
    points = (nearest[:, None] + offsets - first).clip(0, mesh.size - 1).astype(int)
    spreading = sparse.csr_array(
        (peaks.ravel(), points.ravel(), offsets.size * np.arange(places.size + 1)),
        shape=(places.size, mesh.size),
    )
    plain = (spreading.T @ residues.reshape(places.size, poles.size**2)).reshape(-1, poles.size, poles.size)

    def smoothed(matrices: np.ndarray, width: float) -> np.ndarray:
        if not width:
            return matrices
        deviation = _POINTS_PER_WIDTH * width / np.sqrt(2)
        return np.asarray(
            ndimage.gaussian_filter1d(matrices, deviation, axis=0, truncate=_TAIL_WIDTHS * np.sqrt(2))
        )

    weights = plain.copy()
    has_weight = plain.any(axis=(1, 2))
    for width, count in _CORRECTIONS:
        wanted = smoothed(plain, np.sqrt(width**2 - 1))[has_weight]
        for _ in range(count):
            weights[has_weight] = _carried(weights[has_weight], smoothed(weights, width)[has_weight], wanted)
    weights[[0, -1]] = 0
    density = _carried(weights, weights.sum(axis=0), poles.weight) / np.gradient(mesh)[:, None, None]
    is_needed = ndimage.binary_dilation(has_weight)
    is_needed[[0, -1]] = True
    return Continuum(mesh[is_needed], density[is_needed])


def _carried(matrices: np.ndarray, origin: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return M × matrices × M† for the M = target^½ origin^(−½), which takes `origin` to `target`."""

    def power(matrix: np.ndarray, exponent: float) -> np.ndarray:
        values, vectors = np.linalg.eigh(matrix)
        is_kept = values > _ROUNDING * values[..., -1:] + np.finfo(float).tiny
        powers = np.where(is_kept, values, 1) ** exponent * is_kept
        return np.asarray((vectors * powers[..., None, :]) @ conjugate_transpose(vectors))

    factor = power(target, 0.5) @ power(origin, -0.5)
    return np.asarray(factor @ matrices @ conjugate_transpose(factor))


def thermal_widths(
    poles: Poles, beta: float, relative: float, limit: Table | None, mismatch: Callable[[Table], float]
) -> Table:
    """Return the widths with 1/w² = 1 / ((relative × ω)² + w₀²) + 1 / limit², for the widest harmless w₀.

    `mismatch` is the change that widths cause at the lowest Matsubara frequency, over what is allowed. It
    makes w₀ small where a peak at zero is narrower than T, as in Σ of an insulator or χ of a free moment.
    """

    def table(at_zero: float) -> Table:
        highest = _MARGIN * max(np.abs(poles.energies).max(initial=0), at_zero)
        side = at_zero * np.sinh(np.arange(0, np.arcsinh(highest / at_zero), _TABLE_STEP))
        omega = np.concatenate([-side[:0:-1], side])
        widths = np.hypot(relative * omega, at_zero)
        return Table(omega, 1 / np.hypot(1 / widths, 1 / limit(omega)) if limit else widths)

    too_wide: tuple[float, float] | None = None
    for at_zero in _WIDTHS_AT_ZERO / beta:
        change = mismatch(table(at_zero))
        if too_wide and change > too_wide[1] * _NO_GAIN:  # what is left comes from elsewhere
            return table(too_wide[0])
        if change <= 1:  # interpolating keeps the width continuous in Δ, which a DMFT loop needs
            return table(np.interp(1, [change, too_wide[1]], [at_zero, too_wide[0]]) if too_wide else at_zero)
        too_wide = at_zero, change
    return table(at_zero)
