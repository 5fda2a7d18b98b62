"""The mean of one-body quantities over all symmetries, time reversal included."""

from dataclasses import dataclass

import numpy as np

from ...spectra.poles import Poles
from ...spectra.self_energy import SelfEnergy
from .matrices import NOISE, packed, unpacked

_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Average:
    symmetric: np.ndarray  # packed orthonormal rows that span the symmetric Hermitian matrices
    channels: list[np.ndarray]
    representatives: list[int]  # for each channel, the first on which every symmetric matrix is the same

    @classmethod
    def of(cls, symmetric: np.ndarray, channels: list[np.ndarray]) -> "Average":
        blocks = [unpacked(symmetric)[:, own[:, None], own] for own in channels]

        def same(a: np.ndarray, b: np.ndarray) -> bool:
            return a.shape == b.shape and np.abs(a - b).max() < 10 * NOISE

        return cls(symmetric, channels, [[same(a, b) for a in blocks].index(True) for b in blocks])

    def __call__(self, matrices: np.ndarray) -> np.ndarray:
        """Of Hermitian matrices. Twins come out exactly equal, even if noise blurs the symmetries."""
        if any(own.size > 1 for own in self.channels):
            projection = unpacked(packed(matrices) @ self.symmetric.T @ self.symmetric)
            matrices = projection if np.iscomplexobj(matrices) else projection.real
        mean = np.zeros_like(matrices)
        for first in set(self.representatives):
            twins = [
                own for own, twin in zip(self.channels, self.representatives, strict=True) if twin == first
            ]
            block = np.mean([matrices[..., own[:, None], own] for own in twins], axis=0)
            for own in twins:
                mean[..., own[:, None], own] = block
        return mean

    def self_energy(self, sigma: SelfEnergy) -> SelfEnergy:
        """Residue by residue, which keeps Σ causal. Twins must have the same Σ already."""
        if all(own.size == 1 for own in self.channels):
            return sigma
        labels = np.column_stack([sigma.poles.energies, sigma.in_gap])
        distinct, places = np.unique(labels, axis=0, return_inverse=True)
        residues = np.zeros((len(distinct), *sigma.static.shape), sigma.poles.vectors.dtype)
        np.add.at(residues, places.ravel(), sigma.poles.residues)
        weights, axes = np.linalg.eigh(self(residues))
        pole, direction = np.nonzero(weights > _ROUNDING * weights[:, -1:])
        poles = Poles(distinct[pole, 0], axes[pole, :, direction].T * np.sqrt(weights[pole, direction]))
        return SelfEnergy(self(sigma.static), poles, distinct[pole, 1] > 0)
