"""The lowest eigenpairs of a sparse Hermitian matrix, from a good guess."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

_DENSE_SIZE = 160
_SUBSPACE = 28
_ITERATIONS = 400


class Eigenpairs(NamedTuple):
    energies: np.ndarray
    vectors: np.ndarray  # as columns
    residuals: np.ndarray  # |Hψ − Eψ| of each
    converged: bool


def lowest_eigenpairs(matrix: sparse.csr_array, guess: np.ndarray, tolerance: float) -> Eigenpairs:
    """As many eigenpairs as `guess` has columns, by block Davidson, to a residual norm of `tolerance`.

    SciPy's ARPACK takes no block of guesses and no preconditioner, and needs both for degenerate levels
    and for the many nearly equal matrices that selected CI produces.
    """
    size, count = guess.shape
    if size <= max(_DENSE_SIZE, 8 * count):
        values, vectors = linalg.eigh(matrix.toarray(), subset_by_index=(0, min(count, size) - 1))
        return Eigenpairs(values, vectors, np.zeros(values.size), True)
    diagonal = matrix.diagonal().real
    capacity = _SUBSPACE + 4 * count
    basis = np.empty((capacity, size), np.result_type(matrix.dtype, guess))
    images = np.empty_like(basis)
    projected = np.zeros((capacity, capacity), basis.dtype)
    used, fresh, stalled = 0, guess.T, False
    for _ in range(_ITERATIONS):
        before = used
        for vector in fresh:
            vector = vector / np.linalg.norm(vector)
            for _ in range(2):
                vector = vector - (basis[:used] @ vector.conj()).conj() @ basis[:used]
            if (norm := np.linalg.norm(vector)) > 1e-8:
                basis[used] = vector / norm
                images[used] = matrix @ basis[used]
                projected[used, : used + 1] = images[: used + 1] @ basis[used].conj()
                used += 1
        values, rotation = np.linalg.eigh(projected[:used, :used])
        vectors = rotation[:, :count].T @ basis[:used]
        residuals = rotation[:, :count].T @ images[:used] - values[:count, None] * vectors
        open_ = np.linalg.norm(residuals, axis=1) > tolerance
        # The preconditioner can lead back into the basis. A plain residual cannot, but for rounding.
        was_stalled, stalled = stalled, used == before
        if not open_.any() or (stalled and was_stalled):
            break
        gaps = 1.0 if stalled else np.maximum(np.abs(diagonal - values[:count, None]), 1e3 * tolerance)
        fresh = (residuals / gaps)[open_]
        if used + count > capacity:
            kept = 2 * count + 4
            basis[:kept], images[:kept] = (rotation[:, :kept].T @ x[:used] for x in (basis, images))
            projected[:kept, :kept], used = np.diag(values[:kept]), kept
    return Eigenpairs(values[:count], vectors.T, np.linalg.norm(residuals, axis=1), not open_.any())
