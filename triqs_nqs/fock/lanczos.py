"""Block Lanczos, which gives the poles of v† (z − H)⁻¹ v for a few vectors v. Vectors are rows here."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..spectra.poles import Poles
from ..support.compilation import kernel
from ..support.crew import Crew
from .hamiltonian import Hamiltonian
from .matrix import Rows

# Over the largest element of H: a new direction that is shorter is rounding, so the Krylov space has closed.
_DEFLATION = 1e-8
# Over the largest eigenvalue of a Gram matrix: smaller ones are lost in its rounding.
_GRAM_ROUNDING = 1e-14
# The Gram matrix squares the condition number. If lengths differ by more than this, a second pass follows.
_ILL_CONDITIONED = 1e-2
# Up to this many numbers, all Lanczos vectors are kept and reorthogonalised, so that small spaces close.
_STORED_NUMBERS = 500_000
_STRETCH = 512  # entries of each vector, which together stay in the first-level cache
# The states that are expanded on the configurations only rank them, and this many steps suffice for that.
EXPANDED_STEPS = 48

# It is given the poles p of a run, and returns columns c. They stand for the states Σ_p c_p |p>.
Combination = Callable[[Poles], np.ndarray]


class Krylov(NamedTuple):
    """H within a Krylov space."""

    tridiagonal: np.ndarray  # in the Lanczos vectors; only its lower half is filled
    amplitudes: np.ndarray  # of the start vectors, as columns, on the first Lanczos vectors
    basis: np.ndarray  # this member's share of the first Lanczos vectors, in single precision

    def eigenstates(self, count: int | None = None) -> tuple[Poles, np.ndarray]:
        """Return the poles from the first `count` Lanczos vectors, and the state of each as a column."""
        matrix = self.tridiagonal[:count, :count]
        if not matrix.size:
            return Poles.empty(self.amplitudes.shape[1]), matrix
        energies, rotation = linalg.eigh(matrix, driver="evd")
        return Poles(energies, self.amplitudes.conj().T @ rotation[: len(self.amplitudes)]), rotation


class Run(NamedTuple):
    """What one member has of the outcome of `lanczos`."""

    poles: Poles | None  # only the first member has them
    places: np.ndarray  # of its rows in the set
    states: np.ndarray  # those of the `combination`, as columns on its rows, up to a common factor


def lanczos(
    crew: Crew,
    h: Hamiltonian,
    configurations: np.ndarray,
    origin: float,
    start: np.ndarray,
    steps: int,
    combination: Combination | None = None,
) -> Run:
    """Find poles with the first 2 × `steps` moments of <start_i| (z − H + origin)⁻¹ |start_j>.

    It is collective, and the arrays are whole. `start` is given on the first configurations, and is zero on
    the rest.
    """
    rows = Rows.of(crew, h, configurations, origin)
    has_start = rows.places < start.shape[1]
    share = np.zeros((len(start), rows.places.size), np.result_type(h.dtype, start))
    share[:, has_start] = start[:, rows.places[has_start]]
    largest_element = crew.gathered(max(np.abs(rows.diagonal).max(initial=0), np.abs(rows.values).max()), max)
    reorthogonalise = steps * len(start) * rows.size <= _STORED_NUMBERS
    stored_steps = min(steps, EXPANDED_STEPS) if combination else 0
    krylov = recursion(
        crew, rows.multiply, share, steps, _DEFLATION * largest_element, reorthogonalise, stored_steps
    )

    def coefficients() -> np.ndarray:
        if combination is None or not len(krylov.basis):
            return np.zeros((len(krylov.basis), 0), krylov.basis.dtype)
        poles, rotation = krylov.eigenstates(len(krylov.basis))
        columns = rotation @ combination(poles)
        unit = np.abs(columns).max(initial=0) or 1.0  # keeps them in the range of single precision
        return (columns / unit).astype(krylov.basis.dtype)

    states = krylov.basis.T @ crew.decided(coefficients)
    return Run(krylov.eigenstates()[0] if crew.index == 0 else None, rows.places, states)


def recursion(
    crew: Crew,
    apply_h: Callable[[np.ndarray, np.ndarray], None],
    start: np.ndarray,
    steps: int,
    shortest: float,
    reorthogonalise: bool,
    stored_steps: int = 0,
) -> Krylov:
    """Run the recursion H Q_n = Q_(n−1) B_n† + Q_n A_n + Q_(n+1) B_(n+1), on each member's share of the rows.

    Q_n is `block`, A_n is `diagonal` and B_n is `coupling`. The formula has the vectors as columns, so the
    code is its transpose. Directions below `shortest` are dropped, which narrows the block.

    Without `reorthogonalise`, orthogonality is left to decay: converged poles then appear several times, but
    they share their weight, and the function is unharmed.
    """
    # Equal lengths keep the relative cutoffs free of the unit of energy.
    lengths = np.maximum(np.sqrt(crew.sum(np.sum(np.abs(start) ** 2, axis=1))), np.finfo(float).tiny)
    block, amplitudes = _orthonormalise(crew, start / lengths[:, None], 0.0, np.empty_like(start))
    previous = block[:0]
    coupling = np.zeros((len(block), 0))

    capacity = steps * len(block)
    tridiagonal = np.zeros((capacity, capacity), block.dtype)
    single_precision = np.complex64 if np.iscomplexobj(block) else np.float32
    basis = np.empty((stored_steps * len(block), start.shape[1]), single_precision)
    all_blocks = np.empty((capacity * reorthogonalise, start.shape[1]), block.dtype)
    # These are used again and again, since fresh memory is slow. The blocks take turns in the last two.
    images, *buffers = np.empty((3, *block.shape), block.dtype)
    used = stored = 0
    for step in range(steps):
        if len(block) == 0:
            break
        image = images[: len(block)]
        apply_h(block, image)
        _subtract(image, coupling.conj(), previous)
        diagonal = crew.sum(_overlaps(block, image))
        _subtract(image, diagonal.T, block)

        end = used + len(block)
        tridiagonal[used:end, used - len(previous) : end] = np.hstack([coupling, diagonal])
        if step < stored_steps:
            basis[used:end] = block
            stored = end
        if reorthogonalise:
            all_blocks[used:end] = block
            image -= crew.sum(image.conj() @ all_blocks[:end].T).conj() @ all_blocks[:end]
        used = end
        previous = block
        block, coupling = _orthonormalise(crew, image, shortest, buffers[step % 2])
    return Krylov(tridiagonal[:used, :used], amplitudes * lengths, basis[:stored])


def _orthonormalise(
    crew: Crew, vectors: np.ndarray, shortest: float, room: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return orthonormal rows q and R with vectors_j = Σ_i q_i R_ij, but for directions below `shortest`.

    q is written to `room`.
    """
    squared_lengths, axes = crew.sum(_overlaps(vectors, vectors), np.linalg.eigh)
    keep = squared_lengths > max(shortest**2, _GRAM_ROUNDING * squared_lengths[-1])
    lengths = np.sqrt(squared_lengths[keep])
    axes = axes[:, keep]
    basis = room[: lengths.size]
    basis[:] = 0
    _subtract(basis, -(axes / lengths).T, vectors)
    factor = lengths[:, None] * axes.conj().T
    if keep.any() and lengths[0] < _ILL_CONDITIONED * lengths[-1]:
        basis, correction = _orthonormalise(crew, basis.copy(), 0.0, room)
        factor = correction @ factor
    return basis, factor


def _subtract(vectors: np.ndarray, coefficients: np.ndarray, others: np.ndarray) -> None:
    """Subtract coefficients @ others from the vectors, in place."""
    _subtract_by_stretches(vectors, np.ascontiguousarray(coefficients, vectors.dtype), others)


# BLAS is slow at products with so few rows. These two go through all vectors stretch by stretch, so that each
# is read from memory once.
@kernel(allocates=False, fastmath={"contract"})
def _subtract_by_stretches(vectors: np.ndarray, coefficients: np.ndarray, others: np.ndarray) -> None:
    for first in range(0, vectors.shape[1], _STRETCH):
        for i in range(len(vectors)):
            target = vectors[i, first : first + _STRETCH]
            for j in range(len(others)):
                factor, source = coefficients[i, j], others[j, first : first + _STRETCH]
                for row in range(target.size):
                    target[row] -= factor * source[row]


@kernel(fastmath={"contract", "reassoc"})
def _overlaps(bras: np.ndarray, kets: np.ndarray) -> np.ndarray:
    """Return the matrix of <bra_i|ket_j>."""
    overlaps = np.zeros((len(bras), len(kets)), kets.dtype)
    for first in range(0, kets.shape[1], _STRETCH):
        for i in range(len(bras)):
            bra = bras[i, first : first + _STRETCH]
            for j in range(len(kets)):
                ket = kets[j, first : first + _STRETCH]
                total = overlaps[i, j]
                for row in range(ket.size):
                    total += np.conj(bra[row]) * ket[row]
                overlaps[i, j] = total
    return overlaps
