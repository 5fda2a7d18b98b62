"""Conjugating and averaging stacks of matrices, whose last two axes are the orbitals."""

import numpy as np


def conjugate_transpose(matrices: np.ndarray) -> np.ndarray:
    return np.swapaxes(matrices, -1, -2).conj()


def hermitian_part(matrices: np.ndarray) -> np.ndarray:
    return (matrices + conjugate_transpose(matrices)) / 2


def complex_median(matrices: np.ndarray) -> np.ndarray:
    """Along the first axis, of the real and the imaginary parts apart, which keeps matrices Hermitian."""
    return np.median(matrices.real, axis=0) + 1j * np.median(matrices.imag, axis=0)
