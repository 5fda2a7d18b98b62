"""Block Lanczos, which gives the poles of v† (z − H)⁻¹ v for a few vectors v. Vectors are rows here."""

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

# Over the largest element of H: a new direction that is shorter is rounding, so the Krylov space has closed.
_DEFLATION = 1e-8
# Over the largest eigenvalue of a Gram matrix: smaller ones are lost in its rounding.
_GRAM_ROUNDING = 1e-14
# The Gram matrix squares the condition number. If lengths differ by more than this, a second pass follows.
_ILL_CONDITIONED = 1e-2
# Up to this many numbers, all Lanczos vectors are kept and reorthogonalised, so that small spaces close.
_STORED_NUMBERS = 500_000
# With fewer matrix elements for each rank, sending the vectors costs more than it saves.
_ELEMENTS_PER_RANK = 1_000_000
_CACHED_ROWS = 100_000  # shorter vectors stay in the processor's cache, and prefetching only costs


class Krylov(NamedTuple):
    """The result of a Lanczos run: the eigenpairs of H within the Krylov space."""

    poles: Poles
    rotation: np.ndarray  # the state of each pole, as a column, in the Lanczos vectors
    basis: np.ndarray  # the Lanczos vectors in single precision, if they were kept

    def expanded(self, columns: np.ndarray) -> np.ndarray:
        """Return Σ_p columns[p, k] |p> on the configurations, for each k. |p> is the state of pole p."""
        coefficients = self.rotation @ columns
        unit = np.abs(coefficients).max(initial=0) or 1.0  # keeps them in the range of single precision
        scaled = (coefficients / unit).astype(self.basis.dtype)
        return unit * (self.basis.T @ scaled).astype(columns.dtype)


def lanczos(half: sparse.csr_array, start: np.ndarray, steps: int, keep_basis: bool = False) -> Krylov:
    """Find poles with the first 2 × `steps` moments of <start_i| (z − H)⁻¹ |start_j>, where H = half + half†.

    `keep_basis` stores the Lanczos vectors, which `Krylov.expanded` needs.

    In a large space orthogonality is left to decay: converged poles then appear several times, but they
    share their weight, and the function is unharmed.
    """
    # Equal lengths keep the relative cutoffs free of the unit of energy.
    lengths = np.maximum(np.linalg.norm(start, axis=1), np.finfo(float).tiny)[:, None]
    start = np.ascontiguousarray(start / lengths, np.result_type(half.dtype, start))
    shortest = _DEFLATION * np.abs(half.data).max(initial=0)
    with holding(_times, _rows_by_rank(half)) as products:

        def apply_h(block: np.ndarray) -> np.ndarray:
            return reduce(np.add, products(block))

        krylov = _recursion(apply_h, start, steps, shortest, keep_basis)
    return krylov._replace(poles=Poles(krylov.poles.energies, lengths * krylov.poles.vectors))


def _rows_by_rank(half: sparse.csr_array) -> list[sparse.csr_array]:
    """Split `half` by rows into a sum of matrices, one for each rank, with about equally many elements."""
    ranks = min(team_size(), 1 + half.nnz // _ELEMENTS_PER_RANK)
    first_rows = np.searchsorted(half.indptr, np.linspace(0, half.nnz, ranks + 1))
    parts = []
    for begin, end in itertools.pairwise(half.indptr[first_rows]):
        row_starts = half.indptr.clip(begin, end) - begin
        parts.append(
            sparse.csr_array((half.data[begin:end], half.indices[begin:end], row_starts), shape=half.shape)
        )
    return parts


def _times(half: sparse.csr_array, vectors: np.ndarray) -> np.ndarray:
    """Return (half + half†) times each of the vectors."""
    return _products(half.indptr, half.indices, half.data, vectors)


def _recursion(
    apply_h: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    steps: int,
    shortest: float,
    keep_basis: bool,
) -> Krylov:
    """Run the recursion H Q_n = Q_(n−1) B_n† + Q_n A_n + Q_(n+1) B_(n+1), and diagonalise the result.

    Q_n is `block`, A_n is `diagonal` and B_n is `coupling`. The formula has the vectors as columns, so the
    code is its transpose. Directions below `shortest` are dropped, which narrows the block.
    """
    block, amplitudes = _orthonormalise(start, 0.0)
    reorthogonalise = steps * start.size <= _STORED_NUMBERS
    all_blocks = block[:0]
    previous = block[:0]
    coupling = np.zeros((len(block), 0))

    capacity = steps * len(block)
    tridiagonal = np.zeros((capacity, capacity), block.dtype)  # only its lower half is filled and read
    single_precision = np.complex64 if np.iscomplexobj(block) else np.float32
    stored_length = start.shape[1] if keep_basis else 0
    basis = np.empty((capacity, stored_length), single_precision)
    used = 0
    for _ in range(steps):
        if len(block) == 0:
            break
        image = apply_h(block)
        image -= coupling.conj() @ previous
        diagonal = block.conj() @ image.T
        image -= diagonal.T @ block

        end = used + len(block)
        tridiagonal[used:end, used - len(previous) : end] = np.hstack([coupling, diagonal])
        basis[used:end] = block[:, :stored_length]
        used = end

        if reorthogonalise:
            all_blocks = np.vstack([all_blocks, block])
            image -= (image @ all_blocks.conj().T) @ all_blocks
        previous = block
        block, coupling = _orthonormalise(image, shortest)

    if used == 0:
        return Krylov(Poles.empty(len(start)), tridiagonal, basis)
    energies, rotation = linalg.eigh(tridiagonal[:used, :used], driver="evd")
    poles = Poles(energies, amplitudes.conj().T @ rotation[: len(amplitudes)])
    return Krylov(poles, rotation, basis[:used])


def _orthonormalise(vectors: np.ndarray, shortest: float) -> tuple[np.ndarray, np.ndarray]:
    """Return orthonormal rows q and R with vectors_j = Σ_i q_i R_ij, but for directions below `shortest`."""
    squared_lengths, axes = np.linalg.eigh(vectors.conj() @ vectors.T)
    keep = squared_lengths > max(shortest**2, _GRAM_ROUNDING * squared_lengths[-1])
    lengths = np.sqrt(squared_lengths[keep])
    axes = axes[:, keep]
    basis = (axes / lengths).T @ vectors
    factor = lengths[:, None] * axes.conj().T
    if keep.any() and lengths[0] < _ILL_CONDITIONED * lengths[-1]:
        basis, correction = _orthonormalise(basis, 0.0)
        factor = correction @ factor
    return basis, factor


@kernel()
def _products(starts: np.ndarray, columns: np.ndarray, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return (A + A†) times each vector, where A is given by the three arrays of the CSR format.

    Memory limits the speed, so one pass through A serves two vectors, x and y.
    """
    count, size = vectors.shape
    images = np.empty_like(vectors)
    last = np.uint64(columns.size - 1)
    work = np.empty((size, 4), vectors.dtype)  # x, y and their images, side by side in memory
    for first in range(0, count, 2):
        second = min(first + 1, count - 1)
        for row in range(size):
            work[row, 0], work[row, 1] = vectors[first, row], vectors[second, row]
            work[row, 2] = work[row, 3] = 0
        for row in range(size):
            x, y = work[row, 0], work[row, 1]
            x_sum = y_sum = 0 * x  # a zero of the vectors' type
            for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                if size > _CACHED_ROWS:
                    prefetch(work, 4 * columns[min(entry + np.uint64(2 * AHEAD), last)])
                column = np.uint32(
                    columns[entry]
                )  # unsigned, so that Numba skips its test for a negative index
                value = values[entry]
                x_sum += value * work[column, 0]
                y_sum += value * work[column, 1]
                work[column, 2] += np.conj(value) * x
                work[column, 3] += np.conj(value) * y
            work[row, 2] += x_sum
            work[row, 3] += y_sum
        for row in range(size):
            images[first, row], images[second, row] = work[row, 2], work[row, 3]
    return images
