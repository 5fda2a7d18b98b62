"""Fewer bath orbitals with the same Δ(iω), so that the cost of a solve stops growing with the bath."""

import numpy as np
from scipy import linalg

from ..spectra.poles import Poles

_LOWEST_FREQUENCY = 1e-6  # over the bath's width
_ROUNDING = 1e-14
_AT_ONCE = 1000  # levels


def compressed(bath: Poles, most: int) -> Poles:
    """At most `most` combinations of the levels, by balanced truncation.

    Δ(iω) changes by no more than twice the sum of the Gramians' eigenvalues that are dropped, and these fall
    exponentially. Filled and empty levels are combined separately, so what is dropped stays full or empty.
    """
    if bath.energies.size <= most:
        return bath
    if bath.energies.size > max(_AT_ONCE, 8 * most):  # the Gramian grows as the square
        halves = map(bath.select, np.array_split(np.argsort(bath.energies), 2))
        bath = Poles.joined([compressed(half, max(_AT_ONCE // 4, most)) for half in halves])
        return compressed(bath, most)
    sides = [bath.select(bath.energies < 0), bath.select(bath.energies >= 0)]
    spectra = [_gramian_spectrum(side, _LOWEST_FREQUENCY * bath.width) for side in sides]
    # The couplings themselves are always kept, which keeps the weight of Δ.
    values = np.sort(np.concatenate([own for own, _ in spectra]))[::-1]
    cut = max((1 + 1e-6) * values[max(most - 2 * bath.size, 0)], _ROUNDING * values[0])
    parts = []
    for side, (own, axes) in zip(sides, spectra, strict=True):
        basis = linalg.orth(np.hstack([linalg.orth(side.vectors.conj().T), axes[:, own > cut]]), rcond=1e-9)
        energies, rotation = np.linalg.eigh((basis.conj().T * side.energies) @ basis)
        parts.append(Poles(energies, side.vectors @ basis @ rotation))
    return Poles.joined(parts)


def _gramian_spectrum(side: Poles, lowest: float) -> tuple[np.ndarray, np.ndarray]:
    rates = np.abs(side.energies) + lowest
    return np.linalg.eigh(side.vectors.conj().T @ side.vectors / (rates[:, None] + rates))
