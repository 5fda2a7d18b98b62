"""Phases of the orbitals that give the terms of the Hamiltonian prescribed phases."""

import numpy as np

from ...algebra.charges import echelon
from .local import Local
from .matrices import NOISE


def solve_angles(moves: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Return θ with moves @ θ = angles modulo 2π, if there is one. Early rows are trusted most."""
    theta = np.zeros(moves.shape[1])
    equations = echelon(np.column_stack([moves, angles]), theta.size)
    for equation in equations[::-1]:
        move = equation[:-1]
        angle = equation[-1]
        pivot = np.flatnonzero(move)[0]
        theta[pivot] = (angle - move @ theta) / move[pivot]
    return theta


def coefficients_and_moves(local: Local) -> tuple[np.ndarray, np.ndarray]:
    """Return every coefficient of the Hamiltonian, and as rows how their terms change the occupations."""
    matrices, rows, columns = np.nonzero(np.abs(local.one_body) > NOISE)
    coefficients = np.append(local.one_body[matrices, rows, columns], local.interaction.data)
    one_electron = np.eye(local.size, dtype=int)
    hops = one_electron[rows] - one_electron[columns]
    return coefficients, np.vstack([hops, local.moves])


def real_gauge(local: Local) -> np.ndarray:
    """Return the factors exp(iθ) for the orbitals that make the Hamiltonian real, if any do.

    A term with the coefficient x and the move m becomes real if m · 2θ = arg x² modulo 2π.
    """
    coefficients, moves = coefficients_and_moves(local)
    largest_first = np.argsort(-np.abs(coefficients), kind="stable")
    doubled_angles = solve_angles(moves[largest_first], np.angle(coefficients[largest_first] ** 2))
    return np.exp(0.5j * doubled_angles)
