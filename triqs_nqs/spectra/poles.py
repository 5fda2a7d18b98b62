"""A causal matrix function given by its poles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# Pairs of a frequency and a pole that are evaluated at once, so that they stay in the cache.
_PAIRS_AT_ONCE = 50_000
_ROUNDING = 1e-14  # an eigenvalue of a residue below this fraction of its largest is rounding error


@dataclass(frozen=True, eq=False)
class Poles:
    """F_ij(z) = Σ_k v_ik v*_jk / (z − e_k). Residues are stored as vectors, so F is causal by form.

    For a bath, e holds the levels and v their couplings to the impurity orbitals.
    """

    energies: np.ndarray  # e, (m,)
    vectors: np.ndarray  # v, (n, m)

    @classmethod
    def empty(cls, size: int) -> "Poles":
        """Return F = 0 on `size` orbitals."""
        return cls(np.zeros(0), np.zeros((size, 0)))

    @classmethod
    def from_residues(cls, energies: np.ndarray, residues: np.ndarray) -> tuple["Poles", np.ndarray]:
        """Return a pole for each positive eigenvalue of each residue, and which residue each is from."""
        weights, eigenvectors = np.linalg.eigh(residues)
        origin, direction = np.nonzero(weights > _ROUNDING * weights[:, -1:])
        vectors = eigenvectors[origin, :, direction].T * np.sqrt(weights[origin, direction])
        return cls(energies[origin], vectors), origin

    @classmethod
    def weighted_sum(cls, parts: Sequence["Poles"], weights: Sequence[float]) -> "Poles":
        """Return Σ_p weights[p] F_p(z) of the `parts` F_p. The weights must not be negative."""
        energies = [part.energies for part in parts]
        vectors = [np.sqrt(weight) * part.vectors for part, weight in zip(parts, weights, strict=True)]
        return cls(np.concatenate(energies), np.hstack(vectors))

    @classmethod
    def joined(cls, parts: Sequence["Poles"]) -> "Poles":
        """Return the sum of the `parts`, with their poles in the order given."""
        return cls.weighted_sum(parts, [1.0] * len(parts))

    @property
    def size(self) -> int:
        """The number n of orbitals."""
        return self.vectors.shape[0]

    @property
    def residues(self) -> np.ndarray:
        """The matrix v_k v_k† of each pole, with shape (m, n, n)."""
        return np.einsum("ik,jk->kij", self.vectors, self.vectors.conj())

    @property
    def strengths(self) -> np.ndarray:
        """The trace Σ_i |v_ik|² of each residue."""
        return np.sum(np.abs(self.vectors) ** 2, axis=0)

    @property
    def weight(self) -> np.ndarray:
        """The sum of the residues, which is the coefficient of 1/z at large z."""
        return self.vectors @ self.vectors.conj().T

    @property
    def width(self) -> float:
        """Twice the mean of |e| weighted by strength, or twice the largest √weight_ii if that is more."""
        if not self.vectors.any():
            return 0.0
        mean_energy = np.average(np.abs(self.energies), weights=self.strengths)
        largest_coupling = np.sqrt(self.weight.diagonal().real.max())
        return 2 * float(max(mean_energy, largest_coupling))

    def merged(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct energies with weight, which equivalent channels share, and their residues."""
        present = self.select(self.strengths > 0)
        energies, places = np.unique(present.energies, return_inverse=True)
        residues = np.zeros((energies.size, self.size, self.size), self.vectors.dtype)
        np.add.at(residues, places, present.residues)
        return energies, residues

    def select(self, keep: np.ndarray) -> "Poles":
        """Return the poles that `keep` picks, as a mask or as indices."""
        return Poles(self.energies[keep], self.vectors[:, keep])

    def transformed(self, matrix: np.ndarray) -> "Poles":
        """Return M F(z) M† for the `matrix` M, which need not be square."""
        return Poles(self.energies, matrix @ self.vectors)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """Return F(z), with shape (n_z, n, n)."""
        residues = self.residues
        chunks = np.array_split(z, 1 + z.size * self.energies.size // _PAIRS_AT_ONCE)
        values = [np.tensordot(1 / (chunk[:, None] - self.energies), residues, axes=1) for chunk in chunks]
        return np.concatenate(values).astype(complex)
