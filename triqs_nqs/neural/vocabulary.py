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
from ..support.devices import as_32_bit_words, map_rows
from .masks import transition_tables

_CHUNK = 4096  # configurations for each device in one call
_MODES_PER_SITE = 2  # a patch counts its sites as the paper does, with both spins
_BATH_BITS = 63  # in the name of a token; the impurity takes the remaining one of 64


@dataclass(frozen=True, eq=False)
class Place:
    mask: np.ndarray  # its modes, as a bit mask
    patterns: np.ndarray  # its tokens, as configurations in which all other modes are empty
    names: np.ndarray  # a number for each token that means the same in another bath, for warm starts


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """The places and their tokens, for one sector."""

    places: list[Place]
    size: int  # tokens per place, with padding
    layout: Layout
    charges: Charges
    occupations: tuple[int, ...]  # the electrons in each channel; they name the sector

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
        """Make one place of each impurity spin-orbital (flavour), with its share of its channel's bath.

        In natural orbitals only a few hundred of a place's patterns carry weight. Its tokens are the `size`
        most probable ones in the given state, and the network vanishes on the others.
        """
        places = []
        for channel, (orbitals, electrons) in enumerate(zip(layout.orbitals, occupations, strict=True)):
            heights = np.arange(layout.bath_sizes[channel]) - electrons  # in modes above the Fermi level
            for orbital in range(len(orbitals)):
                in_place = heights % len(orbitals) == orbital  # the bath modes are dealt out in turn
                modes = np.append(layout.channels[channel][orbital], layout.bath(channel)[in_place])
                mask = mask_of(modes, layout.mode_count)
                patterns = _most_probable(configurations & mask, probabilities, size)
                names = _token_names(unpack(patterns, layout.mode_count)[:, modes], heights[in_place])
                places.append(Place(mask, patterns, names))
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
        """Make places of that many `sites`, going outwards from the impurity. Every pattern is a token."""
        order = _modes_outwards(layout, chains)
        modes_per_place = _MODES_PER_SITE * sites
        places = []
        for start in range(0, order.size, modes_per_place):
            modes = order[start : start + modes_per_place]
            names = np.arange(2**modes.size)
            filled = np.zeros((names.size, layout.mode_count), bool)
            filled[:, modes] = members(names, modes.size)
            places.append(Place(mask_of(modes, layout.mode_count), pack(filled), names.astype(np.uint64)))
        return cls(places, places[0].names.size, layout, charges, occupations)

    def encode(self, configurations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices of the configurations that have a token at every place, and their tokens."""
        is_known, tokens = map_rows(
            _find_tokens, self._masks_and_patterns, as_32_bit_words(configurations), _CHUNK
        )
        return np.flatnonzero(is_known), tokens[is_known]

    def decode(self, tokens: np.ndarray) -> np.ndarray:
        """Return the configuration for each row of tokens."""
        patterns = self.patterns[np.arange(len(self.places)), tokens]
        return np.bitwise_or.reduce(patterns, axis=1)

    @cached_property
    def patterns(self) -> np.ndarray:
        """The bits of every token, with shape (places, size, words). The padding repeats the first token."""
        padded = []
        for place in self.places:
            padding = np.repeat(place.patterns[:1], self.size - len(place.patterns), axis=0)
            padded.append(np.vstack([place.patterns, padding]))
        return np.stack(padded)

    @cached_property
    def filled(self) -> np.ndarray:
        """Which modes each token fills, with shape (places, size, modes)."""
        return np.stack([unpack(patterns, self.layout.mode_count) for patterns in self.patterns])

    @cached_property
    def _electrons(self) -> np.ndarray:
        """How many electrons each token adds to each channel, with shape (places, size, channels)."""
        return np.stack([self.filled[:, :, modes].sum(axis=2) for modes in self.layout.channels], axis=2)

    @property
    def surplus(self) -> np.ndarray:
        """The electrons of each token less those of an evenly filled channel: (places, size, channels)."""
        capacity_so_far = np.cumsum(self._electrons.max(axis=1), axis=0)
        capacity = capacity_so_far[-1].clip(min=1)
        usual_so_far = capacity_so_far * self.occupations // capacity
        usual = np.diff(usual_so_far, axis=0, prepend=0)
        return np.asarray(self._electrons - usual[:, None], np.int32)

    @cached_property
    def transitions(self) -> np.ndarray:
        """The `transition_tables` that keep a sequence in the sector. They forbid the padding."""
        electrons = [
            padded[: len(place.patterns)] for padded, place in zip(self._electrons, self.places, strict=True)
        ]
        return transition_tables(self.charges, self.occupations, electrons, self.size)

    @cached_property
    def _masks_and_patterns(self) -> tuple[np.ndarray, np.ndarray]:
        masks = np.stack([place.mask for place in self.places])
        return as_32_bit_words(masks), as_32_bit_words(self.patterns)


def _most_probable(patterns: np.ndarray, probabilities: np.ndarray, count: int) -> np.ndarray:
    """Return the `count` distinct patterns with the largest total probability, the largest first."""
    distinct_patterns, indices = distinct(patterns)
    totals = np.bincount(indices, probabilities)
    return distinct_patterns[np.argsort(-totals, kind="stable")[:count]]


def _modes_outwards(layout: Layout, chains: Sequence[Sites]) -> np.ndarray:
    """Return all modes: those of the impurity, then the first site of every chain, then the second, …"""
    order = list(np.sort(layout.impurity_modes))
    for distance in range(max(len(chain) for chain in chains)):
        for chain in chains:
            if distance < len(chain):
                order.extend(chain[distance])
    return np.array(order, int)


@jax.jit
def _find_tokens(
    tables: tuple[jax.Array, jax.Array], configurations: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Return whether each configuration has a token at every place, and the tokens, by binary search."""
    masks, patterns = tables
    wanted_patterns = configurations[:, None] & masks

    def search_place(keys: jax.Array, wanted_keys: jax.Array) -> jax.Array:
        order = jnp.argsort(keys, stable=True).astype(jnp.int32)  # so that a token precedes its padding
        found = jnp.searchsorted(keys[order], wanted_keys, method="scan_unrolled")
        return order[found.clip(max=keys.size - 1)]

    tokens = jax.vmap(search_place, in_axes=(0, 1), out_axes=1)(_hashed(patterns), _hashed(wanted_patterns))
    found_patterns = patterns[np.arange(len(masks)), tokens]
    return jnp.all(found_patterns == wanted_patterns, axis=(1, 2)), tokens


def _hashed(words: jax.Array) -> jax.Array:
    """Mix the 32-bit words along the last axis into one, with the constants of MurmurHash3's finaliser."""
    key = jnp.zeros_like(words[..., 0])
    for word in range(words.shape[-1]):
        key ^= words[..., word]
        key = (key ^ (key >> 16)) * np.uint32(0x85EBCA6B)
        key = (key ^ (key >> 13)) * np.uint32(0xC2B2AE35)
    return key


def _token_names(filled: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Number each pattern by its excitations over the Fermi sea, which do not depend on the bath's length.

    The first column of `filled` is the impurity, and gives bit 0. The others are bath modes at these
    `heights` above the Fermi level. Their particles and holes take the further bits in turn, going outwards.
    """
    below_fermi_level = heights < 0
    is_excited = filled[:, 1:] != below_fermi_level
    rank = np.where(below_fermi_level, -2 * heights, 2 * heights + 1)
    bit = rank % _BATH_BITS + 1
    bath_bits = np.bitwise_xor.reduce(is_excited.astype(np.uint64) << bit.astype(np.uint64), axis=1)
    return bath_bits | filled[:, 0]
