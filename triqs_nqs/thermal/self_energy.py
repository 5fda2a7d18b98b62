"""The thermal self-energy, from the correlator [[G, F], [F, I]] of d and of f = [d, H_int]."""

from dataclasses import replace

import numpy as np

from ..algebra.charges import Sector
from ..impurity.impurity import Impurity
from ..scol.sources import Sources
from ..spectra.self_energy import SelfEnergy
from .histogram import poles_of
from .sums import Probe, Sums


class SigmaProbes:
    """The sources for Σ in any sector. Each adds to the correlator of its channel's representative."""

    def __init__(self, impurity: Impurity) -> None:
        self._impurity = impurity
        self._sources = [
            Sources.for_self_energy(impurity.interaction, channel.orbitals.tolist()).operators
            for channel in impurity.channels
        ]

    def __call__(self, sector: Sector) -> list[Probe]:
        representatives = self._impurity.representatives()
        alike = _alike_in(self._impurity, sector)
        return [
            Probe(
                representatives[c],
                self._sources[c],
                alike.count(c) / representatives.count(representatives[c]),
            )
            for c in sorted(set(alike))
        ]


def _alike_in(impurity: Impurity, sector: Sector) -> list[int]:
    """Return, for each channel, the first to which a permutation takes it that leaves the sector as it is."""
    alike: dict[int, int] = {}
    for channel in range(len(sector)):
        if channel in alike:
            continue
        orbit = frontier = {(sector, channel)}
        while frontier:
            images = {
                (impurity.charges.sector([label[k] for k in swap]), swap.index(c))
                for label, c in frontier
                for swap in impurity.symmetries
            }
            frontier = images - orbit
            orbit = orbit | frontier
        alike |= {c: channel for label, c in orbit if label == sector}
    return [alike[channel] for channel in range(len(sector))]


def self_energies(impurity: Impurity, sums: Sums, is_real: bool) -> list[SelfEnergy]:
    """Return Σ of each channel. That of the mean G is not the mean of the states' Σ."""
    found = {}
    for channel in set(impurity.representatives()):
        correlator = poles_of(sums.histograms[channel].combined(sums.factors()[0]), is_real)
        sigma = SelfEnergy.from_correlators(correlator, impurity.scale)
        found[channel] = replace(sigma, in_gap=np.zeros_like(sigma.in_gap))  # T fills every gap a little
    return [found[channel] for channel in impurity.representatives()]


def jackknife(sums: Sums, channel: int, z: np.ndarray) -> np.ndarray:
    """Return Σ = Σ_H + I − F G⁻¹ F of a channel as [k, z, i, j], without the samples of replica k.

    The poles are put at the centres of their bins, which is good enough for the scatter.
    """
    histogram = sums.histograms[channel]
    residues = np.tensordot(sums.factors()[1:], histogram.moments[:, :, 0], axes=1)
    values = np.einsum("zb,rbij->rzij", 1 / (z[:, None] - histogram.centres), residues, optimize=True)
    d, f = slice(residues.shape[-1] // 2), slice(residues.shape[-1] // 2, None)
    dynamic = values[..., f, f] - values[..., f, d] @ np.linalg.solve(values[..., d, d], values[..., d, f])
    return np.asarray(residues.sum(axis=1)[:, None, f, d] + dynamic)
