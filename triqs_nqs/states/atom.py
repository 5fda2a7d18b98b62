"""First guesses for the sector search, from the diagonal of the isolated impurity's Hamiltonian."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..algebra.strings import members
from ..bath.layout import Layout
from ..bath.model import Model
from ..fock.configurations import pack
from ..fock.hamiltonian import Hamiltonian

# All over the energy scale.
_LOWEST_TEMPERATURE = 1e-3  # keeps the Boltzmann weights defined where there is no bath
_VALLEY_MARGIN = 0.5  # valleys are sought this far above the lowest, plus the coupling for each orbital
_SAME_ENERGY = 1e-9  # a move that gains less is rounding


@dataclass(frozen=True)
class Atom:
    """The impurity of a model without its bath. The integer k stands for the configuration with its bits."""

    model: Model

    def densities(self) -> list[np.ndarray]:
        """Return a diagonal one-body density for each channel, from the Boltzmann weights exp(−E_k / T).

        The bath mixes configurations within about its coupling of each other, so that stands in for T.
        """
        temperature = self._coupling + _LOWEST_TEMPERATURE * self.model.impurity.scale
        occupations = special.softmax(-self._energies / temperature) @ self._filled
        return [np.diag(occupations[channel]) for channel in self._layout.channels]

    def valleys(self) -> list[tuple[int, ...]]:
        """Return the electrons in each channel for the atom's local minima, with the bath filled up to zero.

        The lowest come first. Those of equal energy are all listed, since the bath may tell them apart.
        """
        minima = self._local_minima()
        minima = minima[np.argsort(self._energies[minima], kind="stable")]
        bath_electrons = [int(np.sum(bath.energies < 0)) for bath in self.model.baths]
        channels = list(zip(self._layout.channels, bath_electrons, strict=True))
        return [
            tuple(int(filled[modes].sum()) + in_bath for modes, in_bath in channels)
            for filled in self._filled[minima]
        ]

    def _local_minima(self) -> np.ndarray:
        """Find the low configurations that are not lowered by adding, removing or moving one electron."""
        energies = self._energies
        modes = self._layout.mode_count
        scale = self.model.impurity.scale
        ceiling = energies.min() + modes * self._coupling + _VALLEY_MARGIN * scale
        minima = np.flatnonzero(energies < ceiling)
        for first in range(modes):
            for second in range(first + 1):
                changed = minima ^ ((1 << first) | (1 << second))
                if first != second:  # a hop needs one of the two filled and the other empty
                    can_hop = self._filled[minima, first] != self._filled[minima, second]
                    changed = np.where(can_hop, changed, minima)
                minima = minima[energies[changed] > energies[minima] - _SAME_ENERGY * scale]
        return minima

    @cached_property
    def _layout(self) -> Layout:
        """The model's layout without the bath."""
        orbitals = self.model.layout.orbitals
        return Layout(orbitals, (0,) * len(orbitals))

    @cached_property
    def _filled(self) -> np.ndarray:
        """Element [k, m] says whether mode m is filled in configuration k."""
        return members(np.arange(1 << self._layout.mode_count), self._layout.mode_count)

    @cached_property
    def _energies(self) -> np.ndarray:
        """E_k = <k|H|k> for every configuration."""
        impurity = self.model.impurity
        order = np.concatenate(self._layout.orbitals)
        levels = impurity.levels[np.ix_(order, order)]
        h = Hamiltonian(self._layout, levels, impurity.interaction, impurity.scale)
        return h.diagonal(pack(self._filled))

    @cached_property
    def _coupling(self) -> float:
        """The coupling of a typical orbital to its whole bath, √(Σ_ik |V_ik|² / orbitals)."""
        total_strength = sum(bath.strengths.sum() for bath in self.model.baths)
        return float(np.sqrt(total_strength / self._layout.mode_count))
