"""A network that has the symmetries of the ground state, and can still be sampled directly.

Let each symmetry act as U |s> = σ_U(s) |U s>, and let the ground state have the character χ_U. Each image of
s then implies an amplitude for s, a_U(s) = χ_U σ_U(s) ψ_network(U s). The symmetrised state is

    ψ(s) = √(mean_U |a_U(s)|²) · exp(i arg Σ_U a_U(s)).

So |ψ|² is the mean of the network's probabilities, and a random image of the network's sample is one of ψ.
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
from ..support.devices import as_32_bit_words, map_rows
from .mode_symmetries import ModeSymmetry
from .network import Network
from .rwkv import Parameters

# Where the a_U nearly cancel, the phase is singular. Its derivative is cut off where √(Σ |a_U|²) / |Σ a_U|
# exceeds this.
_LARGEST_CANCELLATION = 5.0

_CHUNK = 1024  # configurations for each device in one call


class SymmetryMaps(NamedTuple):
    """Tables for U |s> = sign |image>, with the symmetries U along the first axis.

    The modes are padded to whole words of bits.
    """

    sources: np.ndarray  # the bit of s that each bit of the image comes from
    flipped: np.ndarray  # the bits of the image that are then inverted
    negative: np.ndarray  # the bits of s that each give a factor −1
    crossings: np.ndarray  # [U, c, d]: whether the channels c < d change their order
    in_channel: np.ndarray  # [bit, channel], for all symmetries alike

    @classmethod
    def of(cls, symmetries: Sequence[ModeSymmetry], layout: Layout) -> "SymmetryMaps":
        bits = np.arange(64 * words_for(layout.mode_count))
        is_mode = bits < layout.mode_count
        sources = np.tile(bits, (len(symmetries), 1))
        flipped = np.zeros(sources.shape, np.uint32)
        negative = np.zeros(sources.shape, np.float32)
        crossings = []
        for index, symmetry in enumerate(symmetries):
            images = symmetry.modes(layout)
            sources[index, images] = bits[is_mode]
            is_negative = symmetry.signs < 0
            if symmetry.conjugates:
                flipped[index, is_mode] = 1
                # To empty mode j of the full state, its annihilator passes j creators.
                is_negative ^= images % 2 == 1
            negative[index, is_mode] = is_negative
            crossings.append(np.triu(np.greater.outer(symmetry.channels, symmetry.channels)))
        return cls(
            sources=sources.astype(np.int32),
            flipped=flipped,
            negative=negative,
            crossings=np.array(crossings, np.float32),
            in_channel=np.array([np.isin(bits, modes) for modes in layout.channels], np.float32).T,
        )

    def __call__(self, configurations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the images, with shape (N, symmetries, words), and their signs, (N, symmetries)."""
        images, signs = map_rows(_images_and_signs, self, as_32_bit_words(configurations), _CHUNK)
        return np.ascontiguousarray(images).view(np.uint64), signs

    def images(self, configurations: np.ndarray) -> np.ndarray:
        """Return the images without their signs."""
        images, _ = self(configurations)
        return images

    @property
    def is_group(self) -> bool:
        """Whether the product of any two of the maps is among them, apart from signs."""
        elements = {
            (tuple(sources), bool(flipped[0]))
            for sources, flipped in zip(self.sources, self.flipped, strict=True)
        }
        products = {
            (tuple(np.take(first, second)), first_conjugates != second_conjugates)
            for first, first_conjugates in elements
            for second, second_conjugates in elements
        }
        return products <= elements

    @property
    def inverses(self) -> np.ndarray:
        """The index of the inverse of each map."""
        inverse_sources = np.argsort(self.sources, axis=1)
        matches = (inverse_sources[:, None] == self.sources) & (self.flipped[:, None] == self.flipped)
        return np.asarray(matches.all(axis=2).argmax(axis=1))


@jax.jit
def _images_and_signs(maps: SymmetryMaps, configurations: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The kernel of `SymmetryMaps`, on words of 32 bits."""
    count, words = configurations.shape
    shifts = np.arange(32, dtype=np.uint32)
    bits = ((configurations[:, :, None] >> shifts) & 1).reshape(count, -1)
    image_bits = (bits.T[maps.sources] ^ maps.flipped[:, :, None]).reshape(-1, words, 32, count)
    images = (image_bits << shifts[:, None]).sum(axis=2, dtype=jnp.uint32)

    # Two channels that change their order give a factor −1 if both hold an odd number of electrons.
    filled = bits.astype(jnp.float32)
    parities = (filled @ maps.in_channel) % 2
    minus_signs = filled @ maps.negative.T + jnp.einsum("nc,gcd,nd->ng", parities, maps.crossings, parities)
    return jnp.moveaxis(images, 2, 0), 1 - 2 * (minus_signs % 2)


@dataclass(frozen=True, eq=False)
class Symmetrised:
    """The state ψ that is defined at the top of this module. It is a `Wavefunction`."""

    network: Network
    maps: SymmetryMaps  # a group
    characters: np.ndarray  # U ψ = character × ψ

    @property
    def is_trivial(self) -> bool:
        """Whether the identity is the only symmetry, so that ψ is the network itself."""
        return self.characters.size == 1

    def with_parameters(self, parameters: Parameters) -> "Symmetrised":
        return replace(self, network=replace(self.network, parameters=parameters))

    def amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        """Return ψ on configurations of the sector."""
        if self.is_trivial:
            return self.network.amplitudes(configurations)
        _, implied = self._implied_amplitudes(configurations)
        modulus = np.sqrt(np.mean(np.abs(implied) ** 2, axis=1))
        return modulus * np.exp(1j * np.angle(implied.sum(axis=1)))

    def linearised(self, configurations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the tokens of the images, and the slopes with which log ψ follows the network on them.

        If the network's log-amplitude on the image U s changes by dl_U, and its phase there by dφ_U, then

            d log |ψ| = Σ_U |a_U|² dl_U / Σ_U |a_U|²,
            d arg ψ = Σ_U (Im q_U dl_U + Re q_U dφ_U),   with q_U = a_U / Σ_V a_V.

        The tokens have shape (N, images, places). The slopes have shape (N, 2, 2, images), where the second
        axis is for log |ψ| and arg ψ, and the third for l and φ.
        """
        images, implied = self._implied_amplitudes(configurations)
        known, known_tokens = self.network.vocabulary.encode(images.reshape(-1, images.shape[2]))
        tokens = np.zeros((implied.size, known_tokens.shape[1]), np.int32)  # unknown images have no slope
        tokens[known] = known_tokens

        implied /= np.linalg.norm(implied, axis=1, keepdims=True)
        total = implied.sum(axis=1, keepdims=True)
        shares = implied * total.conj() / np.maximum(np.abs(total), 1 / _LARGEST_CANCELLATION) ** 2
        modulus_slopes = [np.abs(implied) ** 2, np.zeros(implied.shape)]
        phase_slopes = [shares.imag, shares.real]
        slopes = np.array([modulus_slopes, phase_slopes], np.float32)
        return tokens.reshape(*implied.shape, -1), np.moveaxis(slopes, 2, 0)

    def heavy_configurations(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return at most `count` distinct configurations that hold most of the weight."""
        drawn = self.network.sample(count, rng).configurations
        if self.is_trivial:
            return drawn
        images, _ = unique(self.maps.images(drawn).reshape(-1, drawn.shape[1]))
        heaviest = np.argsort(-np.abs(self.amplitudes(images)), kind="stable")[:count]
        return images[heaviest]

    def draw(self, count: int, constraints: Constraints, rng: np.random.Generator) -> Draws:
        """Draw `count` independent samples for each constraint."""
        if self.is_trivial:
            return self.network.draw(count, constraints, rng)
        if constraints.touched.any():
            return self._draw_constrained(count, constraints, rng)
        return self._random_images(self.network.draw(count, constraints, rng), rng)

    def _draw_constrained(self, count: int, constraints: Constraints, rng: np.random.Generator) -> Draws:
        """Each sample picks a symmetry, is drawn under the image of its constraint, and is mapped back."""
        order = self.characters.size
        constraint_count, words = constraints.touched.shape
        # A mask of modes is only permuted, so the inversion by a particle-hole map has to be undone.
        inverted_bits = self.maps.images(np.zeros((1, words), np.uint64))
        touched = self.maps.images(constraints.touched) ^ inverted_bits
        filled = self.maps.images(constraints.filled) & touched
        image_constraints = Constraints(touched.reshape(-1, words), filled.reshape(-1, words))

        counts = rng.multinomial(count, np.full(order, 1 / order), constraint_count).ravel()
        draws = self.network.draw(counts, image_constraints, rng)
        owners, symmetries = np.divmod(draws.owners, order)
        images = self.maps.images(draws.configurations)
        mapped_back = images[np.arange(owners.size), self.maps.inverses[symmetries]]
        return Draws(mapped_back, draws.counts, draws.weights, owners)

    def _random_images(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """Replace each unconstrained sample by a random one of its images, and merge the repeats."""
        order = self.characters.size
        counts = rng.multinomial(draws.counts, np.full(order, 1 / order))
        samples, symmetries = np.nonzero(counts)
        images = self.maps.images(draws.configurations)[samples, symmetries]
        # With the owner as a last word, samples of different owners are not merged.
        merged, indices = unique(np.column_stack([images, draws.owners[samples].astype(np.uint64)]))
        totals = np.bincount(indices, counts[samples, symmetries]).astype(int)
        return Draws(merged[:, :-1], totals, np.ones(totals.size), merged[:, -1].astype(int))

    def _implied_amplitudes(self, configurations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the images U s, and the amplitudes a_U(s) with shape (N, symmetries)."""
        images, signs = self.maps(configurations)
        distinct_images, indices = unique(images.reshape(-1, images.shape[2]))
        on_images = self.network.amplitudes(distinct_images)[indices].reshape(signs.shape)
        return images, on_images * signs * self.characters
