"""Between configurations and tokens. A place of the sequence is a set of modes, and a token its filling."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from ..algebra.charges import Charges
from ..algebra.strings import members
from ..bath.layout import Layout, Sites
from ..fock.configurations import distinct, mask_of, pack, unpack
from ..support.devices import halves, on_rows
from .masks import transition_tables

_CHUNK = 4096


@dataclass(frozen=True, eq=False)
class Place:
    mask: np.ndarray  # its modes
    patterns: np.ndarray  # its tokens, as configurations
    names: np.ndarray  # a number for each that means the same in another bath


@dataclass(frozen=True, eq=False)
class Vocabulary:
    places: list[Place]
    size: int  # tokens per place, with padding
    layout: Layout
    charges: Charges
    occupations: tuple[int, ...]  # name the sector

    @classmethod
    def of_flavours(
        cls,
        layout: Layout,
        charges: Charges,
        occupations: tuple[int, ...],
        configurations: np.ndarray,
        probabilities: np.ndarray,
        size: int,
    ) -> "Vocabulary":
        """Each impurity orbital, with its share of its channel's bath, is one place.

        In natural orbitals only a few hundred of its patterns carry weight. The heaviest in the given state
        are its tokens, and the network vanishes on the others.
        """
        places = []
        for channel, (own, electrons) in enumerate(zip(layout.orbitals, occupations, strict=True)):
            for orbital in range(len(own)):
                heights = np.arange(layout.bath_sizes[channel]) - electrons  # above the Fermi level
                share = heights % len(own) == orbital
                modes = np.append(layout.channels[channel][orbital], layout.bath(channel)[share])
                mask = mask_of(modes, layout.modes)
                patterns, tokens = distinct(configurations & mask)
                heaviest = patterns[np.argsort(-np.bincount(tokens, probabilities), kind="stable")[:size]]
                names = _names(unpack(heaviest, layout.modes)[:, modes], heights[share])
                places.append(Place(mask, heaviest, names))
        return cls(places, size, layout, charges, occupations)

    @classmethod
    def of_patches(
        cls,
        layout: Layout,
        charges: Charges,
        occupations: tuple[int, ...],
        chains: Sequence[Sites],
        sites: int,
    ) -> "Vocabulary":
        """Places of that many sites, two modes each, going outwards from the impurity; with every pattern."""
        shells = range(max(map(len, chains)))
        bath = [mode for shell in shells for chain in chains if shell < len(chain) for mode in chain[shell]]
        order = np.array([*np.sort(layout.impurity), *bath], int)
        places = []
        for modes in np.split(order, range(2 * sites, order.size, 2 * sites)):
            names = np.arange(1 << modes.size)
            filled = np.zeros((names.size, layout.modes), bool)
            filled[:, modes] = members(names, modes.size)
            places.append(Place(mask_of(modes, layout.modes), pack(filled), names.astype(np.uint64)))
        return cls(places, places[0].names.size, layout, charges, occupations)

    def encode(self, configurations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which configurations can be spelt, and their tokens."""
        spelt, tokens = on_rows(_tokens, self._look_up, halves(configurations), _CHUNK)
        return np.flatnonzero(spelt), tokens[spelt]

    def decode(self, tokens: np.ndarray) -> np.ndarray:
        return np.bitwise_or.reduce(self.patterns[np.arange(len(self.places)), tokens], axis=1)

    @cached_property
    def patterns(self) -> np.ndarray:
        """(places, size, words); the padding repeats the first token."""
        return np.stack(
            [np.vstack([p.patterns, p.patterns[[0] * (self.size - len(p.patterns))]]) for p in self.places]
        )

    @cached_property
    def filled(self) -> np.ndarray:
        """(places, size, modes)."""
        return np.stack([unpack(own, self.layout.modes) for own in self.patterns])

    @cached_property
    def _electrons(self) -> np.ndarray:
        return np.stack([self.filled[:, :, modes].sum(axis=2) for modes in self.layout.channels], axis=2)

    @property
    def surplus(self) -> np.ndarray:
        """(places, size, channels): the electrons of each token, less those of an evenly filled channel."""
        modes = np.cumsum(self._electrons.max(axis=1), axis=0)
        usual = np.diff(modes * self.occupations // modes[-1].clip(1), axis=0, prepend=0)
        return np.asarray(self._electrons - usual[:, None], np.int32)

    @cached_property
    def transitions(self) -> np.ndarray:
        electrons = [own[: len(p.patterns)] for own, p in zip(self._electrons, self.places, strict=True)]
        return transition_tables(self.charges, self.occupations, electrons, self.size)

    @cached_property
    def _look_up(self) -> tuple[np.ndarray, np.ndarray]:
        return halves(np.stack([place.mask for place in self.places])), halves(self.patterns)


@jax.jit
def _tokens(tables: tuple[jax.Array, jax.Array], configurations: jax.Array) -> tuple[jax.Array, jax.Array]:
    masks, patterns = tables
    parts, keys = configurations[:, None] & masks, _hashed(patterns)

    def search(own: jax.Array, wanted: jax.Array) -> jax.Array:
        order = jnp.argsort(own, stable=True).astype(jnp.int32)  # so that a token precedes its padding
        return order[jnp.searchsorted(own[order], wanted, method="scan_unrolled").clip(max=own.size - 1)]

    tokens = jax.vmap(search, in_axes=(0, 1), out_axes=1)(keys, _hashed(parts))
    return jnp.all(patterns[np.arange(len(masks)), tokens] == parts, axis=(1, 2)), tokens


def _hashed(words: jax.Array) -> jax.Array:
    """One word for several, by the finaliser of MurmurHash3."""
    key = jnp.zeros_like(words[..., 0])
    for word in range(words.shape[-1]):
        key ^= words[..., word]
        key = (key ^ (key >> 16)) * np.uint32(0x85EBCA6B)
        key = (key ^ (key >> 13)) * np.uint32(0xC2B2AE35)
    return key


def _names(filled: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Bit 0 is the impurity; the others mark particles and holes, outwards from the Fermi level."""
    excited = filled[:, 1:] != (heights < 0)
    bits = np.where(heights < 0, -2 * heights, 2 * heights + 1) % 63 + 1
    return np.bitwise_xor.reduce(excited.astype(np.uint64) << bits.astype(np.uint64), axis=1) | filled[:, 0]
