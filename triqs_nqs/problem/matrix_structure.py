"""The structure of a table of matrices Δ(iω): its real and imaginary parts, blocks and equal elements.

Symmetries are later read from the fitted Δ. So what vanishes or agrees in the data must do so in the fit.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..support.hermitian import hermitian_part

# Δ counts as a symmetric matrix if the rest is below this fraction of it, which is rounding error.
_SYMMETRIC = 1e-12


def real_and_imaginary_parts(values: np.ndarray) -> np.ndarray:
    """Return the Hermitian matrices (Δ + Δ†)/2 at all frequencies, followed by (Δ − Δ†)/2i at all.

    Both are linear in the spectral density with a real kernel. The result is real if Δ is symmetric.
    """
    parts = np.concatenate([hermitian_part(values), hermitian_part(-1j * values)])
    is_real = np.abs(parts.imag).max() <= _SYMMETRIC * np.abs(parts).max()
    return parts.real if is_real else parts


def coupled_blocks(coupled: np.ndarray) -> list[np.ndarray]:
    """Return the orbitals of each block of a boolean matrix, leaving out those with no true element."""
    count, labels = connected_components(coupled, directed=False)
    blocks = [np.flatnonzero(labels == label) for label in range(count)]
    return [block for block in blocks if coupled[block].any()]


def with_near_equals_made_equal(values: np.ndarray, tolerance: float) -> np.ndarray:
    """Replace each matrix element by zero, or else by the first element, that it equals within `tolerance`.

    The comparison is over all frequencies. A fit would amplify the small difference into an asymmetry.
    """
    elements = values.reshape(len(values), -1).T
    candidates = [np.zeros(len(values)), *elements]
    representatives = []
    for element in elements:
        matches = (candidate for candidate in candidates if np.abs(candidate - element).max() < tolerance)
        representatives.append(next(matches))
    return np.stack(representatives, axis=1).reshape(values.shape)


def with_structure_of(values: np.ndarray, density: np.ndarray) -> np.ndarray:
    """Return the fitted `density` with those elements exactly zero or equal that are so in the `values`."""
    is_present = np.abs(values).max(axis=0) > 0
    elements = values.reshape(len(values), -1).T + 0.0  # −0 becomes 0, so that their bytes agree
    first_with: dict[bytes, int] = {}
    representatives = [first_with.setdefault(element.tobytes(), k) for k, element in enumerate(elements)]
    equalised = density.reshape(len(density), -1)[:, representatives].reshape(density.shape)
    density = hermitian_part(equalised * is_present)
    for block in coupled_blocks(is_present):  # that can cost positivity, which a shift restores
        negative_eigenvalue = np.linalg.eigvalsh(density[:, block][:, :, block])[:, :1].clip(max=0)
        density[:, block, block] -= negative_eigenvalue
    return density
