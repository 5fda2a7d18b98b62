"""Block Lanczos: the poles of v† (z − H)⁻¹ v for a few vectors v. Vectors are rows here."""

import numpy as np
from scipy import linalg, sparse

from ..spectra.poles import Poles

# A new direction this much shorter than the norm of H is rounding: the Krylov space has closed.
_DEFLATION = 1e-8
# Up to this many numbers, all Lanczos vectors are kept and reorthogonalised, so that small spaces close.
_STORED_NUMBERS = 500_000


def lanczos_poles(matrix: sparse.csr_array, start: np.ndarray, steps: int) -> Poles:
    """Poles whose first 2 × `steps` moments are those of <start_i| (z − matrix)⁻¹ |start_j>.

    In a large space orthogonality is left to decay: converged poles then appear several times, but they
    share their weight, and the function is unharmed.
    """
    shortest = _DEFLATION * np.abs(matrix.data).max(initial=0)
    block, amplitudes = _orthonormalise(start.astype(np.result_type(matrix.dtype, start)), 0.0)
    keep_all = steps * start.size <= _STORED_NUMBERS
    history, previous, back = block[:0], block[:0], np.zeros((len(block), 0))
    tridiagonal = np.zeros((steps * len(block),) * 2, block.dtype)
    used = 0
    for _ in range(steps):
        if not (width := len(block)):
            break
        image = np.stack([matrix @ vector for vector in block])  # faster than SciPy's product with a block
        image -= back.conj() @ previous
        diagonal = block.conj() @ image.T
        image -= diagonal.T @ block
        tridiagonal[used : used + width, used - len(previous) : used + width] = np.hstack([back, diagonal])
        used += width
        if keep_all:
            history = np.vstack([history, block])
            image -= (image @ history.conj().T) @ history
        previous = block
        block, back = _orthonormalise(image, shortest)
    if not used:
        return Poles.empty(len(start))
    energies, vectors = linalg.eigh(tridiagonal[:used, :used], driver="evd")
    return Poles(energies, amplitudes.conj().T @ vectors[: len(amplitudes)])


def _orthonormalise(vectors: np.ndarray, shortest: float) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal q and R with vectors_j = Σ_i q_i R_ij, without the directions below `shortest`."""
    values, axes = np.linalg.eigh(vectors.conj() @ vectors.T)
    keep = values > max(shortest**2, 1e-14 * values[-1])
    lengths, axes = np.sqrt(values[keep]), axes[:, keep]
    basis, factor = (axes / lengths).T @ vectors, lengths[:, None] * axes.conj().T
    if keep.any() and lengths[0] < 1e-2 * lengths[-1]:  # the Gram matrix squares the condition number
        basis, correction = _orthonormalise(basis, 0.0)
        factor = correction @ factor
    return basis, factor
