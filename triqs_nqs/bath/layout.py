"""The numbering of the modes, which are the spin-orbitals of impurity and bath together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..algebra.strings import String

Sites = tuple[tuple[int, ...], ...]  # the sites of one channel's chain, each a tuple of modes


@dataclass(frozen=True)
class Layout:
    """The numbers of the modes. Each channel has consecutive ones: its impurity orbitals, then its bath."""

    orbitals: tuple[tuple[int, ...], ...]  # the orbitals of each channel, as the impurity numbers them
    bath_sizes: tuple[int, ...]  # the number of bath levels in each channel

    @cached_property
    def channels(self) -> list[np.ndarray]:
        """The modes of each channel."""
        sizes = [
            len(orbitals) + bath_size
            for orbitals, bath_size in zip(self.orbitals, self.bath_sizes, strict=True)
        ]
        return np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])

    @cached_property
    def impurity_modes(self) -> np.ndarray:
        """The mode of each impurity orbital."""
        mode_of_orbital = np.empty(sum(map(len, self.orbitals)), int)
        for orbitals, modes in zip(self.orbitals, self.channels, strict=True):
            mode_of_orbital[list(orbitals)] = modes[: len(orbitals)]
        return mode_of_orbital

    @property
    def mode_count(self) -> int:
        """The number of modes."""
        return self.impurity_modes.size + sum(self.bath_sizes)

    def bath(self, channel: int) -> np.ndarray:
        """Return the bath modes of one channel."""
        return self.channels[channel][len(self.orbitals[channel]) :]

    def on_modes(self, string: String) -> String:
        """Translate a string of impurity orbitals into the same string of modes."""
        creators, annihilators = string
        creator_modes = tuple(int(self.impurity_modes[i]) for i in creators)
        annihilator_modes = tuple(int(self.impurity_modes[i]) for i in annihilators)
        return creator_modes, annihilator_modes

    def impurity_states(self, filled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Factor each configuration, a row of `filled`, into sign × |impurity state> |bath state>.

        Returns the impurity states, in which bit i is the occupation of orbital i, and the signs. A sign is
        that of moving the impurity's creators to the front, in rising order of their orbitals.
        """
        occupations = filled[:, self.impurity_modes].astype(int)
        is_bath = ~np.isin(np.arange(self.mode_count), self.impurity_modes)
        bath_electrons_passed = np.cumsum(filled & is_bath, axis=1)[:, self.impurity_modes]
        out_of_order = np.triu(self.impurity_modes[:, None] > self.impurity_modes[None, :]).astype(int)
        impurity_electrons_passed = occupations @ out_of_order
        swaps = np.sum(occupations * (bath_electrons_passed + impurity_electrons_passed), axis=1)
        states = occupations @ (1 << np.arange(occupations.shape[1]))
        return states, (-1) ** swaps
