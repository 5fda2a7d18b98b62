"""The lowest eigenpairs of a sparse Hermitian matrix, from a good guess."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..support.crew import Crew, together
from .hamiltonian import Hamiltonian
from .matrix import Rows, in_given_order, sparse_matrix

_DENSE_SIZE = 160  # a matrix with at most this many rows is diagonalised directly
# The basis is restarted when it would exceed this many vectors, plus four for each eigenpair. A small basis
# needs a few more iterations, but in a large set each vector costs much memory, and time to orthogonalise.
_SUBSPACE = 28
_LEAN_SUBSPACE = 4
_LEAN_FROM = 20_000  # rows
_ITERATIONS = 400  # after these the solver gives up, and says so
_DEPENDENT = 1e-8  # a unit vector with no more than this outside the basis adds only rounding to it
_CANCELLED = 0.3  # of its squared length; a vector that keeps more is orthogonal after one pass
_SMALLEST_GAP = 1e3  # over the tolerance: keeps the preconditioner finite where H_ii is close to E


class Eigenpairs(NamedTuple):
    """The lowest eigenvalues in rising order, with their eigenvectors and how well these are converged."""

    energies: np.ndarray
    vectors: np.ndarray  # as columns
    residuals: np.ndarray  # |Hψ − Eψ| of each
    converged: bool


def lowest_eigenpairs(
    h: Hamiltonian, configurations: np.ndarray, guess: np.ndarray, tolerance: float
) -> Eigenpairs:
    """Find as many eigenpairs as `guess` has columns, by block Davidson, to |Hψ − Eψ| ≤ `tolerance`.

    Each iteration diagonalises H in a small basis, and adds the correction r_i / |H_ii − E| for each residual
    r = Hψ − Eψ that is still too large.

    SciPy's ARPACK takes no block of guesses and no preconditioner. Both are needed for degenerate levels,
    and for the many nearly equal matrices that selected CI produces.
    """
    size, count = guess.shape
    if size <= max(_DENSE_SIZE, 8 * count):
        matrix = sparse_matrix(h, configurations).toarray()
        energies, vectors = linalg.eigh(matrix, subset_by_index=(0, min(count, size) - 1))
        return Eigenpairs(energies, vectors, np.zeros(energies.size), converged=True)
    places, shares = zip(*together(partial(_in_set, h, configurations, guess, tolerance), size), strict=True)
    return shares[0]._replace(vectors=in_given_order(list(places), [share.vectors for share in shares]))


def improved_eigenpairs(
    times: Callable[[np.ndarray], np.ndarray],
    diagonal: np.ndarray,
    guess: np.ndarray,
    tolerance: float,
    smallest_gap: float,
    iterations: int,
) -> Eigenpairs:
    """Improve a guess by at most that many iterations, for any Hermitian map of a vector.

    The preconditioner divides by the distance of the `diagonal` from E, or by `smallest_gap` if that is more.
    """
    return _iterate(_Map(times, diagonal), guess, tolerance, smallest_gap, iterations)


class _Map:
    """A linear map, with what the iteration needs of `Rows`."""

    def __init__(self, times: Callable[[np.ndarray], np.ndarray], diagonal: np.ndarray) -> None:
        self.times, self.diagonal = times, diagonal
        self.crew = Crew()
        self.size = diagonal.size

    def multiply(self, vectors: np.ndarray, images: np.ndarray) -> None:
        images[0] = self.times(vectors[0])


def _in_set(
    h: Hamiltonian, configurations: np.ndarray, guess: np.ndarray, tolerance: float, crew: Crew
) -> tuple[np.ndarray, Eigenpairs]:
    """Do one member's part. Return the places of its rows, and its share of the eigenpairs."""
    rows = Rows.of(crew, h, configurations)
    guess = guess[rows.places].astype(np.result_type(h.dtype, guess), copy=False)
    return rows.places, _iterate(rows, guess, tolerance, _SMALLEST_GAP * tolerance, _ITERATIONS)


def _iterate(
    rows: Rows | _Map, guess: np.ndarray, tolerance: float, smallest_gap: float, iterations: int
) -> Eigenpairs:
    crew = rows.crew
    count = guess.shape[1]
    capacity = (_SUBSPACE if rows.size < _LEAN_FROM else _LEAN_SUBSPACE) + 4 * count
    space = _SearchSpace(rows, capacity, guess.dtype)
    corrections = guess.T
    earlier = np.zeros((0, count))  # the eigenvectors of the last iteration, in the basis
    stalled = False
    for _ in range(iterations):
        used_before = space.used
        for correction in corrections:
            space.add(correction)
        used = space.used
        energies, rotation = crew.sum(space.projected[:used, :used], np.linalg.eigh)
        vectors = rotation[:, :count].T @ space.basis[:used]
        residuals = rotation[:, :count].T @ space.images[:used]
        residuals -= energies[:count, None] * vectors
        norms = np.sqrt(crew.sum(np.array([np.vdot(residual, residual).real for residual in residuals])))
        unconverged = norms > tolerance

        # The preconditioner can lead back into the basis. A plain residual cannot, but for rounding.
        was_stalled = stalled
        stalled = used == used_before
        if not unconverged.any() or (stalled and was_stalled):
            break
        corrections = residuals[unconverged]
        if not stalled:
            gaps = np.abs(rows.diagonal - energies[:count][unconverged, None])
            corrections /= np.maximum(gaps, smallest_gap, out=gaps)
        if used + count > capacity:
            # With the last eigenvectors in the new basis, a restart costs hardly any convergence.
            last = np.pad(earlier, ((0, used - len(earlier)), (0, 0)))
            kept = np.hstack([rotation[:, : count + capacity // 8], last])
            space.restart(crew.decided(partial(np.linalg.qr, kept)).Q)
            rotation = np.eye(space.used)
        earlier = rotation[:, :count]
    return Eigenpairs(energies[:count], vectors.T, norms, not unconverged.any())


class _SearchSpace:
    """A member's share of the orthonormal basis of the search. The first `used` rows are valid."""

    def __init__(self, rows: Rows | _Map, capacity: int, dtype: np.dtype) -> None:
        self.rows = rows
        self.basis = np.empty((capacity, rows.diagonal.size), dtype)
        self.images = np.empty_like(self.basis)  # H times each basis vector
        self.projected = np.zeros((capacity, capacity), dtype)  # H in the basis, if summed over the members
        self.used = 0

    def add(self, vector: np.ndarray) -> None:
        """Add the part of the vector that is orthogonal to the basis, unless that is only rounding."""
        crew = self.rows.crew
        used = self.used
        new = self.basis[used]
        new[:] = vector
        overlaps = crew.sum(self.basis[: used + 1] @ new.conj()).conj()
        first_square = square = overlaps[used].real
        for _ in range(2):  # a second pass of Gram–Schmidt removes the rounding if the first cancelled much
            new -= overlaps[:used] @ self.basis[:used]
            square, square_before = square - np.sum(np.abs(overlaps[:used]) ** 2), square
            if square > _CANCELLED * square_before:
                break
            overlaps = crew.sum(self.basis[: used + 1] @ new.conj()).conj()
            square = overlaps[used].real
        if square > _DEPENDENT**2 * first_square:
            new /= np.sqrt(square)
            self.rows.multiply(new[None], self.images[used : used + 1])
            self.projected[used, : used + 1] = self.images[: used + 1] @ new.conj()
            self.projected[:used, used] = self.projected[used, :used].conj()
            self.used += 1

    def restart(self, columns: np.ndarray) -> None:
        """Shrink the basis to these orthonormal combinations of it."""
        used, kept = columns.shape
        self.basis[:kept] = columns.T @ self.basis[:used]
        self.images[:kept] = columns.T @ self.images[:used]
        self.projected[:kept, :kept] = columns.conj().T @ self.projected[:used, :used] @ columns
        self.used = kept
