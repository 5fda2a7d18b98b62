"""Conjugating and averaging stacks of matrices, whose last two axes are the orbitals."""

import numpy as np


def conjugate_transpose(matrices: np.ndarray) -> np.ndarray:
    """Return M† for each matrix M."""
    return np.swapaxes(matrices, -1, -2).conj()


def hermitian_part(matrices: np.ndarray) -> np.ndarray:
    """Return (M + M†) / 2 for each matrix M."""
    return (matrices + conjugate_transpose(matrices)) / 2


def complex_median(matrices: np.ndarray) -> np.ndarray:
    """Return median(Re M) + i median(Im M) along the first axis. It is Hermitian if all M are."""
    return np.median(matrices.real, axis=0) + 1j * np.median(matrices.imag, axis=0)
