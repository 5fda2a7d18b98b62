"""A neural quantum state on one sector: its amplitudes, and samples from it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from ..states.stored_network import StoredNetwork
from ..states.wavefunction import Constraints, Draws
from ..support.devices import on_rows
from .amplitude import Rules, log_psi_by_place
from .rwkv import Parameters, Shape, initial_parameters
from .sampler import Branching, Leaves, grow_trees, with_counts, without_repeats
from .vocabulary import Vocabulary

_CHUNK = 512
_TABLES = ("embedding", "head", "phase")


@jax.jit
def _log_psi(common: tuple[Parameters, Rules], tokens: jax.Array) -> jax.Array:
    return log_psi_by_place(*common, tokens).T


class Samples(NamedTuple):
    """Distinct configurations. Σ weights × f is an unbiased estimate of Σ_s |ψ(s)|² f(s)."""

    configurations: np.ndarray
    weights: np.ndarray
    probabilities: np.ndarray  # |ψ|²; equal to the weight where a configuration was certain to be drawn


@dataclass(frozen=True, eq=False)
class Network:
    vocabulary: Vocabulary
    parameters: Parameters
    rules: Rules

    @classmethod
    def untrained(
        cls,
        vocabulary: Vocabulary,
        shape: Shape,
        phase_places: int,
        logits: np.ndarray,
        phases: np.ndarray,
        rng: np.random.Generator,
    ) -> "Network":
        """Independent places, whose tokens have these logits and these fixed phases."""
        parameters = initial_parameters(shape, len(vocabulary.places), vocabulary.size, phase_places, rng)
        if not shape.positions:  # as biases, they are handed on with the weights
            parameters.head[:, :, -1], logits = logits, np.zeros_like(logits)
        rules = Rules(
            vocabulary.transitions, logits.astype(np.float32), phases.astype(np.float32), vocabulary.surplus
        )
        return cls(vocabulary, parameters, jax.device_put(rules))

    def with_weights_of(self, stored: StoredNetwork) -> "Network | None":
        """With what another network had learnt, for the tokens that it knew; None if its shape differs."""
        own = self.stored().weights
        if {name: w.shape for name, w in own.items()} != {
            name: w.shape for name, w in stored.weights.items()
        }:
            return None
        for name in _TABLES:
            for t, place in enumerate(self.vocabulary.places[: len(own[name])]):
                known = stored.names[t, : stored.used[t]]
                _, new, old = np.intersect1d(place.names, known, return_indices=True)
                own[name][t, new] = stored.weights[name][t, old]
        blocks = unflatten_dict(
            {name: w for name, w in stored.weights.items() if name not in _TABLES}, sep="."
        )
        return replace(self, parameters=Parameters(own["embedding"], own["head"], own["phase"], blocks))

    def stored(self) -> StoredNetwork:
        places, size = self.vocabulary.places, self.vocabulary.size
        weights = flatten_dict(self.parameters.blocks, sep=".") | {
            t: getattr(self.parameters, t) for t in _TABLES
        }
        return StoredNetwork(
            weights={name: np.array(values) for name, values in weights.items()},
            names=np.stack([np.pad(place.names, (0, size - place.names.size)) for place in places]),
            used=np.array([place.names.size for place in places]),
        )

    def amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        """ψ on any configurations of the sector."""
        known, tokens = self.vocabulary.encode(configurations)
        logarithms = on_rows(_log_psi, (self.parameters, self.rules), tokens, _CHUNK).astype(float)
        psi = np.zeros(len(configurations), complex)
        psi[known] = np.exp(logarithms[:, 0] + 1j * logarithms[:, 1])
        return psi

    def sample(self, count: int, rng: np.random.Generator) -> Samples:
        """About `count` configurations, without repeats: plain samples would mostly be the same few."""
        free = Constraints.none(self.vocabulary.patterns.shape[2])
        leaves = self._leaves(np.ones(1), free, without_repeats(count, rng))
        return Samples(self.vocabulary.decode(leaves.tokens), leaves.amounts, leaves.probabilities)

    def draw(self, count: int | np.ndarray, constraints: Constraints, rng: np.random.Generator) -> Draws:
        """`count` independent samples for each constraint."""
        leaves = self._leaves(np.broadcast_to(count, len(constraints.touched)), constraints, with_counts(rng))
        return Draws(self.vocabulary.decode(leaves.tokens), leaves.amounts, leaves.weights, leaves.roots)

    def _leaves(self, amounts: np.ndarray, constraints: Constraints, branching: Branching) -> Leaves:
        vocabulary = self.vocabulary
        touched = constraints.touched[:, None] & np.stack([place.mask for place in vocabulary.places])
        fits = ~np.any(
            (vocabulary.patterns ^ constraints.filled[:, None, None]) & touched[:, :, None], axis=3
        )
        return grow_trees(self.parameters, self.rules, vocabulary.transitions, amounts, fits, branching)
