"""A network that has the symmetries of the ground state, and can still be sampled directly.

|ψ(s)|² is the mean of the network's probabilities over the images of s. The phase is that of the mean of its
amplitudes there, each with its fermionic sign and with the ground state's character.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..bath.layout import Layout
from ..fock.configurations import words_for
from ..states.wavefunction import Constraints, Draws, unique
from ..support.devices import halves, on_rows
from .mode_symmetries import ModeSymmetry
from .network import Network
from .rwkv import Parameters

_CHUNK = 1024
# Where the amplitudes of the images nearly cancel, the phase is singular; its derivative is cut off there.
_LARGEST_LEVERAGE = 5.0


class Maps(NamedTuple):
    """U |s> = sign |image>, for each symmetry U along the first axis. Bits are padded to whole words."""

    sources: np.ndarray  # the bit of s that each bit of the image comes from
    flipped: np.ndarray  # the bits of the image that are then inverted
    negative: np.ndarray  # the bits of s that each give a factor −1
    crossings: np.ndarray  # [c, d]: whether two channels change their order
    channels: np.ndarray  # (bits, channels), for all symmetries alike

    @classmethod
    def of(cls, symmetries: Sequence[ModeSymmetry], layout: Layout) -> "Maps":
        bits = np.arange(64 * words_for(layout.modes))
        used, sources = bits < layout.modes, np.tile(bits, (len(symmetries), 1))
        negative = np.zeros(sources.shape, np.float32)
        for own, odd, symmetry in zip(sources, negative, symmetries, strict=True):
            images = symmetry.modes(layout)
            own[images] = bits[used]
            # To empty mode j of the full state, its annihilator passes j creators.
            odd[used] = (symmetry.signs < 0) ^ (symmetry.conjugates & (images % 2 == 1))
        return cls(
            sources=sources.astype(np.int32),
            flipped=np.array([used & own.conjugates for own in symmetries], np.uint32),
            negative=negative,
            crossings=np.array(
                [np.triu(np.greater.outer(own.channels, own.channels)) for own in symmetries], np.float32
            ),
            channels=np.array([np.isin(bits, modes) for modes in layout.channels], np.float32).T,
        )

    def __call__(self, configurations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The images, (N, symmetries, words), and their signs."""
        images, signs = on_rows(_images, self, halves(configurations), _CHUNK)
        return np.ascontiguousarray(images).view(np.uint64), signs

    @property
    def is_group(self) -> bool:
        elements = {(tuple(own), flips[0]) for own, flips in zip(self.sources, self.flipped, strict=True)}
        return all((tuple(np.take(a, b)), x ^ y) in elements for a, x in elements for b, y in elements)

    @property
    def inverses(self) -> np.ndarray:
        undone = np.argsort(self.sources, axis=1)
        same = (undone[:, None] == self.sources) & (self.flipped[:, None] == self.flipped)
        return np.asarray(same.all(axis=2).argmax(axis=1))


@jax.jit
def _images(maps: Maps, configurations: jax.Array) -> tuple[jax.Array, jax.Array]:
    count, words = configurations.shape
    shifts = np.arange(32, dtype=np.uint32)
    bits = ((configurations[:, :, None] >> shifts) & 1).reshape(count, -1)
    moved = (bits.T[maps.sources] ^ maps.flipped[:, :, None]).reshape(-1, words, 32, count)
    filled = bits.astype(jnp.float32)
    odd = (filled @ maps.channels) % 2
    swaps = filled @ maps.negative.T + jnp.einsum("nc,gcd,nd->ng", odd, maps.crossings, odd)
    return jnp.moveaxis((moved << shifts[:, None]).sum(axis=2, dtype=jnp.uint32), 2, 0), 1 - 2 * (swaps % 2)


@dataclass(frozen=True, eq=False)
class Symmetrised:
    network: Network
    maps: Maps  # a group
    characters: np.ndarray  # U ψ = character × ψ

    @property
    def is_trivial(self) -> bool:
        return self.characters.size == 1

    def with_parameters(self, parameters: Parameters) -> "Symmetrised":
        return replace(self, network=replace(self.network, parameters=parameters))

    def amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        if self.is_trivial:
            return self.network.amplitudes(configurations)
        _, terms = self._terms(configurations)
        return np.sqrt(np.mean(np.abs(terms) ** 2, axis=1)) * np.exp(1j * np.angle(terms.sum(axis=1)))

    def linearised(self, configurations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The tokens of the images, and how log ψ follows the network's log-amplitudes and phases on them.

        The shapes are (N, images, places) and (N, 2, 2, images).
        """
        images, terms = self._terms(configurations)
        known, spelt = self.network.vocabulary.encode(images.reshape(-1, images.shape[2]))
        tokens = np.zeros((terms.size, spelt.shape[1]), np.int32)
        tokens[known] = spelt
        terms /= np.linalg.norm(terms, axis=1, keepdims=True)
        total = terms.sum(axis=1, keepdims=True)
        shares = terms * total.conj() / np.maximum(np.abs(total), 1 / _LARGEST_LEVERAGE) ** 2
        slopes = np.array([[np.abs(terms) ** 2, 0 * shares.real], [shares.imag, shares.real]], np.float32)
        return tokens.reshape(*terms.shape, -1), np.moveaxis(slopes, 2, 0)

    def heavy(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """About `count` distinct configurations that hold most of the weight."""
        drawn = self.network.sample(count, rng).configurations
        if self.is_trivial:
            return drawn
        images = unique(self.maps(drawn)[0].reshape(-1, drawn.shape[1]))[0]
        return images[np.argsort(-np.abs(self.amplitudes(images)), kind="stable")[:count]]

    def draw(self, count: int, constraints: Constraints, rng: np.random.Generator) -> Draws:
        """Each sample picks a symmetry, is drawn under the image of its constraint, and is mapped back."""
        if self.is_trivial:
            return self.network.draw(count, constraints, rng)
        size, (owners, words) = self.characters.size, constraints.touched.shape
        if constraints.touched.any():
            empty = self.maps(np.zeros((1, words), np.uint64))[0]
            touched = self.maps(constraints.touched)[0] ^ empty
            filled = self.maps(constraints.filled)[0] & touched
            counts = rng.multinomial(count, np.full(size, 1 / size), owners).ravel()
            moved = Constraints(touched.reshape(-1, words), filled.reshape(-1, words))
            configurations, counts, weights, roots = self.network.draw(counts, moved, rng)
            owner, symmetry = np.divmod(roots, size)
            back = self.maps(configurations)[0][np.arange(owner.size), self.maps.inverses[symmetry]]
            return Draws(back, counts, weights, owner)
        draws = self.network.draw(count, constraints, rng)
        counts = rng.multinomial(draws.counts, np.full(size, 1 / size))
        row, symmetry = np.nonzero(counts)
        labelled = np.column_stack(
            [self.maps(draws.configurations)[0][row, symmetry], draws.owners[row].astype("u8")]
        )
        merged, places = unique(labelled)
        totals = np.bincount(places, counts[row, symmetry]).astype(int)
        return Draws(merged[:, :-1], totals, np.ones(totals.size), merged[:, -1].astype(int))

    def _terms(self, configurations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The images, and the amplitude that each of them implies for the configuration."""
        images, signs = self.maps(configurations)
        distinct, places = unique(images.reshape(-1, images.shape[2]))
        return images, self.network.amplitudes(distinct)[places].reshape(
            signs.shape
        ) * signs * self.characters
