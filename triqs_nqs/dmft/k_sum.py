"""The lattice of a tight-binding model. Unless Σ is a multiple of 1, that takes a sum over k."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..spectra.continuum import interpolate
from ..support.compilation import kernel
from ..support.errors import InputError, whole_number
from ..support.hermitian import hermitian_part
from .hoppings import Hoppings
from .lattice import Band, Lattice
from .symmetry import LatticeSymmetry
from .tetrahedra import mean_band

_DEFAULT_MESH = {1: 4096, 2: 320, 3: 60}  # points per direction, by dimension
_LARGEST_MESH = 10**8  # points times matrix elements
_LANES = 128  # k points that are inverted side by side
# Both in units of velocity / points per direction, the spacing of the energies on a mesh.
_BROADENING = 3.2
_CONVERGED_DAMPING = 12
_FARTHEST = 1e4  # bandwidths
_LEAST_BROADENING = 4e-3  # over the half-bandwidth: what the loop's frequencies resolve


def lattice_of(hoppings: Hoppings, k_mesh: int | None = None) -> Lattice:
    """`k_mesh` is the number of points per direction."""
    size, default = len(hoppings.levels), _DEFAULT_MESH[hoppings.dimension]
    points = whole_number("k_mesh", default if k_mesh is None else k_mesh, least=8)
    if points**hoppings.dimension * size**2 > _LARGEST_MESH:
        raise InputError(f"k_mesh counts points per direction, and {points} would take too much memory.")
    if hoppings.symmetry.is_scalar:
        return Band.shell([mean_band(hoppings, points)] * size)
    return KSum(hoppings, points)


@dataclass(frozen=True, eq=False)
class KSum(Lattice):
    """Δ(ζ) is taken as 2 Δ(ζ + iη) − Δ(ζ + 2iη), since a finite sum has poles where Im Σ vanishes.

    That smooths Δ with a positive kernel of width η whose tails fall as ω⁻⁴. So Δ stays causal and analytic,
    keeps its weight, and has an error of order η². The filling comes from the same Δ.
    """

    hoppings: Hoppings
    points: int  # the finest mesh has as many as a regular one with this number per direction

    @property
    def levels(self) -> np.ndarray:
        return self.hoppings.levels

    @property
    def weight(self) -> np.ndarray:
        return self.hoppings.weight

    @property
    def symmetry(self) -> LatticeSymmetry:
        return self.hoppings.symmetry

    @property
    def _velocity(self) -> float:
        return float(self.hoppings.velocities.max())

    @property
    def broadening(self) -> float:
        return max(_BROADENING * self._velocity / self.points, _LEAST_BROADENING * self.half_bandwidth)

    def hybridization(self, zeta: np.ndarray) -> np.ndarray:
        # Logarithmic meshes crowd points where ζ hardly moves, and there interpolation will do.
        path = np.append(0, np.cumsum(np.linalg.norm(np.diff(zeta, axis=0), axis=(1, 2))))
        moves = np.flatnonzero(np.diff(path // (self.broadening / 2)))
        nodes = np.unique([0, *moves, *(moves + 1), len(zeta) - 1])
        shift = 1j * self.broadening * np.eye(self.orbitals)
        delta = 2 * self._summed(zeta[nodes] + shift) - self._summed(zeta[nodes] + 2 * shift)
        return interpolate(path, path[nodes], delta)

    def _summed(self, zeta: np.ndarray) -> np.ndarray:
        """Δ from the coarsest mesh that suffices: the farther ζ is from the bands, the smoother the sum."""
        bottom, top = self._band_edges
        zeta = self.levels + _capped(zeta - self.levels, _FARTHEST * (top - bottom))
        energies = np.linalg.eigvalsh(hermitian_part(zeta))
        outside = np.maximum(energies[:, 0] - top, bottom - energies[:, -1]).clip(0)
        distance = np.hypot(outside, np.linalg.eigvalsh(hermitian_part(-1j * zeta))[:, 0])
        needed = _CONVERGED_DAMPING * self._velocity / distance
        choice = np.searchsorted(list(self._meshes)[:-1], needed)
        green = np.empty(zeta.shape, complex)
        for index, h in enumerate(self._meshes.values()):
            green[choice == index] = _mean_resolvent(zeta[choice == index] - self.levels, h)
        return zeta - self.levels - np.linalg.inv(green)

    @cached_property
    def _band_edges(self) -> tuple[float, float]:
        energies = np.linalg.eigvalsh(self.hoppings.on_mesh(16))
        return energies.min(), energies.max()

    @cached_property
    def _meshes(self) -> dict[int, np.ndarray]:
        """H(k) − levels as (batch, real or imaginary, n, n, lane), by rising points per direction."""
        coarsest = min(self.points, max(8, 2 * self.hoppings.reach + 1))  # gives Δ its exact weight
        meshes = {}
        for points in np.unique(np.geomspace(coarsest, self.points, 6).round().astype(int)):
            batches = -(-(points**self.hoppings.dimension) // _LANES)
            h = self.hoppings.on_skew_mesh(batches * _LANES)
            h = (h - h.mean(axis=0)).reshape(batches, _LANES, *self.levels.shape)
            meshes[points] = np.ascontiguousarray(np.moveaxis(np.stack([h.real, h.imag], axis=1), 2, -1))
        return meshes


def _capped(matrices: np.ndarray, largest: float) -> np.ndarray:
    """At a pole of Σ, Δ has long reached its limit, and the difference that gives it would cancel."""
    left, values, right = np.linalg.svd(matrices)
    return np.where(
        values[:, :1, None] > largest, (left * values.clip(max=largest)[:, None]) @ right, matrices
    )


@kernel(fastmath=True, error_model="numpy")
def _mean_resolvent(zeta: np.ndarray, h: np.ndarray) -> np.ndarray:
    """The mean of (ζ − H(k))⁻¹, by Gauss–Jordan. Im ζ is positive definite, so no pivot can vanish."""
    size, lanes = h.shape[-2:]
    total = np.zeros(zeta.shape, np.complex128)
    re, im = np.empty((size, size, lanes)), np.empty((size, size, lanes))
    factor_re, factor_im = np.empty(lanes), np.empty(lanes)
    for batch in range(len(h)):
        for w in range(len(zeta)):
            for i in range(size):
                for j in range(size):
                    z = zeta[w, i, j]
                    for k in range(lanes):
                        re[i, j, k], im[i, j, k] = (
                            z.real - h[batch, 0, i, j, k],
                            z.imag - h[batch, 1, i, j, k],
                        )
            for p in range(size):
                for k in range(lanes):
                    scale = 1 / (re[p, p, k] ** 2 + im[p, p, k] ** 2)
                    factor_re[k], factor_im[k] = re[p, p, k] * scale, -im[p, p, k] * scale
                    re[p, p, k], im[p, p, k] = 1, 0
                for j in range(size):
                    for k in range(lanes):
                        x, y = re[p, j, k], im[p, j, k]
                        re[p, j, k] = x * factor_re[k] - y * factor_im[k]
                        im[p, j, k] = x * factor_im[k] + y * factor_re[k]
                for i in range(size):
                    if i == p:
                        continue
                    for k in range(lanes):
                        factor_re[k], factor_im[k] = re[i, p, k], im[i, p, k]
                        re[i, p, k], im[i, p, k] = 0, 0
                    for j in range(size):
                        for k in range(lanes):
                            x, y = re[p, j, k], im[p, j, k]
                            re[i, j, k] -= x * factor_re[k] - y * factor_im[k]
                            im[i, j, k] -= x * factor_im[k] + y * factor_re[k]
            for i in range(size):
                for j in range(size):
                    x = y = 0.0
                    for k in range(lanes):
                        x, y = x + re[i, j, k], y + im[i, j, k]
                    total[w, i, j] += complex(x, y)
    return total / (len(h) * lanes)
