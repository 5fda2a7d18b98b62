"""Rotations that bring the interaction, or the one-body terms, as near to diagonal as they can."""

import numpy as np

from ...support.compilation import kernel
from ...support.hermitian import conjugate_transpose
from .matrices import NOISE, exp_i, packed

_SWEEPS = 300
_NEWTON_STEPS = 40
_LONGEST_STEP = 0.4  # radians
_CONVERGED = 1e-13  # radians


def most_diagonal(two_body: np.ndarray, spaces: list[np.ndarray]) -> np.ndarray:
    """A local maximum of Σ |U_ijij|², from rotations within each of the spaces."""
    basis = np.hstack(spaces).astype(complex)
    labels = np.repeat(np.arange(len(spaces)), [space.shape[1] for space in spaces])
    pairs = np.argwhere(np.triu(labels[:, None] == labels, 1))
    if not pairs.size or not two_body.any():
        return basis
    for factor in (basis.conj(), basis.conj(), basis, basis):
        two_body = np.tensordot(two_body, factor, axes=(0, 0))
    two_body, basis = np.ascontiguousarray(two_body / np.abs(two_body).max()), np.ascontiguousarray(basis)
    for _ in range(_SWEEPS):
        if _sweep(two_body, basis, np.ascontiguousarray(pairs)) < _CONVERGED:
            break
    return basis


def most_diagonal_along(matrices: np.ndarray, generators: np.ndarray) -> np.ndarray:
    """A local maximum of Σ |M_ii|² over the group of these generators, by Newton's method."""
    rotation = one = np.eye(matrices.shape[1])
    stacked = generators[:, None]
    for _ in range(_NEWTON_STEPS):
        current = conjugate_transpose(rotation) @ matrices @ rotation
        slopes, pulls = (1j * (m @ stacked - stacked @ m) for m in (current, current * one))
        slope, diagonal, pull = (packed(m).reshape(len(stacked), -1) for m in (slopes, slopes * one, pulls))
        curvatures, axes = np.linalg.eigh(diagonal @ diagonal.T - (slope @ pull.T + pull @ slope.T) / 2)
        gradient = diagonal @ packed(current).ravel()
        step = axes @ (gradient @ axes / (np.abs(curvatures) + NOISE))
        if (length := float(np.linalg.norm(step))) < 1e-10:
            break
        rotation = rotation @ exp_i(np.tensordot(step * min(1, _LONGEST_STEP / length), generators, axes=1))
    return rotation


@kernel()
def _sweep(u: np.ndarray, basis: np.ndarray, pairs: np.ndarray) -> float:
    """The best rotation of each pair in turn, in place. Returns the largest angle.

    Each other orbital k exerts a field on the pair, seen as a spin. The best axis for that spin is the
    one along which the squares of these fields have the largest sum.
    """
    size, largest = len(basis), 0.0
    for row in range(len(pairs)):
        a, b = pairs[row, 0], pairs[row, 1]
        squares = np.zeros((3, 3))
        for k in range(size):
            if k != a and k != b:
                field = ((u[a, k, a, k] - u[b, k, b, k]).real / 2, u[a, k, b, k].real, -u[a, k, b, k].imag)
                for x in range(3):
                    for y in range(3):
                        squares[x, y] += field[x] * field[y]
        squares[0, 0] += 1e-3 * squares[0, 0] + 1e-16  # among equally good axes, stay
        axis = np.linalg.eigh(squares)[1][:, 2]
        cos = np.sqrt((1 + abs(axis[0])) / 2)
        sin = complex(axis[1], axis[2]) / (2 * cos if axis[0] >= 0 else -2 * cos)
        largest = max(largest, abs(sin))
        if abs(sin) > _CONVERGED / 10:
            _turn(basis.reshape(size, size, 1), a, b, cos, sin)
            for place in range(4):
                view = u.reshape(size**place, size, size ** (3 - place))
                _turn(view, a, b, cos, sin.conjugate() if place < 2 else sin)
    return largest


@kernel()
def _turn(array: np.ndarray, a: int, b: int, cos: float, sin: complex) -> None:
    for i in range(array.shape[0]):
        for j in range(array.shape[2]):
            first, second = array[i, a, j], array[i, b, j]
            array[i, a, j] = cos * first + sin * second
            array[i, b, j] = cos * second - sin.conjugate() * first
