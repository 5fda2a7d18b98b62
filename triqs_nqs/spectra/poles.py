"""A causal matrix function given by its poles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Poles:
    """F_ij(z) = Σ_k v_ik v*_jk / (z − e_k). Residues are stored as vectors, so F is causal by form."""

    energies: np.ndarray  # e, (m,)
    vectors: np.ndarray  # v, (n, m)

    @classmethod
    def empty(cls, size: int) -> "Poles":
        return cls(np.zeros(0), np.zeros((size, 0)))

    @classmethod
    def weighted_sum(cls, parts: Sequence["Poles"], weights: Sequence[float]) -> "Poles":
        return cls(
            np.concatenate([part.energies for part in parts]),
            np.hstack([np.sqrt(w) * part.vectors for part, w in zip(parts, weights, strict=True)]),
        )

    @classmethod
    def joined(cls, parts: Sequence["Poles"]) -> "Poles":
        return cls.weighted_sum(parts, [1.0] * len(parts))

    @property
    def size(self) -> int:
        return self.vectors.shape[0]

    @property
    def residues(self) -> np.ndarray:
        """(m, n, n)."""
        return np.einsum("ik,jk->kij", self.vectors, self.vectors.conj())

    @property
    def strengths(self) -> np.ndarray:
        """The trace of each residue."""
        return np.sum(np.abs(self.vectors) ** 2, axis=0)

    @property
    def weight(self) -> np.ndarray:
        """The coefficient of 1/z at large z."""
        return self.vectors @ self.vectors.conj().T

    @property
    def width(self) -> float:
        """Twice the mean of |e|, or twice the coupling if that is more."""
        if not self.vectors.any():
            return 0.0
        mean = np.average(np.abs(self.energies), weights=self.strengths)
        return 2 * float(max(mean, np.sqrt(self.weight.diagonal().real.max())))

    def select(self, keep: np.ndarray) -> "Poles":
        return Poles(self.energies[keep], self.vectors[:, keep])

    def transformed(self, matrix: np.ndarray) -> "Poles":
        """matrix @ F @ matrix†."""
        return Poles(self.energies, matrix @ self.vectors)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """(n_z, n, n)."""
        residues = self.residues
        chunks = np.array_split(z, 1 + z.size * self.energies.size // 2_000_000)  # bounds the memory
        return np.concatenate(
            [np.tensordot(1 / (chunk[:, None] - self.energies), residues, axes=1) for chunk in chunks]
        ).astype(complex)
