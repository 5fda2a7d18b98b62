"""Fewer bath orbitals with the same Δ(iω), so that the cost of a solve stops growing with the bath."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..spectra.poles import Poles

# Added to every |ε|, as a fraction of the bath's width, so that a level at zero has a finite Gramian.
_LOWEST_FREQUENCY = 1e-6
# Eigenvalues of the Gramian below this fraction of the largest are rounding error, and are never kept.
_ROUNDING = 1e-14
# Eigenvalues that agree to this fraction are dropped together, since half a multiplet breaks a symmetry.
_DEGENERATE = 1e-6
# Directions that are linearly dependent to this accuracy count once.
_DEPENDENT = 1e-9
# A bath with more levels is first compressed in halves, because the Gramian grows as their square.
_LEVELS_AT_ONCE = 1000


class _Gramian(NamedTuple):
    """The eigensystem of the Gramian. An eigenvalue measures what its combination of levels adds to Δ."""

    eigenvalues: np.ndarray
    eigenvectors: np.ndarray


def compressed(bath: Poles, most: int) -> Poles:
    """Return a bath of at most `most` combinations of the given levels, by balanced truncation.

    Δ(iω) changes by no more than twice the sum of the Gramians' eigenvalues that are dropped, and these fall
    exponentially. Filled and empty levels are combined separately, so what is dropped stays full or empty.
    """
    if bath.energies.size <= most:
        return bath
    if bath.energies.size > max(_LEVELS_AT_ONCE, 8 * most):
        return compressed(_compressed_in_halves(bath, most), most)

    filled = bath.select(bath.energies < 0)
    empty = bath.select(bath.energies >= 0)
    lowest_frequency = _LOWEST_FREQUENCY * bath.width
    filled_gramian = _gramian(filled, lowest_frequency)
    empty_gramian = _gramian(empty, lowest_frequency)

    falling = np.sort(np.concatenate([filled_gramian.eigenvalues, empty_gramian.eigenvalues]))[::-1]
    room = max(most - 2 * bath.size, 0)  # the couplings take up to one level per orbital on each side
    cutoff = max((1 + _DEGENERATE) * falling[room], _ROUNDING * falling[0])
    return Poles.joined(
        [_truncated(filled, filled_gramian, cutoff), _truncated(empty, empty_gramian, cutoff)]
    )


def _compressed_in_halves(bath: Poles, most: int) -> Poles:
    """Compress the lower and the upper half of the levels separately, to a size that can be taken at once."""
    halves = np.array_split(np.argsort(bath.energies), 2)
    most_per_half = max(_LEVELS_AT_ONCE // 4, most)
    return Poles.joined([compressed(bath.select(half), most_per_half) for half in halves])


def _gramian(levels: Poles, lowest_frequency: float) -> _Gramian:
    """Diagonalise W_kl = v_k† v_l / (r_k + r_l), where r_k = |ε_k| + `lowest_frequency`."""
    rates = np.abs(levels.energies) + lowest_frequency
    overlaps = levels.vectors.conj().T @ levels.vectors
    return _Gramian(*np.linalg.eigh(overlaps / (rates[:, None] + rates)))


def _truncated(levels: Poles, gramian: _Gramian, cutoff: float) -> Poles:
    """Project the levels on the Gramian's eigenvectors above `cutoff`, and diagonalise them there.

    The combinations that couple to the impurity are always kept too, which keeps the weight of Δ.
    """
    coupled = linalg.orth(levels.vectors.conj().T)
    important = gramian.eigenvectors[:, gramian.eigenvalues > cutoff]
    basis = linalg.orth(np.hstack([coupled, important]), rcond=_DEPENDENT)
    energies, rotation = np.linalg.eigh((basis.conj().T * levels.energies) @ basis)
    return Poles(energies, levels.vectors @ basis @ rotation)
