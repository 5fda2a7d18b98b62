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

    @cached_property
    def passed_modes(self) -> np.ndarray:
        """Element [i, m] says whether orbital i passes mode m when the impurity's creators move to the front.

        There they stand in rising order of their orbitals.
        """
        place_in_front = np.full(self.mode_count, self.mode_count)
        place_in_front[self.impurity_modes] = np.arange(self.impurity_modes.size)
        stands_before = np.arange(self.mode_count) < self.impurity_modes[:, None]
        return stands_before & (place_in_front > np.arange(self.impurity_modes.size)[:, None])
