"""A neural quantum state on one sector: its amplitudes, and samples from it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from ..states.stored_network import StoredNetwork
from ..states.wavefunction import Constraints, Draws
from ..support.devices import map_rows
from .amplitude import Rules, log_psi_by_place
from .programs import Program
from .rwkv import Parameters, Shape, initial_parameters
from .sampler import Branching, Leaves, grow_trees, with_counts, without_repeats
from .vocabulary import Vocabulary

_CHUNK = 512  # configurations for each device in one call
_TOKEN_TABLES = ("embedding", "head", "phase")  # the fields of Parameters that have a row for every token


@Program
def _log_psi(common: tuple[Parameters, Rules], tokens: jax.Array) -> jax.Array:
    """Return log |ψ| and the phase as two columns, which is the layout that `map_rows` needs."""
    parameters, rules = common
    return log_psi_by_place(parameters, rules, tokens).T


class Samples(NamedTuple):
    """Distinct configurations. Σ weights × f is an unbiased estimate of Σ_s |ψ(s)|² f(s)."""

    configurations: np.ndarray
    weights: np.ndarray
    probabilities: np.ndarray  # |ψ|²; equal to the weight where a configuration was certain to be drawn


@dataclass(frozen=True, eq=False)
class Network:
    """The normalised wave function of `amplitude`, as a function of configurations."""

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
        """Return a network whose places are independent, except that the sequence stays in the sector.

        The tokens have these `logits` and these fixed `phases`, both with shape (places, tokens). The phase
        map sees the first `phase_places` places.
        """
        parameters = initial_parameters(shape, len(vocabulary.places), vocabulary.size, phase_places, rng)
        if shape.positions:  # all places share one output layer, which cannot hold the logits of each
            fixed_logits = logits
        else:  # as biases, the logits are stored with the weights
            parameters.head[:, :, -1] = logits
            fixed_logits = np.zeros_like(logits)
        rules = Rules(
            transitions=vocabulary.transitions,
            logits=fixed_logits.astype(np.float32),
            phases=phases.astype(np.float32),
            surplus=vocabulary.surplus,
        )
        return cls(vocabulary, parameters, jax.device_put(rules))

    def with_weights_of(self, stored: StoredNetwork) -> "Network | None":
        """Return this network with the weights of a stored one, or None if their shapes differ.

        Tokens are matched by name. Those that the stored network did not have keep their present rows.
        """
        weights = self.stored().weights
        if _shapes(weights) != _shapes(stored.weights):
            return None
        for name in _TOKEN_TABLES:
            table = weights[name]
            for index, place in enumerate(self.vocabulary.places[: len(table)]):
                stored_names = stored.names[index, : stored.used[index]]
                _, tokens, stored_tokens = np.intersect1d(place.names, stored_names, return_indices=True)
                table[index, tokens] = stored.weights[name][index, stored_tokens]
        flat_blocks = {name: array for name, array in stored.weights.items() if name not in _TOKEN_TABLES}
        blocks = unflatten_dict(flat_blocks, sep=".")
        parameters = Parameters(weights["embedding"], weights["head"], weights["phase"], blocks)
        return replace(self, parameters=parameters)

    def stored(self) -> StoredNetwork:
        """Return a copy of the weights with the names of the tokens, from which a later solve can start."""
        weights = flatten_dict(self.parameters.blocks, sep=".")
        for name in _TOKEN_TABLES:
            weights[name] = getattr(self.parameters, name)
        places = self.vocabulary.places
        padded_names = [np.pad(place.names, (0, self.vocabulary.size - place.names.size)) for place in places]
        return StoredNetwork(
            weights={name: np.array(values) for name, values in weights.items()},
            names=np.stack(padded_names),
            used=np.array([place.names.size for place in places]),
        )

    def amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        """Return ψ on configurations of the sector. It is zero on those that the vocabulary lacks."""
        known, tokens = self.vocabulary.encode(configurations)
        logarithms = map_rows(_log_psi, (self.parameters, self.rules), tokens, _CHUNK).astype(float)
        log_amplitude, phase = logarithms.T
        psi = np.zeros(len(configurations), complex)
        psi[known] = np.exp(log_amplitude + 1j * phase)
        return psi

    def sample(self, count: int, rng: np.random.Generator) -> Samples:
        """Draw at most `count` distinct configurations. Independent samples would mostly repeat a few."""
        no_constraint = Constraints.none(self.vocabulary.patterns.shape[2])
        leaves = self._leaves(np.ones(1), no_constraint, without_repeats(count, rng))
        return Samples(self.vocabulary.decode(leaves.tokens), leaves.amounts, leaves.probabilities)

    def draw(self, count: int | np.ndarray, constraints: Constraints, rng: np.random.Generator) -> Draws:
        """Draw `count` independent samples for each constraint. An array gives each its own count."""
        counts = np.broadcast_to(count, len(constraints.touched))
        leaves = self._leaves(counts, constraints, with_counts(rng))
        return Draws(self.vocabulary.decode(leaves.tokens), leaves.amounts, leaves.weights, leaves.owners)

    def _leaves(self, amounts: np.ndarray, constraints: Constraints, branching: Branching) -> Leaves:
        """Find the tokens that fit each constraint, and grow the sampling trees from them."""
        vocabulary = self.vocabulary
        place_masks = np.stack([place.mask for place in vocabulary.places])
        touched = constraints.touched[:, None] & place_masks  # (constraints, places, words)
        wrong_bits = (vocabulary.patterns ^ constraints.filled[:, None, None]) & touched[:, :, None]
        fits = ~np.any(wrong_bits, axis=3)
        return grow_trees(self.parameters, self.rules, vocabulary.transitions, amounts, fits, branching)


def _shapes(weights: dict[str, np.ndarray]) -> dict[str, tuple[int, ...]]:
    return {name: array.shape for name, array in weights.items()}
