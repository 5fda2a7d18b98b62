"""Rotations that bring the interaction, or the one-body terms, as near to diagonal as they can."""

import numpy as np

from ...support.compilation import kernel
from ...support.hermitian import conjugate_transpose
from .matrices import NOISE, exp_i, packed

# Any rotation is exact, so a search that stops at one of these caps costs only time in the solve.
_SWEEPS = 300
_NEWTON_STEPS = 40

# Angles, in radians.
_LONGEST_STEP = 0.4  # of Newton's method, whose quadratic model holds only for small angles
_NEWTON_CONVERGED = 1e-10  # far below the noise
_SWEEP_CONVERGED = 1e-13  # near rounding, so that the terms that should vanish do


def most_diagonal(two_body: np.ndarray, spaces: list[np.ndarray]) -> np.ndarray:
    """Return a basis in which Σ_ij |U_ijij|² has a local maximum, by Jacobi sweeps over pairs of orbitals.

    The search starts from the columns of `spaces`, and mixes only columns of the same space.
    """
    basis = np.hstack(spaces).astype(complex)
    space_of_column = np.repeat(np.arange(len(spaces)), [space.shape[1] for space in spaces])
    pairs = np.ascontiguousarray(np.argwhere(np.triu(space_of_column[:, None] == space_of_column, 1)))
    if not pairs.size or not two_body.any():
        return basis
    for factor in (basis.conj(), basis.conj(), basis, basis):  # each rotates the first index and puts it last
        two_body = np.tensordot(two_body, factor, axes=(0, 0))
    two_body = np.ascontiguousarray(two_body / np.abs(two_body).max())
    basis = np.ascontiguousarray(basis)
    for _ in range(_SWEEPS):
        largest_angle = _sweep(two_body, basis, pairs)
        if largest_angle < _SWEEP_CONVERGED:
            break
    return basis


def most_diagonal_along(matrices: np.ndarray, generators: np.ndarray) -> np.ndarray:
    """Return a unitary u at which Σ |(u† M u)_ii|², summed over the `matrices` M, has a local maximum.

    It is sought by Newton's method in the group of the exp(iX), where X is a real sum of the `generators`.
    """
    rotation = np.eye(matrices.shape[1])
    for _ in range(_NEWTON_STEPS):
        angles = _newton_step(conjugate_transpose(rotation) @ matrices @ rotation, generators)
        length = float(np.linalg.norm(angles))
        if length < _NEWTON_CONVERGED:
            break
        angles = angles * min(1, _LONGEST_STEP / length)
        rotation = rotation @ exp_i(np.tensordot(angles, generators, axes=1))
    return rotation


def _newton_step(matrices: np.ndarray, generators: np.ndarray) -> np.ndarray:
    """Return the angle along each generator X of a step that raises Σ |M_ii|². M changes as i [M, X].

    The step divides by the magnitudes of the curvatures, so it goes uphill near a saddle too.
    """
    identity = np.eye(matrices.shape[1])
    stacked = generators[:, None]

    def derivatives(hermitian: np.ndarray) -> np.ndarray:
        return 1j * (hermitian @ stacked - stacked @ hermitian)

    def by_generator(hermitian: np.ndarray) -> np.ndarray:
        return packed(hermitian).reshape(len(generators), -1)

    changes = derivatives(matrices)
    change = by_generator(changes)
    diagonal_of_change = by_generator(changes * identity)
    change_of_diagonal = by_generator(derivatives(matrices * identity))
    second_order = (change @ change_of_diagonal.T + change_of_diagonal @ change.T) / 2
    curvatures, axes = np.linalg.eigh(diagonal_of_change @ diagonal_of_change.T - second_order)
    gradient = diagonal_of_change @ packed(matrices).ravel()
    return axes @ (gradient @ axes / (np.abs(curvatures) + NOISE))


@kernel()
def _sweep(u: np.ndarray, basis: np.ndarray, pairs: np.ndarray) -> float:
    """Rotate each pair of orbitals to its best axis, in the interaction `u` and in `basis`, in place.

    Returns the largest sine of the angles.
    """
    size = len(basis)
    largest = 0.0
    for row in range(len(pairs)):
        a = pairs[row, 0]
        b = pairs[row, 1]
        axis = _best_axis(u, a, b)
        cos = np.sqrt((1 + abs(axis[0])) / 2)
        sin = complex(axis[1], axis[2]) / (2 * cos if axis[0] >= 0 else -2 * cos)
        largest = max(largest, abs(sin))
        if abs(sin) > _SWEEP_CONVERGED / 10:
            _turn(basis.reshape(size, size, 1), a, b, cos, sin)
            for index in range(4):  # the first two indices of U are those of creators
                view = u.reshape(size**index, size, size ** (3 - index))
                _turn(view, a, b, cos, sin.conjugate() if index < 2 else sin)
    return largest


@kernel()
def _best_axis(u: np.ndarray, a: int, b: int) -> np.ndarray:
    """Return the unit vector (z, x, y) along which to quantise the orbitals a and b, seen as a spin.

    Each other orbital k exerts a field on that spin. The best axis is the one along which the squares of
    these fields have the largest sum.
    """
    squares = np.zeros((3, 3))
    for k in range(len(u)):
        if k != a and k != b:
            field = ((u[a, k, a, k] - u[b, k, b, k]).real / 2, u[a, k, b, k].real, -u[a, k, b, k].imag)
            for i in range(3):
                for j in range(3):
                    squares[i, j] += field[i] * field[j]
    squares[0, 0] += 1e-3 * squares[0, 0] + 1e-16  # among equally good axes, keep the present one
    return np.linalg.eigh(squares)[1][:, 2]


@kernel()
def _turn(array: np.ndarray, a: int, b: int, cos: float, sin: complex) -> None:
    """Apply [[cos, sin], [−sin*, cos]] to the entries a and b of the array's middle axis, in place."""
    for i in range(array.shape[0]):
        for j in range(array.shape[2]):
            first, second = array[i, a, j], array[i, b, j]
            array[i, a, j] = cos * first + sin * second
            array[i, b, j] = cos * second - sin.conjugate() * first
