"""The broadening of poles into a continuum, after Weichselbaum and von Delft, PRL 99, 076402."""

import numpy as np
from scipy.integrate import trapezoid

from .continuum import Continuum, hat_transforms
from .poles import Poles

# The mesh of a broadened spectrum, in log |ω|.
_TAIL_WIDTHS = 4  # it ends this many widths beyond the last pole, where the Gaussian is about e⁻¹⁶
_POINTS_PER_WIDTH = 8  # so that linear interpolation follows each peak
_LARGEST_MESH_STEP = 0.03  # however wide the peaks are

# Bath levels form a ladder, which stands for a metal, if on either side of zero in log |ε|
_SHORTEST_LADDER = np.log(100)  # they span two decades,
_LARGEST_RUNG_SPACING = np.log(5)  # and leave no hole that would be a gap.
# A ladder is broadened by this fraction of the spacing of its rungs, which leaves a ripple of 1%.
_WIDTH_PER_SPACING = 0.75
# Its density is levelled up to this multiple of the lowest level, to fill the dip where the ladder ends.
_LEVELLED_RANGE = 5
# A level below this fraction of the bath's width lies at zero, has no logarithm, and is no rung.
_ZERO_ENERGY = 1e-12


def broaden(poles: Poles, width: float, floor: float) -> Continuum:
    """Return the continuum in which each pole has the relative width `width` (α).

    A pole at ε becomes, for ω of the same sign, the Gaussian in log |ω|

        L(ω) = exp(−[ln(ω/ε)/α − α/4]²) / (√π α |ω|),

    which keeps its weight and its contribution at ω = 0. That fails for a pole at zero. So below `floor` (ω₀)
    it becomes h L(ω) + (1 − h) exp(−[(ω − ε)/ω₀]²) / (√π ω₀), with the share h = exp(−[ln(|ε|/ω₀)/α]²).
    """
    mesh = _mesh_for(poles, width, floor)
    energies, places = np.unique(poles.energies, return_inverse=True)  # equivalent channels repeat them
    residues = np.zeros((energies.size, poles.size, poles.size), poles.vectors.dtype)
    np.add.at(residues, places, poles.residues)
    peaks = _peaks(energies, mesh, width, floor)
    peaks[:, [0, -1]] = 0  # a jump at an end would make the real part diverge there
    peaks /= trapezoid(peaks, mesh, axis=1)[:, None]  # so that the weights are exact on this mesh
    above_floor = np.abs(energies) > floor
    peaks[above_floor] = _exact_at_zero(peaks[above_floor], energies[above_floor], mesh)
    return Continuum(mesh, np.tensordot(peaks.T, residues, axes=1))


def broaden_bath(bath: Poles, width: float, floor: float) -> Continuum:
    """Broaden a bath as `broaden` does, but smooth a logarithmic ladder of levels into a metallic density.

    Otherwise A near zero would show the rungs, and A(0) would depend on where the ladder ends.
    """
    zero = _ZERO_ENERGY * bath.width
    filled_rungs = np.sort(-bath.energies[bath.energies < -zero])
    empty_rungs = np.sort(bath.energies[bath.energies > zero])
    filled_spacings = np.diff(np.log(filled_rungs))
    empty_spacings = np.diff(np.log(empty_rungs))
    if not (_is_ladder(filled_spacings) and _is_ladder(empty_spacings)):
        return broaden(bath, width, floor)
    spacing = _typical_spacing(np.concatenate([filled_spacings, empty_spacings]))
    smooth = broaden(bath, max(width, _WIDTH_PER_SPACING * spacing), floor)
    lowest_rung = max(2 * floor, filled_rungs[0], empty_rungs[0])
    return _levelled_near_zero(smooth, _LEVELLED_RANGE * lowest_rung)


def _mesh_for(poles: Poles, width: float, floor: float) -> np.ndarray:
    """Return a symmetric mesh that covers all peaks, and is linear below `floor` and logarithmic above."""
    highest_pole = max(np.abs(poles.energies).max(initial=0), 10 * floor)
    end = highest_pole * np.exp(_TAIL_WIDTHS * width)
    step = min(width / _POINTS_PER_WIDTH, _LARGEST_MESH_STEP)
    steps_per_side = np.ceil(np.arcsinh(end / floor) / step)
    return floor * np.sinh(step * np.arange(-steps_per_side, steps_per_side + 1))


def _peaks(energies: np.ndarray, mesh: np.ndarray, width: float, floor: float) -> np.ndarray:
    """Return the line shape that `broaden` describes, as [pole, point of the mesh]."""
    centres = energies[:, None]
    tiny = 1e-12 * floor  # keeps the logarithms finite
    abs_centres = np.maximum(np.abs(centres), tiny)
    abs_omega = np.maximum(np.abs(mesh), tiny)
    log_gaussian = np.exp(-((np.log(abs_omega / abs_centres) / width - width / 4) ** 2)) / abs_omega
    same_sign = centres * mesh > 0
    log_gaussian *= np.where(same_sign, 1 / (np.sqrt(np.pi) * width), 0.0)
    gaussian = np.exp(-(((mesh - centres) / floor) ** 2)) / (np.sqrt(np.pi) * floor)
    share = np.exp(-((np.log(np.minimum(abs_centres / floor, 1)) / width) ** 2))
    return share * log_gaussian + (1 - share) * gaussian


def _exact_at_zero(peaks: np.ndarray, energies: np.ndarray, mesh: np.ndarray) -> np.ndarray:
    """Tilt each peak K, at equal weight, so that ∫dx K(x) / (0 − x) = −1/ε holds exactly on the mesh.

    The mesh leaves an error of 10⁻⁴ in that value. At large U it cancels a Hartree term far larger than the
    bath, and sets the height of A(0).
    """
    transform_at_zero = hat_transforms(np.zeros(1, complex), mesh)[0].real
    means = trapezoid(peaks * mesh, mesh, axis=1)
    tilts = peaks * (mesh - means[:, None])
    errors = -1 / energies - peaks @ transform_at_zero
    amounts = errors / (tilts @ transform_at_zero)
    return peaks + tilts * amounts[:, None]


def _is_ladder(spacings: np.ndarray) -> bool:
    """Tell whether levels with these spacings in log |ε| form a long ladder without a hole."""
    return spacings.sum() > _SHORTEST_LADDER and spacings.max() < _LARGEST_RUNG_SPACING


def _typical_spacing(spacings: np.ndarray) -> float:
    """Return the median spacing, weighted by its size, since the levels of a matrix come in clusters."""
    rising = np.sort(spacings)
    return rising[np.searchsorted(np.cumsum(rising), rising.sum() / 2)]


def _levelled_near_zero(continuum: Continuum, reach: float) -> Continuum:
    """Replace the density by its mean within the window exp(−(ω/reach)⁴), which keeps the weight."""
    mesh = continuum.mesh
    density = continuum.density
    window = np.exp(-((mesh / reach) ** 4))[:, None, None]
    mean = trapezoid(window * density, mesh, axis=0) / trapezoid(window, mesh, axis=0)
    return Continuum(mesh, density + window * (mean - density))
