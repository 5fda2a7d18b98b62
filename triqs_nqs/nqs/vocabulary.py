"""Between configurations and tokens.

Each impurity orbital, with its share of its channel's bath, is one place of the sequence. In natural
orbitals only a few hundred of a place's patterns carry weight; these are its tokens, and the network
vanishes on the others.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..fock.charges import Charges
from ..fock.configurations import distinct, find, mask_of, unpack
from ..fock.hamiltonian import Layout
from .rwkv import Batch


@dataclass(frozen=True, eq=False)
class Place:
    channel: int
    mask: np.ndarray  # its modes
    patterns: np.ndarray  # its tokens, as configurations, heaviest first
    weights: np.ndarray  # their probabilities in the state that they were taken from
    names: np.ndarray  # a number for each that means the same in another bath


@dataclass(frozen=True, eq=False)
class Vocabulary:
    places: list[Place]
    size: int  # tokens per place, with padding
    charges: Charges
    occupations: tuple[int, ...]  # name the sector

    @classmethod
    def of_state(
        cls,
        layout: Layout,
        charges: Charges,
        occupations: tuple[int, ...],
        configurations: np.ndarray,
        probabilities: np.ndarray,
        size: int,
    ) -> "Vocabulary":
        places = []
        for channel, (own, electrons) in enumerate(zip(layout.orbitals, occupations, strict=True)):
            for orbital in range(len(own)):
                heights = np.arange(layout.bath_sizes[channel]) - electrons  # above the Fermi level
                share = heights % len(own) == orbital
                modes = np.append(layout.channels[channel][orbital], layout.bath(channel)[share])
                mask = mask_of(modes, layout.modes)
                patterns, tokens = distinct(configurations & mask)
                weights = np.bincount(tokens, probabilities)
                heaviest = np.argsort(-weights, kind="stable")[:size]
                names = _names(unpack(patterns[heaviest], layout.modes)[:, modes], heights[share])
                places.append(Place(channel, mask, patterns[heaviest], weights[heaviest], names))
        return cls(places, size, charges, occupations)

    def encode(self, configurations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which configurations can be spelt, and their tokens."""
        known, tokens = np.arange(len(configurations)), np.zeros((len(configurations), 0), np.int32)
        for place in self.places:
            found = find(configurations[known] & place.mask, place.patterns)
            known, tokens = known[found >= 0], np.column_stack([tokens[found >= 0], found[found >= 0]])
        return known, tokens

    def decode(self, tokens: np.ndarray) -> np.ndarray:
        return np.bitwise_or.reduce(
            [p.patterns[column] for p, column in zip(self.places, tokens.T, strict=True)]
        )

    def batch(self, tokens: np.ndarray, size: int) -> Batch:
        """Sequences, or their beginnings, padded to the fixed shape that the compiled network expects."""
        count, length = tokens.shape
        padded = np.zeros((2, size, len(self.places)), np.int32)
        padded[0, :count, :length] = tokens
        for t in range(min(length, len(self.places) - 1)):
            padded[1, :count, t + 1] = self._transitions[t, padded[1, :count, t], tokens[:, t]]
        return Batch(padded[0], padded[1], self._transitions >= 0)

    @cached_property
    def _transitions(self) -> np.ndarray:
        """[place, prefix, token]: the next prefix, or −1 if the sector cannot be reached from there.

        Prefixes with equal quantum numbers are one, so the table stays small.
        """
        prefixes, steps = np.zeros((1, len(self.occupations)), int), []
        for place in self.places:
            added = np.outer(
                unpack(place.patterns, 64 * place.mask.size).sum(axis=1),
                np.eye(prefixes.shape[1])[place.channel],
            )
            reached = self.charges.reduce(prefixes[:, None] + added.astype(int))
            prefixes, step = np.unique(reached.reshape(-1, reached.shape[2]), axis=0, return_inverse=True)
            steps.append(step.reshape(reached.shape[:2]))
        viable = np.all(prefixes == self.charges.sector(self.occupations), axis=1)
        tables: list[np.ndarray] = []
        for step in reversed(steps):
            table = np.where(viable[step], np.cumsum(viable)[step] - 1, -1)
            viable = (table >= 0).any(axis=1)
            tables.insert(0, table[viable])
        height = 1 << (max(map(len, tables)) - 1).bit_length()  # few distinct shapes, few compilations
        padding = [((0, height - len(table)), (0, self.size - table.shape[1])) for table in tables]
        return np.stack([np.pad(t, pad, constant_values=-1) for t, pad in zip(tables, padding, strict=True)])


def _names(filled: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Bit 0 is the impurity; the others mark particles and holes, outwards from the Fermi level."""
    excited = filled[:, 1:] != (heights < 0)
    bits = np.where(heights < 0, -2 * heights, 2 * heights + 1) % 63 + 1
    return np.bitwise_xor.reduce(excited.astype(np.uint64) << bits.astype(np.uint64), axis=1) | filled[:, 0]
