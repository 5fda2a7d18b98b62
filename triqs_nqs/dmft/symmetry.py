"""Symmetries of the orbitals that hold up to noise, as in a Wannier Hamiltonian, and are then made exact."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

_NOISE = 1e-3  # over the half-bandwidth; smaller deviations from a symmetry are taken for noise


@dataclass(frozen=True, eq=False)
class LatticeSymmetry:
    """Which elements of a local matrix are equal, and which vanish."""

    classes: np.ndarray  # (n, n): equal elements have the same number
    linked: np.ndarray  # (n, n): False where the element vanishes

    @classmethod
    def of(cls, samples: np.ndarray, half_bandwidth: float) -> "LatticeSymmetry":
        """Find the symmetry that a stack of matrices, in units of energy, has up to noise.

        The candidates are a block structure, the permutations of the orbitals, and transposition.
        """
        size = samples.shape[1]
        noise = _NOISE * half_bandwidth
        _, block_of = connected_components(np.abs(samples).max(axis=0) > noise, directed=False)
        linked = block_of[:, None] == block_of
        # The matrix elements are numbered, and each candidate is the matrix of the numbers of their images.
        elements = np.arange(size**2).reshape(size, size)
        images = [elements[np.ix_(order, order)] for order in itertools.permutations(range(size))]
        flat_samples = samples.reshape(len(samples), -1)
        equal = np.zeros((size**2, size**2), bool)
        for image in (*images, elements.T):
            keeps_blocks = (linked.ravel()[image] == linked).all()
            if keeps_blocks and np.abs(flat_samples[:, image] - samples).max() <= noise:
                equal[elements, image] = True
        _, classes = connected_components(equal, directed=False)
        return cls(classes.reshape(size, size), linked)

    def __call__(self, matrices: np.ndarray) -> np.ndarray:
        """Return the symmetric part. It is a mean over a group, so a causal function stays causal."""
        symmetric = np.zeros_like(matrices)
        for label in np.unique(self.classes[self.linked]):
            members = self.classes == label
            symmetric[..., members] = matrices[..., members].mean(axis=-1, keepdims=True)
        return symmetric

    @property
    def is_scalar(self) -> bool:
        """Whether every local matrix is a multiple of 1."""
        return np.unique(self.classes[self.linked]).size == 1

    def __str__(self) -> str:
        def groups(labels: np.ndarray) -> list[str]:
            members = (np.flatnonzero(labels == label) for label in np.unique(labels))
            return [", ".join(map(str, orbitals)) for orbitals in members if orbitals.size > 1]

        equivalent = groups(self.classes.diagonal())
        mixed = groups(self.linked.argmax(axis=0))
        return (
            f"Equivalent orbitals: {'; '.join(equivalent) or 'none'}. "
            f"Off-diagonal elements: {'among orbitals ' + '; '.join(mixed) if mixed else 'none'}. "
            f"Levels and Δ are symmetrised accordingly, which removes deviations below {_NOISE:g} "
            "half-bandwidths."
        )


def probes(centre: float, half_bandwidth: float) -> np.ndarray:
    """Return complex energies across a band, at which Δ tells orbitals apart."""
    return centre + half_bandwidth * (np.linspace(-1.5, 1.5, 7) + 0.5j)
