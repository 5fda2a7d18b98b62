"""The lattice of a tight-binding model. Unless Σ is a multiple of 1, that takes a sum over k."""

import math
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
# The next two are in units of velocity / points per direction, the spacing of the energies on a mesh.
_BROADENING = 3.2  # η, which must span several spacings to smooth the poles of a finite sum
_CONVERGED_DAMPING = 12  # a mesh suffices for a ζ that is this far from the bands
_LEAST_BROADENING = 4e-3  # over the half-bandwidth: what the loop's frequencies resolve
_FARTHEST = 1e4  # bandwidths; a larger ζ is scaled down to this, since ζ − G⁻¹ would cancel
_MESH_COUNT = 6  # k meshes to choose from, between the coarsest and the finest


def lattice_of(hoppings: Hoppings, k_mesh: int | None = None) -> Lattice:
    """Return the lattice of a tight-binding model, with `k_mesh` points per direction.

    If symmetry makes every local matrix a multiple of 1, one density of states replaces the sum over k.
    """
    size = len(hoppings.levels)
    default = _DEFAULT_MESH[hoppings.dimension]
    points = whole_number("k_mesh", default if k_mesh is None else k_mesh, least=8)
    if points**hoppings.dimension * size**2 > _LARGEST_MESH:
        raise InputError(f"k_mesh counts points per direction, and {points} would take too much memory.")
    if hoppings.symmetry.is_scalar:
        return Band.shell([mean_band(hoppings, points)] * size)
    return KSum(hoppings, points)


@dataclass(frozen=True, eq=False)
class KSum(Lattice):
    """A lattice whose local Green function is the mean of (ζ − H(k))⁻¹ over a k mesh.

    Δ(ζ) is taken as 2 Δ(ζ + iη) − Δ(ζ + 2iη), since a finite sum has poles where Im Σ vanishes.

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
        """The η by which Δ is smoothed."""
        return max(_BROADENING * self._velocity / self.points, _LEAST_BROADENING * self.half_bandwidth)

    def hybridization(self, zeta: np.ndarray) -> np.ndarray:
        # Logarithmic meshes crowd points where ζ hardly moves, and there interpolation will do.
        step_lengths = np.linalg.norm(np.diff(zeta, axis=0), axis=(1, 2))
        path = np.append(0, np.cumsum(step_lengths))
        # The sum is done on both sides of each point at which the path has advanced by another η / 2.
        crossings = np.flatnonzero(np.diff(path // (self.broadening / 2)))
        nodes = np.unique([0, *crossings, *(crossings + 1), len(zeta) - 1])
        shift = 1j * self.broadening * np.eye(self.orbitals)
        delta = 2 * self._summed_delta(zeta[nodes] + shift) - self._summed_delta(zeta[nodes] + 2 * shift)
        return interpolate(path, path[nodes], delta)

    def _summed_delta(self, zeta: np.ndarray) -> np.ndarray:
        """Return Δ = ζ − levels − G_loc⁻¹, with each G_loc summed on the coarsest mesh that suffices.

        The farther ζ is from the bands, the smoother the summand, and the fewer k points it needs.
        """
        bottom, top = self._band_edges
        zeta = self.levels + _capped(zeta - self.levels, _FARTHEST * (top - bottom))
        energies = np.linalg.eigvalsh(hermitian_part(zeta))
        outside = np.maximum(energies[:, 0] - top, bottom - energies[:, -1]).clip(0)
        damping = np.linalg.eigvalsh(hermitian_part(-1j * zeta))[:, 0]  # the least eigenvalue of Im ζ
        distance = np.hypot(outside, damping)
        points_needed = _CONVERGED_DAMPING * self._velocity / distance
        mesh_index = np.searchsorted(list(self._meshes)[:-1], points_needed)
        green = np.empty(zeta.shape, complex)
        for index, h in enumerate(self._meshes.values()):
            green[mesh_index == index] = _mean_resolvent(zeta[mesh_index == index] - self.levels, h)
        return zeta - self.levels - np.linalg.inv(green)

    @cached_property
    def _band_edges(self) -> tuple[float, float]:
        energies = np.linalg.eigvalsh(self.hoppings.on_mesh(16))
        return energies.min(), energies.max()

    @cached_property
    def _meshes(self) -> dict[int, np.ndarray]:
        """H(k) − levels on meshes of rising size, by their points per direction.

        Each array has the axes (batch, real or imaginary part, n, n, lane), as `_mean_resolvent` takes it.
        """
        coarsest = min(self.points, max(8, 2 * self.hoppings.reach + 1))  # gives Δ its exact weight
        meshes = {}
        for points in np.unique(np.geomspace(coarsest, self.points, _MESH_COUNT).round().astype(int)):
            batches = math.ceil(points**self.hoppings.dimension / _LANES)
            h = self.hoppings.on_skew_mesh(batches * _LANES)
            h = (h - h.mean(axis=0)).reshape(batches, _LANES, *self.levels.shape)
            parts = np.stack([h.real, h.imag], axis=1)
            meshes[points] = np.ascontiguousarray(np.moveaxis(parts, 2, -1))
        return meshes


def _capped(matrices: np.ndarray, largest: float) -> np.ndarray:
    """Return the matrices with their singular values clipped to `largest`.

    At a pole of Σ, Δ has long reached its limit, and the difference that gives it would cancel.
    """
    left, singular_values, right = np.linalg.svd(matrices)
    is_too_large = singular_values[:, :1, None] > largest
    clipped = (left * singular_values.clip(max=largest)[:, None]) @ right
    return np.where(is_too_large, clipped, matrices)


@kernel(fastmath=True, error_model="numpy")
def _mean_resolvent(zeta: np.ndarray, h: np.ndarray) -> np.ndarray:
    """Return the mean over k of (ζ − H(k))⁻¹ for each ζ, with `h` laid out as in `KSum._meshes`.

    The matrices are inverted in place by Gauss–Jordan elimination. Im ζ is positive definite, so no pivot can
    vanish. The innermost loops run over the k points of a batch, in real arithmetic, so that they vectorise.
    """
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
                # Divide row p by its pivot.
                for k in range(lanes):
                    scale = 1 / (re[p, p, k] ** 2 + im[p, p, k] ** 2)
                    factor_re[k], factor_im[k] = re[p, p, k] * scale, -im[p, p, k] * scale
                    re[p, p, k], im[p, p, k] = 1, 0
                for j in range(size):
                    for k in range(lanes):
                        x, y = re[p, j, k], im[p, j, k]
                        re[p, j, k] = x * factor_re[k] - y * factor_im[k]
                        im[p, j, k] = x * factor_im[k] + y * factor_re[k]
                # Eliminate column p from the other rows.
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
            # Add up the inverses of this batch.
            for i in range(size):
                for j in range(size):
                    x = y = 0.0
                    for k in range(lanes):
                        x, y = x + re[i, j, k], y + im[i, j, k]
                    total[w, i, j] += complex(x, y)
    return total / (len(h) * lanes)
