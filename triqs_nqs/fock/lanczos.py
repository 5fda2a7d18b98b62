"""Block Lanczos: the poles of v† (z − H)⁻¹ v for a few vectors v. Vectors are rows here."""

import itertools
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..spectra.poles import Poles
from ..support.compilation import kernel
from ..support.team import holding, team_size
from .instructions import AHEAD, prefetch

# A new direction this much shorter than the norm of H is rounding: the Krylov space has closed.
_DEFLATION = 1e-8
# Up to this many numbers, all Lanczos vectors are kept and reorthogonalised, so that small spaces close.
_STORED_NUMBERS = 500_000
# With fewer matrix elements for each rank, sending the vectors costs more than it saves.
_ELEMENTS_PER_RANK = 1_000_000
_CACHED_ROWS = 100_000  # shorter vectors stay in the processor's cache, and prefetching only costs


class Krylov(NamedTuple):
    poles: Poles
    rotation: np.ndarray  # the state of each pole, as a column, in the Lanczos vectors
    basis: np.ndarray  # the Lanczos vectors in single precision, if they were kept

    def expanded(self, columns: np.ndarray) -> np.ndarray:
        """Combinations of the poles' states, on the configurations."""
        coefficients = self.rotation @ columns
        unit = np.abs(coefficients).max(initial=0) or 1.0
        return unit * (self.basis.T @ (coefficients / unit).astype(self.basis.dtype)).astype(columns.dtype)


def lanczos(half: sparse.csr_array, start: np.ndarray, steps: int, keep_basis: bool = False) -> Krylov:
    """Poles whose first 2 × `steps` moments are those of <start_i| (z − H)⁻¹ |start_j>, H = half + half†.

    In a large space orthogonality is left to decay: converged poles then appear several times, but they
    share their weight, and the function is unharmed.
    """
    # Equal lengths keep the relative cutoffs free of the unit of energy.
    lengths = np.maximum(np.linalg.norm(start, axis=1), np.finfo(float).tiny)[:, None]
    start = np.ascontiguousarray(start / lengths, np.result_type(half.dtype, start))
    shortest = _DEFLATION * np.abs(half.data).max(initial=0)
    with holding(_times, _rows_by_rank(half)) as products:
        found = _recursion(lambda block: reduce(np.add, products(block)), start, steps, shortest, keep_basis)
    return found._replace(poles=Poles(found.poles.energies, lengths * found.poles.vectors))


def _rows_by_rank(half: sparse.csr_array) -> list[sparse.csr_array]:
    """Matrices that sum to `half`, each with some of its rows and an equal share of its elements."""
    count = min(team_size(), 1 + half.nnz // _ELEMENTS_PER_RANK)
    cuts = half.indptr[np.searchsorted(half.indptr, np.linspace(0, half.nnz, count + 1))]
    return [
        sparse.csr_array((half.data[a:b], half.indices[a:b], half.indptr.clip(a, b) - a), shape=half.shape)
        for a, b in itertools.pairwise(cuts)
    ]


def _times(half: sparse.csr_array, vectors: np.ndarray) -> np.ndarray:
    return _products(half.indptr, half.indices, half.data, vectors)


def _recursion(
    apply: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    steps: int,
    shortest: float,
    keep_basis: bool,
) -> Krylov:
    block, amplitudes = _orthonormalise(start, 0.0)
    keep_all = steps * start.size <= _STORED_NUMBERS
    history, previous, back = block[:0], block[:0], np.zeros((len(block), 0))
    tridiagonal = np.zeros((steps * len(block),) * 2, block.dtype)
    single = np.complex64 if np.iscomplexobj(block) else np.float32
    basis, used = np.empty((len(tridiagonal), start.shape[1] if keep_basis else 0), single), 0
    for _ in range(steps):
        if not (width := len(block)):
            break
        image = apply(block)
        image -= back.conj() @ previous
        diagonal = block.conj() @ image.T
        image -= diagonal.T @ block
        tridiagonal[used : used + width, used - len(previous) : used + width] = np.hstack([back, diagonal])
        basis[used : used + width] = block[:, : basis.shape[1]]
        used += width
        if keep_all:
            history = np.vstack([history, block])
            image -= (image @ history.conj().T) @ history
        previous = block
        block, back = _orthonormalise(image, shortest)
    if not used:
        return Krylov(Poles.empty(len(start)), tridiagonal, basis)
    energies, vectors = linalg.eigh(tridiagonal[:used, :used], driver="evd")
    return Krylov(Poles(energies, amplitudes.conj().T @ vectors[: len(amplitudes)]), vectors, basis[:used])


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


@kernel()
def _products(starts: np.ndarray, columns: np.ndarray, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """(A + A†) times each vector, for A in CSR form. Memory limits the speed, so a pass serves two."""
    count, size = vectors.shape
    images, last = np.empty_like(vectors), np.uint64(columns.size - 1)
    work = np.empty((size, 4), vectors.dtype)  # two vectors and their sums, side by side in memory
    for first in range(0, count, 2):
        second = min(first + 1, count - 1)
        for row in range(size):
            work[row, 0], work[row, 1] = vectors[first, row], vectors[second, row]
            work[row, 2] = work[row, 3] = 0
        for row in range(size):
            own_one, own_other = work[row, 0], work[row, 1]
            one = other = 0 * own_one
            for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                if size > _CACHED_ROWS:
                    prefetch(work, 4 * columns[min(entry + np.uint64(2 * AHEAD), last)])
                column, value = np.uint32(columns[entry]), values[entry]  # unsigned: no wrap-around check
                one += value * work[column, 0]
                other += value * work[column, 1]
                work[column, 2] += np.conj(value) * own_one
                work[column, 3] += np.conj(value) * own_other
            work[row, 2] += one
            work[row, 3] += other
        for row in range(size):
            images[first, row], images[second, row] = work[row, 2], work[row, 3]
    return images
