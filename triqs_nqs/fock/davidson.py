"""The lowest eigenpairs of a sparse Hermitian matrix, from a good guess."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

_DENSE_SIZE = 160  # a matrix with at most this many rows is diagonalised directly
_SUBSPACE = 28  # the basis is restarted when it would exceed this many vectors, plus four for each eigenpair
_ITERATIONS = 400  # after these the solver gives up, and says so
_DEPENDENT = 1e-8  # a unit vector with no more than this outside the basis adds only rounding to it
_SMALLEST_GAP = 1e3  # over the tolerance: keeps the preconditioner finite where H_ii is close to E


class Eigenpairs(NamedTuple):
    """The lowest eigenvalues in rising order, with their eigenvectors and how well these are converged."""

    energies: np.ndarray
    vectors: np.ndarray  # as columns
    residuals: np.ndarray  # |Hψ − Eψ| of each
    converged: bool


def lowest_eigenpairs(matrix: sparse.csr_array, guess: np.ndarray, tolerance: float) -> Eigenpairs:
    """Find as many eigenpairs as `guess` has columns, by block Davidson, to |Hψ − Eψ| ≤ `tolerance`.

    Each iteration diagonalises H in a small basis, and adds the correction r_i / |H_ii − E| for each residual
    r = Hψ − Eψ that is still too large.

    SciPy's ARPACK takes no block of guesses and no preconditioner. Both are needed for degenerate levels,
    and for the many nearly equal matrices that selected CI produces.
    """
    size, count = guess.shape
    if size <= max(_DENSE_SIZE, 8 * count):
        energies, vectors = linalg.eigh(matrix.toarray(), subset_by_index=(0, min(count, size) - 1))
        return Eigenpairs(energies, vectors, np.zeros(energies.size), converged=True)

    diagonal = matrix.diagonal().real
    capacity = _SUBSPACE + 4 * count
    space = _SearchSpace(matrix, capacity, np.result_type(matrix.dtype, guess))
    corrections = guess.T
    stalled = False
    for _ in range(_ITERATIONS):
        used_before = space.used
        for correction in corrections:
            space.add(correction)
        used = space.used
        energies, rotation = np.linalg.eigh(space.projected[:used, :used])
        vectors = rotation[:, :count].T @ space.basis[:used]
        residuals = rotation[:, :count].T @ space.images[:used] - energies[:count, None] * vectors
        unconverged = np.linalg.norm(residuals, axis=1) > tolerance

        # The preconditioner can lead back into the basis. A plain residual cannot, but for rounding.
        was_stalled = stalled
        stalled = used == used_before
        if not unconverged.any() or (stalled and was_stalled):
            break
        if stalled:
            corrections = residuals[unconverged]
        else:
            gaps = np.maximum(np.abs(diagonal - energies[:count, None]), _SMALLEST_GAP * tolerance)
            corrections = (residuals / gaps)[unconverged]
        if used + count > capacity:
            space.restart(energies, rotation, kept=2 * count + 4)
    return Eigenpairs(energies[:count], vectors.T, np.linalg.norm(residuals, axis=1), not unconverged.any())


class _SearchSpace:
    """The orthonormal basis in which Davidson's method diagonalises H. The first `used` rows are valid."""

    def __init__(self, matrix: sparse.csr_array, capacity: int, dtype: np.dtype) -> None:
        self.matrix = matrix
        self.basis = np.empty((capacity, matrix.shape[0]), dtype)
        self.images = np.empty_like(self.basis)  # H times each basis vector
        self.projected = np.zeros((capacity, capacity), dtype)  # the lower triangle of H in the basis
        self.used = 0

    def add(self, vector: np.ndarray) -> None:
        """Add the part of the vector that is orthogonal to the basis, unless that is only rounding."""
        used = self.used
        vector = vector / np.linalg.norm(vector)
        for _ in range(2):  # the second pass of Gram–Schmidt removes the rounding of the first
            overlaps = (self.basis[:used] @ vector.conj()).conj()
            vector = vector - overlaps @ self.basis[:used]
        norm = np.linalg.norm(vector)
        if norm > _DEPENDENT:
            self.basis[used] = vector / norm
            self.images[used] = self.matrix @ self.basis[used]
            self.projected[used, : used + 1] = self.images[: used + 1] @ self.basis[used].conj()
            self.used += 1

    def restart(self, energies: np.ndarray, rotation: np.ndarray, kept: int) -> None:
        """Shrink the basis to the `kept` lowest eigenvectors of H in it, the columns of `rotation`."""
        self.basis[:kept] = rotation[:, :kept].T @ self.basis[: self.used]
        self.images[:kept] = rotation[:, :kept].T @ self.images[: self.used]
        self.projected[:kept, :kept] = np.diag(energies[:kept])
        self.used = kept
