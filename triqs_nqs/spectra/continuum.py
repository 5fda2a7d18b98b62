"""A causal matrix function given by a continuous spectral density."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import trapezoid

from ..support.compilation import kernel
from ..support.hermitian import hermitian_part

# A table of ρ ends in a ramp to zero over this fraction of its last step, which adds next to no weight.
_RAMP = 1e-4
# Evaluating F costs time for each point of the mesh, so a mesh with more points than this is thinned.
_FINE_MESH = 2500
_THINNING_PASSES = 8  # each removes up to half of the points
_THINNING_ERROR = 3e-7  # the most that one pass changes ρ, over its largest value
# Where (half a step of the mesh / its distance from z)² is smaller, the closed form of the transform
# cancels. Its series is accurate there, and faster.
_SERIES_BELOW = 1e-3
# Pairs of a frequency and a point of the mesh that are evaluated at once, so that they stay in the cache.
_PAIRS_AT_ONCE = 50_000


def spectral_density(retarded: np.ndarray) -> np.ndarray:
    """Return ρ = i (F − F†) / 2π for a stack of retarded matrices F. It is real if its elements are."""
    return np.real_if_close(hermitian_part(1j * retarded) / np.pi, tol=1e-300)


def interpolate(omega: np.ndarray, mesh: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Interpolate `values`, a stack of matrices on a rising `mesh`, linearly to `omega`; zero outside it."""
    elements = values.reshape(mesh.size, -1).T
    interpolated = [np.interp(omega, mesh, element, left=0.0, right=0.0) for element in elements]
    return np.stack(interpolated, axis=-1).reshape(omega.size, *values.shape[1:])


@dataclass(frozen=True, eq=False)
class Continuum:
    """F(z) = ∫ dx ρ(x) / (z − x), with ρ linear between the mesh points and zero outside them."""

    mesh: np.ndarray  # rising, (m,)
    density: np.ndarray  # ρ, positive semidefinite, (m, n, n)

    @staticmethod
    def from_samples(mesh: np.ndarray, density: np.ndarray) -> "Continuum":
        """Return the continuum of a table of ρ, with one more point at each end.

        These points make a steep ramp to zero, which keeps the real part finite at the ends of the table.
        """
        steps = np.diff(mesh)
        first = mesh[:1] - _RAMP * steps[0]
        last = mesh[-1:] + _RAMP * steps[-1]
        return Continuum(np.concatenate([first, mesh, last]), np.pad(density, ((1, 1), (0, 0), (0, 0))))

    @property
    def size(self) -> int:
        """The number n of orbitals."""
        return self.density.shape[1]

    @property
    def weight(self) -> np.ndarray:
        """The matrix ∫ρ dx, which is the coefficient of 1/z at large z."""
        return np.asarray(trapezoid(self.density, self.mesh, axis=0))

    @property
    def width(self) -> float:
        """Twice the mean of |ω| under tr ρ. It is a flat band's half-bandwidth, and ignores thin tails."""
        distances, weights = self.step_weights()
        return 2 * float(np.average(distances, weights=weights))

    @property
    def length(self) -> float:
        """The range of ω that is covered, without gaps and thin tails: (∫ tr ρ)² / ∫ (tr ρ)²."""
        trace = np.trace(self.density, axis1=1, axis2=2).real
        return float(trapezoid(trace, self.mesh) ** 2 / trapezoid(trace**2, self.mesh))

    def step_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """Return |ω| at the middle of each step of the mesh, and ∫ tr ρ over it. Steps are split at zero."""
        mesh = np.union1d(self.mesh, np.clip(0.0, self.mesh[0], self.mesh[-1]))
        trace = np.interp(mesh, self.mesh, np.trace(self.density, axis1=1, axis2=2).real)
        distances = np.abs(mesh[1:] + mesh[:-1]) / 2
        weights = np.diff(mesh) * (trace[1:] + trace[:-1]) / 2
        return distances, weights

    @cached_property
    def _thinned(self) -> tuple[np.ndarray, np.ndarray]:
        """The mesh and ρ, as (m, n²), without those points of a fine mesh that interpolation restores."""
        mesh = self.mesh.astype(float)
        elements = self.density.reshape(self.mesh.size, -1).astype(complex)
        tolerance = _THINNING_ERROR * np.abs(elements).max()
        for thinning_pass in range(_THINNING_PASSES):
            if mesh.size <= _FINE_MESH:
                break
            # Odd and even points take turns, so that both neighbours of a point stay when it goes.
            candidates = np.arange(1 + thinning_pass % 2, mesh.size - 1, 2)
            redundant = candidates[_interpolation_errors(mesh, elements, candidates) <= tolerance]
            mesh = np.delete(mesh, redundant, axis=0)
            elements = np.delete(elements, redundant, axis=0)
        return mesh, elements

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """Return F(z), with shape (n_z, n, n). Where z is real, this is the retarded function."""
        mesh, elements = self._thinned
        chunks = np.array_split(z.astype(complex), 1 + z.size * mesh.size // _PAIRS_AT_ONCE)
        values = np.concatenate([hat_transforms(chunk, mesh) @ elements for chunk in chunks])
        values = values.reshape(z.size, self.size, self.size)
        # On the axis the absorptive part is known exactly; the sum would leave rounding of either sign.
        on_axis = z.imag == 0
        density = interpolate(z.real[on_axis], self.mesh, self.density)
        values[on_axis] = hermitian_part(values[on_axis]) - 1j * np.pi * density
        return values


def _interpolation_errors(mesh: np.ndarray, elements: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return how far the `elements` at each of `points` lie from the line through its neighbours."""
    before = points - 1
    after = points + 1
    fraction = (mesh[points] - mesh[before]) / (mesh[after] - mesh[before])
    on_line = elements[before] + fraction[:, None] * (elements[after] - elements[before])
    return np.abs(on_line - elements[points]).max(axis=1)


@kernel(error_model="numpy")
def hat_transforms(z: np.ndarray, mesh: np.ndarray) -> np.ndarray:
    """Return ∫ dx hat_j(x) / (z − x) as [z, j], where hat_j is 1 at point j and 0 at all other points.

    On a step of the mesh with the middle c and the half-width h, let u = h / (z − c). The two hats there are
    (1 ∓ (x − c)/h) / 2. They give even ∓ odd, with even = artanh u and odd = artanh(u)/u − 1.

    The series is first taken for all steps, in a loop without branches, which the processor vectorises.
    """
    result = np.empty((z.size, mesh.size), np.complex128)
    half_steps = np.diff(mesh) / 2
    # The parts of the falling and of the rising hat, each with a zero for the step beyond an end of the mesh.
    falling, rising = np.zeros(mesh.size, np.complex128), np.zeros(mesh.size, np.complex128)
    squared_ratios = np.empty(half_steps.size)
    for row in range(z.size):
        # The logarithms of neighbouring steps cancel at a mesh point; keep each of them finite.
        frequency = z[row] if z[row].imag != 0 else complex(z[row].real, 1e-100)
        for j in range(half_steps.size):
            real_offset = (frequency.real - mesh[j]) - half_steps[j]
            factor = half_steps[j] / (real_offset**2 + frequency.imag**2)
            u = complex(real_offset * factor, -frequency.imag * factor)
            u2 = u * u
            odd = u2 * (1 / 3 + u2 * (1 / 5 + u2 * (1 / 7)))
            even = u * (1 + odd)
            falling[j], rising[j + 1] = even - odd, even + odd
            squared_ratios[j] = half_steps[j] * factor
        for j in range(half_steps.size):
            if not squared_ratios[j] < _SERIES_BELOW:
                even = (np.log(frequency - mesh[j]) - np.log(frequency - mesh[j + 1])) / 2
                odd = even * ((frequency - mesh[j]) - half_steps[j]) / half_steps[j] - 1
                falling[j], rising[j + 1] = even - odd, even + odd
        for j in range(mesh.size):
            result[row, j] = falling[j] + rising[j]
    return result
