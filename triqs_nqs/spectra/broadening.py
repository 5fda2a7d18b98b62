"""From poles to a continuum, after Weichselbaum and von Delft, PRL 99, 076402."""

import numpy as np
from scipy.integrate import trapezoid

from .continuum import Continuum, hat_transforms
from .poles import Poles

# In log |ε|, on either side of zero: what counts as a ladder of bath levels.
_SHORTEST_LADDER = np.log(100)
_LARGEST_STEP = np.log(5)
_WIDTH_PER_STEP = 0.75  # leaves a ripple of 1%
_LEVELLED = 5  # times the lowest level
_ZERO = 1e-12  # over the bath's width


def broaden(poles: Poles, width: float, floor: float) -> Continuum:
    """Give each pole the relative width `width` (α), by a Gaussian in log |ω|.

    That kernel keeps each pole's weight and its value at ω = 0. It fails for poles at zero, so those
    below `floor` go over into an ordinary Gaussian of that width.
    """
    top = max(np.abs(poles.energies).max(initial=0), 10 * floor) * np.exp(4 * width)
    step = min(width / 8, 0.03)
    reach = np.ceil(np.arcsinh(top / floor) / step)
    mesh = floor * np.sinh(step * np.arange(-reach, reach + 1))
    energies = poles.energies[:, None]
    tiny = 1e-12 * floor
    size, distance = np.maximum(np.abs(energies), tiny), np.maximum(np.abs(mesh), tiny)
    logarithmic = np.exp(-((np.log(distance / size) / width - width / 4) ** 2)) / distance
    logarithmic *= (energies * mesh > 0) / (np.sqrt(np.pi) * width)
    linear = np.exp(-(((mesh - energies) / floor) ** 2)) / (np.sqrt(np.pi) * floor)
    share = np.exp(-((np.log(np.minimum(size / floor, 1)) / width) ** 2))
    kernel = share * logarithmic + (1 - share) * linear
    kernel[:, [0, -1]] = 0
    kernel /= trapezoid(kernel, mesh, axis=1)[:, None]  # exact weights on this mesh
    away = np.abs(poles.energies) > floor
    kernel[away] = _exact_at_zero(kernel[away], poles.energies[away], mesh)
    return Continuum(mesh, np.tensordot(kernel.T, poles.residues, axes=1))


def broaden_bath(bath: Poles, width: float, floor: float) -> Continuum:
    """The same, but wide enough to smooth a logarithmic ladder of levels, which stands for a metal.

    Otherwise A near zero would show the rungs, and A(0) would depend on where the ladder ends.
    """
    sides = [np.sort(side[side > _ZERO * bath.width]) for side in (-bath.energies, bath.energies)]
    steps = [np.diff(np.log(side)) for side in sides]
    if not all(own.sum() > _SHORTEST_LADDER and own.max() < _LARGEST_STEP for own in steps):
        return broaden(bath, width, floor)
    # The median is weighted by size, since the levels of a matrix come in clusters.
    ordered = np.sort(np.concatenate(steps))
    typical = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)]
    smooth = broaden(bath, max(width, _WIDTH_PER_STEP * typical), floor)
    # Below the last rung, the density is levelled to its mean.
    reach = _LEVELLED * max(2 * floor, *(side[0] for side in sides))
    mesh, window = smooth.mesh, np.exp(-((smooth.mesh / reach) ** 4))[:, None, None]
    mean = trapezoid(window * smooth.density, mesh, axis=0) / trapezoid(window, mesh, axis=0)
    return Continuum(mesh, smooth.density + window * (mean - smooth.density))


def _exact_at_zero(kernel: np.ndarray, energies: np.ndarray, mesh: np.ndarray) -> np.ndarray:
    """Tilt each peak, at equal weight, to undo the mesh's error of 10⁻⁴ in its value at ω = 0.

    At large U that value cancels a Hartree term far larger than the bath, and sets the height of A(0).
    """
    at_zero = hat_transforms(np.zeros(1, complex), mesh)[0].real
    tilt = kernel * (mesh - trapezoid(kernel * mesh, mesh, axis=1)[:, None])
    return kernel + tilt * ((-1 / energies - kernel @ at_zero) / (tilt @ at_zero))[:, None]
