"""First guesses from the impurity alone, by the diagonal of its Hamiltonian."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..algebra.strings import members
from ..bath.layout import Layout
from ..bath.model import Model
from ..fock.configurations import pack
from ..fock.hamiltonian import Hamiltonian


@dataclass(frozen=True)
class Atom:
    model: Model

    @cached_property
    def _layout(self) -> Layout:
        orbitals = self.model.layout.orbitals
        return Layout(orbitals, (0,) * len(orbitals))

    @cached_property
    def _filled(self) -> np.ndarray:
        """Row k is the configuration whose bits are k."""
        return members(np.arange(1 << self._layout.modes), self._layout.modes)

    @cached_property
    def _energies(self) -> np.ndarray:
        impurity, order = self.model.impurity, np.concatenate(self._layout.orbitals)
        h = Hamiltonian(
            self._layout, impurity.levels[np.ix_(order, order)], impurity.interaction, impurity.scale
        )
        return h.diagonal(pack(self._filled))

    @cached_property
    def _coupling(self) -> float:
        """To the bath, of a typical orbital."""
        return float(np.sqrt(sum(bath.strengths.sum() for bath in self.model.baths) / self._layout.modes))

    def densities(self) -> list[np.ndarray]:
        """Of each channel, with the coupling standing in for a temperature."""
        temperature = self._coupling + 1e-3 * self.model.impurity.scale
        occupations = special.softmax(-self._energies / temperature) @ self._filled
        return [np.diag(occupations[channel]) for channel in self._layout.channels]

    def valleys(self) -> list[tuple[int, ...]]:
        """The sectors of low configurations that no single electron can improve, with the bath at rest.

        The lowest come first. Equal energies prove no symmetry: the bath may tell them apart.
        """
        energies, modes, scale = self._energies, self._layout.modes, self.model.impurity.scale
        states = np.flatnonzero(energies < energies.min() + modes * self._coupling + scale / 2)
        for first in range(modes):
            for second in range(first + 1):
                hops = self._filled[states, first] != self._filled[states, second]
                moved = np.where(hops | (first == second), states ^ (1 << first | 1 << second), states)
                states = states[energies[moved] > energies[states] - 1e-9 * scale]
        resting = [int(np.sum(bath.energies < 0)) for bath in self.model.baths]
        return [
            tuple(
                int(filled[channel].sum()) + own
                for channel, own in zip(self._layout.channels, resting, strict=True)
            )
            for filled in self._filled[states[np.argsort(energies[states], kind="stable")]]
        ]
