"""The numbering of the modes of impurity and bath."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..algebra.strings import String

Sites = tuple[tuple[int, ...], ...]  # the sites of one channel's chain, each a tuple of modes


@dataclass(frozen=True)
class Layout:
    """Which mode is which. Each channel has consecutive modes: its impurity orbitals, then its bath."""

    orbitals: tuple[tuple[int, ...], ...]  # by channel, in the impurity's own numbering
    bath_sizes: tuple[int, ...]

    @cached_property
    def channels(self) -> list[np.ndarray]:
        sizes = [len(own) + bath for own, bath in zip(self.orbitals, self.bath_sizes, strict=True)]
        return np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])

    @cached_property
    def impurity(self) -> np.ndarray:
        """The mode of each impurity orbital."""
        modes = np.empty(sum(map(len, self.orbitals)), int)
        for own, channel in zip(self.orbitals, self.channels, strict=True):
            modes[list(own)] = channel[: len(own)]
        return modes

    @property
    def modes(self) -> int:
        return self.impurity.size + sum(self.bath_sizes)

    def bath(self, channel: int) -> np.ndarray:
        return self.channels[channel][len(self.orbitals[channel]) :]

    def place(self, string: String) -> String:
        """A string of impurity orbitals, as a string of modes."""
        creators, annihilators = (tuple(int(self.impurity[i]) for i in part) for part in string)
        return creators, annihilators

    def impurity_states(self, filled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The impurity's filling as a number, and the sign of moving its creators to the front."""
        local = filled[:, self.impurity].astype(int)
        bath_before = np.cumsum(filled & ~np.isin(np.arange(self.modes), self.impurity), axis=1)
        inverted = np.triu(self.impurity[:, None] > self.impurity[None, :]).astype(int)
        swaps = np.sum(local * (bath_before[:, self.impurity] + local @ inverted), axis=1)
        return local @ (1 << np.arange(local.shape[1])), (-1) ** swaps
