"""Phases of the orbitals that give the terms of the Hamiltonian prescribed phases."""

import numpy as np

from ...algebra.charges import echelon
from .local import Local
from .matrices import NOISE


def solve_angles(moves: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """θ with moves @ θ = angles modulo 2π, if there is one. Early rows are trusted most."""
    theta = np.zeros(moves.shape[1])
    for row in echelon(np.column_stack([moves, angles]), theta.size)[::-1]:
        pivot = np.flatnonzero(row)[0]
        theta[pivot] = (row[-1] - row[:-1] @ theta) / row[pivot]
    return theta


def elements(local: Local) -> tuple[np.ndarray, np.ndarray]:
    """Every coefficient of the Hamiltonian, and how its term changes the occupations."""
    which, rows, columns = np.nonzero(np.abs(local.one_body) > NOISE)
    units = np.eye(local.size, dtype=int)
    moves = np.vstack([units[rows] - units[columns], local.sides[0] - local.sides[1]])
    return np.append(local.one_body[which, rows, columns], local.interaction.data), moves


def real_gauge(local: Local) -> np.ndarray:
    """Factors for the orbitals that make the Hamiltonian real, if any do."""
    values, moves = elements(local)
    order = np.argsort(-np.abs(values), kind="stable")
    return np.exp(0.5j * solve_angles(moves[order], np.angle(values[order] ** 2)))
