"""A causal matrix function given by a continuous spectral density."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import trapezoid

from ..support.compilation import kernel
from ..support.hermitian import hermitian_part

_FINE_MESH = 2500  # points
_THINNING_ERROR = 3e-7  # over the largest density


def spectral_density(retarded: np.ndarray) -> np.ndarray:
    """i (F − F†) / 2π of a stack of matrices."""
    return np.real_if_close(hermitian_part(1j * retarded) / np.pi, tol=1e-300)


def interpolate(omega: np.ndarray, mesh: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Linear interpolation of a stack of matrices on a rising mesh; zero outside it."""
    columns = values.reshape(mesh.size, -1).T
    parts = [np.interp(omega, mesh, column, left=0.0, right=0.0) for column in columns]
    return np.stack(parts, axis=-1).reshape(omega.size, *values.shape[1:])


@dataclass(frozen=True, eq=False)
class Continuum:
    """F(z) = ∫ dx ρ(x) / (z − x), with ρ linear between the mesh points and zero outside them."""

    mesh: np.ndarray  # rising, (m,)
    density: np.ndarray  # ρ, positive semidefinite, (m, n, n)

    @staticmethod
    def from_samples(mesh: np.ndarray, density: np.ndarray) -> "Continuum":
        """With a steep ramp to zero at each end, which keeps the real part finite there."""
        ramps = 1e-4 * np.diff(mesh)[[0, -1]]
        padded = np.concatenate([mesh[:1] - ramps[0], mesh, mesh[-1:] + ramps[1]])
        return Continuum(padded, np.pad(density, ((1, 1), (0, 0), (0, 0))))

    @property
    def size(self) -> int:
        return self.density.shape[1]

    @property
    def weight(self) -> np.ndarray:
        """The coefficient of 1/z at large z."""
        return np.asarray(trapezoid(self.density, self.mesh, axis=0))

    @property
    def width(self) -> float:
        """Twice the mean of |ω|: the half-bandwidth of a flat band, and blind to thin tails."""
        distances, weights = self.segments()
        return 2 * float(np.average(distances, weights=weights))

    def segments(self) -> tuple[np.ndarray, np.ndarray]:
        """The distance from zero and the weight of each step of the mesh."""
        mesh = np.union1d(self.mesh, np.clip(0.0, self.mesh[0], self.mesh[-1]))
        trace = np.interp(mesh, self.mesh, np.trace(self.density, axis1=1, axis2=2).real)
        return np.abs(mesh[1:] + mesh[:-1]) / 2, np.diff(mesh) * (trace[1:] + trace[:-1]) / 2

    @cached_property
    def _thinned(self) -> tuple[np.ndarray, np.ndarray]:
        """A very fine mesh without the points that interpolation restores: the transform costs per point."""
        mesh, flat = self.mesh.astype(float), self.density.reshape(self.mesh.size, -1).astype(complex)
        tolerance = _THINNING_ERROR * np.abs(flat).max()
        for first in (1, 2) * 4:
            if mesh.size > _FINE_MESH:
                k = np.arange(first, mesh.size - 1, 2)
                share = ((mesh[k] - mesh[k - 1]) / (mesh[k + 1] - mesh[k - 1]))[:, None]
                error = np.abs(flat[k - 1] + share * (flat[k + 1] - flat[k - 1]) - flat[k]).max(axis=1)
                mesh, flat = (np.delete(x, k[error <= tolerance], axis=0) for x in (mesh, flat))
        return mesh, flat

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """(n_z, n, n); retarded where z is real."""
        mesh, flat = self._thinned
        chunks = np.array_split(z.astype(complex), 1 + z.size * mesh.size // 500_000)
        values = np.concatenate([hat_transforms(chunk, mesh) @ flat for chunk in chunks])
        values = values.reshape(z.size, self.size, self.size)
        # On the axis the absorptive part is known exactly; the sum would leave rounding of either sign.
        real = z.imag == 0
        exact = interpolate(z.real[real], self.mesh, self.density)
        values[real] = hermitian_part(values[real]) - 1j * np.pi * exact
        return values


@kernel()
def hat_transforms(z: np.ndarray, mesh: np.ndarray) -> np.ndarray:
    """∫ dx hat_j(x) / (z − x) for the hat function of every mesh point j."""
    result = np.zeros((z.size, mesh.size), np.complex128)
    for row in range(z.size):
        # The logarithms of neighbouring segments cancel at a mesh point; keep each of them finite.
        point = z[row] if z[row].imag != 0 else complex(z[row].real, 1e-100)
        for j in range(mesh.size - 1):
            half = (mesh[j + 1] - mesh[j]) / 2
            offset = (point - mesh[j]) - half
            distance = offset.real**2 + offset.imag**2
            if half * half < 1e-3 * distance:  # far away the closed form cancels, and its series is faster
                u = offset.conjugate() * (half / distance)
                u2 = u * u
                tilt = u2 * (1 / 3 + u2 * (1 / 5 + u2 * (1 / 7)))
                level = u * (1 + tilt)
            else:
                level = (np.log(point - mesh[j]) - np.log(point - mesh[j + 1])) / 2
                tilt = level * offset / half - 1
            result[row, j] += level - tilt
            result[row, j + 1] += level + tilt
    return result
