"""Functions of H on a bundle: its resolvent by block Lanczos, and filters by Chebyshev's polynomials."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..support.hermitian import conjugate_transpose
from .bundles import BundleMatrix, combine, overlaps
from .lanes import LANES

# Over the precision's epsilon: a smaller eigenvalue of a Gram matrix, relative to its scale, is rounding.
_GRAM_ROUNDING = 10
_TERMS_AT_ONCE = 16  # of a series; they are added to all sums by one product of matrices


class LanePoles(NamedTuple):
    """<start_a| f(H) |start_b> = Σ_p f(energies[lane, p]) amplitudes*[lane, p, a] amplitudes[lane, p, b]."""

    energies: np.ndarray
    amplitudes: np.ndarray


def lanczos(matrix: BundleMatrix, start: np.ndarray, steps: int) -> LanePoles:
    """Run block Lanczos in each lane, from vectors [row, slot, lane]. It gives 2 × `steps` moments.

    Orthogonality is left to decay: converged poles then appear several times, but share their weight.
    """
    _, slots, lanes = start.shape
    if np.iscomplexobj(start) and matrix.parts == 1:  # a real H acts on the two parts separately
        energies, amplitudes = lanczos(matrix, np.concatenate([start.real, start.imag], axis=1), steps)
        return LanePoles(energies, amplitudes[..., :slots] + 1j * amplitudes[..., slots:])
    rounding = _GRAM_ROUNDING * np.finfo(matrix.real_form.dtype).eps
    # Equal lengths keep the cutoff free of any unit, and the squares within the range of single precision.
    start = np.pad(start.astype(np.result_type(start, float)), ((0, 0), (0, 0), (0, LANES - lanes)))
    lengths = np.linalg.norm(start, axis=0)
    image = matrix.bundled(start / np.where(lengths > 0, lengths, 1))
    block, previous = np.empty_like(image), np.zeros_like(image)
    gram = overlaps(image, image)
    inverse, first = _factors(gram, rounding)
    first = first * lengths.T[:, None]
    combine(block, image, inverse, adds=False)

    tridiagonal = np.zeros((LANES, steps, slots, steps, slots), gram.dtype)
    coupling = np.zeros_like(gram)
    largest = 0.0
    for step in range(steps):
        combine(image, previous, conjugate_transpose(coupling), adds=False)
        matrix.apply(block, image, 1, 0, -1)
        diagonal = overlaps(block, image)
        combine(image, block, -diagonal, adds=True)
        tridiagonal[:, step, :, step] = diagonal
        if step:
            tridiagonal[:, step, :, step - 1] = coupling
        gram = overlaps(image, image)
        largest = max(largest, np.abs(gram).max(), np.abs(diagonal).max() ** 2 * rounding)
        inverse, coupling = _factors(gram, rounding * largest)
        previous, block = block, previous
        combine(block, image, inverse, adds=False)
    energies, states = np.linalg.eigh(tridiagonal[:lanes].reshape(lanes, steps * slots, -1))  # the lower half
    return LanePoles(energies, conjugate_transpose(states[:, :slots]) @ first[:lanes])


def _factors(gram: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Return R⁻¹ and R with gram = R† R. Directions with an eigenvalue below `least` become zero."""
    values, axes = np.linalg.eigh(gram)
    lengths = np.sqrt(np.where(values > least, values, np.inf))[:, None]
    return axes / lengths, conjugate_transpose(axes * np.where(np.isfinite(lengths), lengths, 0))


def chebyshev_terms(matrix: BundleMatrix, x: np.ndarray, low: float, high: float) -> Iterator[np.ndarray]:
    """Yield T_n(h) x for n = 0, 1, …, where h is H with [low, high] mapped to [−1, 1].

    A term is overwritten two steps later.
    """
    of_h, of_x = 2 / (high - low), -(high + low) / (high - low)
    older, newer = x.copy(), np.zeros_like(x)
    yield older
    matrix.apply(older, newer, of_h, of_x, 0)
    while True:
        yield newer
        matrix.apply(newer, older, 2 * of_h, 2 * of_x, -1)
        older, newer = newer, older


def filtered(
    matrix: BundleMatrix,
    x: np.ndarray,
    bounds: tuple[float, float],
    filters: Callable[[np.ndarray], np.ndarray],
    degree: int,
    tolerance: float,
) -> np.ndarray:
    """Return the bundles f_j(H) x. `filters` gives f_j as [j, energy], and the `bounds` hold all of H.

    The series ends at `degree`, or sooner where all its later coefficients are below the `tolerance`.
    """
    low, high = bounds
    nodes = np.cos(np.pi * (np.arange(degree) + 0.5) / degree)
    coefficients = fft.dct(filters(low + (high - low) * (1 + nodes) / 2), axis=1) / degree
    coefficients[:, 0] /= 2
    remainder = np.cumsum(np.abs(coefficients[:, ::-1]), axis=1).max(axis=0)
    coefficients = coefficients[:, : max(int(np.sum(remainder > tolerance)), 1)].astype(x.dtype)

    sums = np.zeros((len(coefficients), x.size), x.dtype)
    recent = np.empty((_TERMS_AT_ONCE, x.size), x.dtype)
    terms = chebyshev_terms(matrix, x, low, high)
    for first in range(0, coefficients.shape[1], _TERMS_AT_ONCE):
        some = coefficients[:, first : first + _TERMS_AT_ONCE]
        for row in recent[: some.shape[1]]:
            row[:] = next(terms).ravel()
        sums += some @ recent[: some.shape[1]]
    return sums.reshape(-1, *x.shape)
