"""A tight-binding Hamiltonian, and its values on sets of k points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..support.hermitian import conjugate_transpose
from .symmetry import LatticeSymmetry, probes

_SYMMETRY_MESH = {1: 256, 2: 48, 3: 16}  # points per direction, by dimension
_TRIAL_GENERATORS = 100


@dataclass(frozen=True, eq=False)
class Hoppings:
    """H(k) = levels + Σ_R exp(2πi k·R) H_R. Directions without hopping are left out of R."""

    levels: np.ndarray  # (n, n)
    vectors: np.ndarray  # R ≠ 0, (m, dimension)
    matrices: np.ndarray  # H_R, (m, n, n)

    @property
    def dimension(self) -> int:
        return self.vectors.shape[1]

    @property
    def reach(self) -> int:
        return int(np.abs(self.vectors).max())

    @cached_property
    def weight(self) -> np.ndarray:
        return (self.matrices @ conjugate_transpose(self.matrices)).sum(axis=0)

    @cached_property
    def velocities(self) -> np.ndarray:
        """The root mean square of ∂H/∂(2πk), by direction and orbital."""
        return np.sqrt((self.vectors**2).T @ (np.abs(self.matrices) ** 2).sum(axis=2))

    @cached_property
    def symmetry(self) -> LatticeSymmetry:
        """That of the levels and of Δ, on a mesh that has the symmetry of the crystal."""
        size = len(self.levels)
        h = self.on_mesh(_SYMMETRY_MESH[self.dimension]).reshape(-1, size, size)
        width = 2 * np.sqrt(np.trace(self.weight).real / size)
        zeta = np.multiply.outer(probes(np.trace(self.levels).real / size, width), np.eye(size))
        delta = [z - self.levels - np.linalg.inv(np.linalg.inv(z - h).mean(axis=0)) for z in zeta]
        return LatticeSymmetry.of(np.array([self.levels, *delta]), width)

    def on_mesh(self, points: int) -> np.ndarray:
        """H(k) on the regular mesh through Γ, of shape (points, …, points, n, n)."""
        return self._transform(self.vectors, points)

    def on_skew_mesh(self, count: int) -> np.ndarray:
        """H(k) at k = j g / count, of shape (count, n, n).

        Unlike a regular mesh, it repeats no energy by symmetry or along a direction of weak dispersion, so
        the same number of points resolves the spectrum far better.
        """
        return self._transform(self.vectors @ _generator(count, self.velocities)[:, None], count)

    def _transform(self, vectors: np.ndarray, period: int) -> np.ndarray:
        axes = range(vectors.shape[1])
        folded = np.zeros((*(period for _ in axes), *self.levels.shape), complex)
        np.add.at(folded, tuple(vectors.T % period), self.matrices)
        return self.levels + np.fft.ifftn(folded, axes=axes, norm="forward")


def _generator(count: int, velocities: np.ndarray) -> np.ndarray:
    """The mesh mistakes each R with R·g = 0 mod count for 0. Choose g so that electrons get there late."""
    dimension = len(velocities)
    if dimension == 1:
        return np.ones(1, int)
    extent = int(2 * count ** (1 / dimension))
    others = np.indices([2 * extent + 1] * (dimension - 1)).reshape(dimension - 1, -1).T - extent
    others = others[: len(others) // 2]  # one of R and −R
    slowness = velocities.clip(1e-2 * velocities.max()) ** -2.0

    def arrival(tail: np.ndarray) -> float:
        first = (others @ tail + count // 2) % count - count // 2
        near = np.abs(first) <= extent
        return float((np.column_stack([first[near], others[near]]) ** 2 @ slowness).min(initial=np.inf))

    trials = np.random.default_rng(0).integers(1, count, (_TRIAL_GENERATORS, dimension - 1))
    return np.append(1, max(trials, key=arrival))
