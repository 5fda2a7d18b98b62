"""Baths of a few levels that have the given Δ(iω_n), and in the mean over shifts its real axis too.

The bath answers the impurity at the frequency z with the orbitals (z − ε)⁻¹ v. The principal components Q of
these at the Matsubara frequencies are kept, with v. The rest adds a damping Λ(z) to Q† ε Q. A shift θ
replaces that by the Hermitian matrix Re Λ + tan θ |Im Λ|, whose mean over θ damps like Λ (Lloyd's model).
"""

import numpy as np
from scipy import linalg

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
        self._components = {
            c: _principal_components(bath, beta, self._width(c)) for c, bath in self._fine.items()
        }

    @property
    def levels(self) -> int:
        """The number of levels that all channels together can have."""
        return sum(self._fine[c].energies.size for c in self._impurity.representatives())

    def is_exact(self, levels: int) -> bool:
        """Say whether so many levels for each orbital are all that the given bath has."""
        return all(bath.energies.size <= levels * bath.size for bath in self._fine.values())

    def models(self, levels: int, shifts: int) -> list[Model]:
        """Return a model for each shift, with at most that many levels for each orbital."""
        count = 1 if self.is_exact(levels) else shifts
        models = []
        for angle in np.pi * ((np.arange(count) + 0.5) / count - 0.5):
            baths = {c: self._bath(c, levels, angle) for c in self._fine}
            models.append(Model(self._impurity, [baths[c] for c in self._impurity.representatives()]))
        return models

    def _width(self, channel: int) -> float:
        """Return the range over which Δ matters. Far beyond the energy scale, a wide band acts as a whole."""
        return min(self._fine[channel].width, _HIGHEST * self._impurity.scale)

    def _bath(self, channel: int, levels: int, angle: float) -> Poles:
        fine = self._fine[channel]
        most = levels * fine.size
        if fine.energies.size <= most:
            return fine
        axes, sizes = self._components[channel]
        first_dropped = sizes[most] if most < sizes.size else 0.0
        kept = axes[:, sizes > max((1 + _DEGENERATE) * first_dropped, _ROUNDING * sizes[0])]
        projected = (kept.conj().T * fine.energies) @ kept
        z = 1j * _DAMPING_FREQUENCY * np.sqrt(np.pi / self._beta * self._width(channel))
        damping = (
            z * np.eye(len(projected))
            - projected
            - np.linalg.inv((kept.conj().T / (z - fine.energies)) @ kept)
        )
        h = projected + hermitian_part(damping) + np.tan(angle) * hermitian_part(1j * damping)
        energies, rotation = np.linalg.eigh(h if np.iscomplexobj(kept) else h.real)
        return Poles(energies, fine.vectors @ kept @ rotation)


def _fine_bath(channel: Channel, beta: float) -> Poles:
    parts = [channel.poles]
    for directions, band in channel.bands:
        lowest = min(_FINE_LOWEST / beta / band.width, _FINE_LOWEST / 10)
        parts.append(
            discretise(band, Spacing(_FINE_RATIO, lowest, _FINE_INTERVALS), 1.0).transformed(directions)
        )
    return Poles.joined(parts)


def _principal_components(bath: Poles, beta: float, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Return combinations of the levels as columns, and their falling sizes.

    Projecting changes Δ(iω) by ω times the squared rest of (iω − ε)⁻¹ v, and that counts with |G(iω)|.
    """
    if not bath.energies.size:
        return np.zeros((0, 0)), np.zeros(0)
    lowest = _LOWEST * np.pi / beta
    omega = np.geomspace(lowest, np.hypot(_HIGHEST * width, 2 * lowest), _FREQUENCIES)
    coupling = min(np.sqrt(np.linalg.norm(bath.weight, 2)), width / 2)
    weights = np.sqrt(omega / (omega + coupling))
    answers = weights / (1j * omega - bath.energies[:, None])
    columns = np.hstack([answers.real, answers.imag])[:, :, None] * bath.vectors.conj().T[:, None]
    columns = columns.reshape(bath.energies.size, -1)
    coupled = linalg.orth(bath.vectors.conj().T)
    axes, sizes, _ = np.linalg.svd(columns - coupled @ (coupled.conj().T @ columns), full_matrices=False)
    return np.hstack([coupled, axes]), np.append(
        np.full(coupled.shape[1], 2 * np.linalg.norm(columns)), sizes
    )
