"""Baths of a few levels that have the given Δ(iω_n), and in the mean over shifts its real axis too.

The bath answers the impurity at the frequency z with the orbitals (z − ε)⁻¹ v. The principal components Q of
these are kept: with v, first those at the Matsubara frequencies, and then those just above the real axis,
which resolve the bands. The rest adds a damping Λ(z) to Q† ε Q. A shift θ replaces that by the Hermitian
matrix Re Λ + tan θ |Im Λ|, whose mean over θ damps like Λ (Lloyd's model).
"""

import numpy as np
from scipy import linalg, special

from ..bath.model import Model
from ..bath.wilson import Spacing, discretise
from ..impurity.impurity import Channel, Impurity
from ..spectra.poles import Poles
from ..support.hermitian import hermitian_part

# The fine bath that stands for a band. Its Δ(iω_n) is right to about 10⁻⁴.
_FINE_RATIO = 1.12
_FINE_INTERVALS = 40
_FINE_LOWEST = 0.1  # over T
_FREQUENCIES = 40  # evenly spaced in ln ω,
_LOWEST = 0.85  # from this fraction of the lowest Matsubara frequency, which would else lie at the very end,
_HIGHEST = 3.0  # to this multiple of the bath's width
# The line for the bands lies this far above the real axis, over their half-width. 12 levels resolve that.
_BAND_OFFSET = 0.1
_BAND_POINTS = 81  # half an offset apart, on twice the half-width to each side
_DEGENERATE = 1e-5  # components that agree so well are dropped together: half a multiplet breaks a symmetry
_ROUNDING = 1e-7  # a component that is this much smaller than the first adds its square to Δ
# Λ is taken at this fraction of √(πT × width). Among 0.15 to 3, it has served NRG's βD of 10 to 400 best.
_DAMPING_FREQUENCY = 0.4


class Baths:
    """The small baths of an impurity at one temperature."""

    def __init__(self, impurity: Impurity, beta: float) -> None:
        self._impurity = impurity
        self._beta = beta
        self._fine = {c: _fine_bath(impurity.channels[c], beta) for c in set(impurity.representatives())}

    @property
    def levels(self) -> int:
        """The number of levels that all channels together can have."""
        return sum(self._fine[c].energies.size for c in self._impurity.representatives())

    def is_exact(self, levels: int) -> bool:
        """Say whether so many levels for each orbital are all that the given bath has."""
        return all(bath.energies.size <= levels * bath.size for bath in self._fine.values())

    def models(self, levels: int, band_levels: int, shifts: int) -> list[Model]:
        """Return a model for each shift, with at most `levels` + `band_levels` for each orbital."""
        count = 1 if self.is_exact(levels + band_levels) else shifts
        angles = np.pi * ((np.arange(count) + 0.5) / count - 0.5)
        baths = {c: self._shifted(c, levels, band_levels, angles) for c in self._fine}
        representatives = self._impurity.representatives()
        return [Model(self._impurity, [baths[c][k] for c in representatives]) for k in range(count)]

    def entropy(self, levels: int, band_levels: int) -> float:
        """Return −Σ [f ln f + (1 − f) ln(1 − f)] of the free bath, in the mean over three shifts."""
        models = self.models(levels, band_levels, 3)
        energies = np.concatenate([bath.energies for model in models for bath in model.baths])
        return float(special.entr(special.expit(self._beta * np.outer([1, -1], energies))).sum()) / len(
            models
        )

    def _width(self, channel: int) -> float:
        """Return the range over which Δ matters. Far beyond the energy scale, a wide band acts as a whole."""
        return min(self._fine[channel].width, _HIGHEST * self._impurity.scale)

    def _shifted(self, channel: int, levels: int, band_levels: int, angles: np.ndarray) -> list[Poles]:
        fine, width = self._fine[channel], self._width(channel)
        if fine.energies.size <= (levels + band_levels) * fine.size:
            return [fine] * angles.size
        kept = linalg.orth(fine.vectors.conj().T)[:, : levels * fine.size]
        kept = _extended(kept, fine, _at_matsubara_frequencies(fine, self._beta, width), levels * fine.size)
        kept = _extended(kept, fine, _along_the_bands(fine, width), (levels + band_levels) * fine.size)
        projected = (kept.conj().T * fine.energies) @ kept
        z = 1j * _DAMPING_FREQUENCY * np.sqrt(np.pi / self._beta * width)
        damping = (
            z * np.eye(len(projected))
            - projected
            - np.linalg.inv((kept.conj().T / (z - fine.energies)) @ kept)
        )
        baths = []
        for angle in angles:
            h = projected + hermitian_part(damping) + np.tan(angle) * hermitian_part(1j * damping)
            energies, rotation = np.linalg.eigh(h if np.iscomplexobj(kept) else h.real)
            baths.append(Poles(energies, fine.vectors @ kept @ rotation))
        return baths


def _fine_bath(channel: Channel, beta: float) -> Poles:
    parts = [channel.poles]
    for directions, band in channel.bands:
        lowest = min(_FINE_LOWEST / beta / band.width, _FINE_LOWEST / 10)
        parts.append(
            discretise(band, Spacing(_FINE_RATIO, lowest, _FINE_INTERVALS), 1.0).transformed(directions)
        )
    return Poles.joined(parts)


def _at_matsubara_frequencies(bath: Poles, beta: float, width: float) -> np.ndarray:
    """Return 1 / (iω − ε) as [level, frequency], with weights.

    Projecting changes Δ(iω) by ω times the squared rest of (iω − ε)⁻¹ v, and that counts with |G(iω)|.
    """
    lowest = _LOWEST * np.pi / beta
    omega = np.geomspace(lowest, np.hypot(_HIGHEST * width, 2 * lowest), _FREQUENCIES)
    coupling = min(np.sqrt(np.linalg.norm(bath.weight, 2)), width / 2)
    return np.asarray(np.sqrt(omega / (omega + coupling)) / (1j * omega - bath.energies[:, None]))


def _along_the_bands(bath: Poles, width: float) -> np.ndarray:
    """Return 1 / (z − ε) as [level, frequency]. The half-width is 2 <ε²>^½, so faint tails do not count."""
    half_width = min(2 * np.sqrt(np.average(bath.energies**2, weights=bath.strengths)), width)
    z = half_width * (np.linspace(-2, 2, _BAND_POINTS) + 1j * _BAND_OFFSET)
    return np.asarray(1 / (z - bath.energies[:, None]))


def _extended(kept: np.ndarray, bath: Poles, answers: np.ndarray, count: int) -> np.ndarray:
    """Add principal components of `answers` × v to the orthonormal columns, until there are `count`."""
    columns = np.hstack([answers.real, answers.imag])[:, :, None] * bath.vectors.conj().T[:, None]
    columns = columns.reshape(bath.energies.size, -1)
    axes, sizes, _ = np.linalg.svd(columns - kept @ (kept.conj().T @ columns), full_matrices=False)
    first_dropped = sizes[count - kept.shape[1] :].max(initial=0)
    least = max((1 + _DEGENERATE) * first_dropped, _ROUNDING * np.linalg.norm(columns))
    return np.hstack([kept, axes[:, sizes > least]])
