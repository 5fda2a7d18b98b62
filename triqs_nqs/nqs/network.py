"""A neural quantum state on one sector: its amplitudes, and samples from it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from .memory import Memory
from .rwkv import Batch, Parameters, hidden_states, initial_parameters, log_conditionals, log_psi, rows
from .vocabulary import Vocabulary

_CHUNK = 1024  # configurations per call; one shape, one compilation
_TABLES = ("embedding", "head", "phase")

_log_psi = jax.jit(log_psi)


@jax.jit
def _log_conditionals(parameters: Parameters, batch: Batch) -> jax.Array:
    hidden = hidden_states(parameters.blocks, rows(parameters.embedding, batch.tokens))
    return log_conditionals(parameters, batch, hidden)


class Samples(NamedTuple):
    """Distinct configurations. Σ weights × f is an unbiased estimate of Σ_s |ψ(s)|² f(s)."""

    configurations: np.ndarray
    weights: np.ndarray
    probabilities: np.ndarray  # |ψ|²; equal to the weight where a configuration was certain to be drawn


@dataclass(frozen=True, eq=False)
class Network:
    vocabulary: Vocabulary
    parameters: Parameters

    @classmethod
    def untrained(cls, vocabulary: Vocabulary, width: int, depth: int, rng: np.random.Generator) -> "Network":
        """Independent places, each with the weights of its tokens."""
        parameters = initial_parameters(len(vocabulary.places), vocabulary.size, width, depth, rng)
        for head, place in zip(parameters.head, vocabulary.places, strict=True):
            head[: place.weights.size, -1] = np.log(place.weights + 1e-30)
        return cls(vocabulary, parameters)

    def recalling(self, memory: Memory) -> "Network | None":
        """With what another network had learnt, for the tokens that it knew; None if its shape differs."""
        own = self.memory().weights
        if {name: w.shape for name, w in own.items()} != {
            name: w.shape for name, w in memory.weights.items()
        }:
            return None
        tables = [own[name] for name in _TABLES]
        for t, place in enumerate(self.vocabulary.places):
            _, new, old = np.intersect1d(place.names, memory.names[t, : memory.used[t]], return_indices=True)
            for table, name in zip(tables, _TABLES, strict=True):
                table[t, new] = memory.weights[name][t, old]
        blocks = unflatten_dict(
            {name: w for name, w in memory.weights.items() if name not in _TABLES}, sep="."
        )
        return replace(self, parameters=Parameters(tables[0], tables[1], tables[2], blocks))

    def memory(self) -> Memory:
        places, size = self.vocabulary.places, self.vocabulary.size
        weights = flatten_dict(self.parameters.blocks, sep=".") | {
            t: getattr(self.parameters, t) for t in _TABLES
        }
        return Memory(
            weights={name: np.array(values) for name, values in weights.items()},
            names=np.stack([np.pad(place.names, (0, size - place.names.size)) for place in places]),
            used=np.array([place.names.size for place in places]),
        )

    def amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        """ψ on any configurations of the sector."""
        known, tokens = self.vocabulary.encode(configurations)
        psi = np.zeros(len(configurations), complex)
        for start in range(0, len(known), _CHUNK):
            part = slice(start, start + _CHUNK)
            logarithms = np.asarray(
                _log_psi(self.parameters, self.vocabulary.batch(tokens[part], _CHUNK)), float
            )
            psi[known[part]] = np.exp(logarithms[0] + 1j * logarithms[1])[: len(known[part])]
        return psi

    def sample(self, count: int, rng: np.random.Generator) -> Samples:
        """About `count` configurations, drawn autoregressively and without repeats.

        Plain samples would nearly all be the same few configurations. Here every beginning is continued
        in all ways, and the continuations are thinned to `count`.
        """
        tokens, weights, probabilities = np.zeros((1, 0), np.int32), np.ones(1), np.ones(1)
        for place in range(len(self.vocabulary.places)):
            chunks = (
                self.vocabulary.batch(tokens[k : k + _CHUNK], _CHUNK) for k in range(0, len(tokens), _CHUNK)
            )
            logarithms = [np.asarray(_log_conditionals(self.parameters, chunk))[:, place] for chunk in chunks]
            conditionals = np.exp(np.concatenate(logarithms)[: len(tokens)], dtype=float)
            kept, weights = thin((weights[:, None] * conditionals).ravel(), count, rng)
            parent, token = np.unravel_index(kept, conditionals.shape)
            tokens = np.column_stack([tokens[parent], token])
            probabilities = probabilities[parent] * conditionals[parent, token]
        return Samples(self.vocabulary.decode(tokens), weights, probabilities)


def thin(weights: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """At most `count` indices, with weights whose expectation is `weights`; heavy ones are kept as they are.

    This is the resampling of Fearnhead and Clifford, J. R. Stat. Soc. B 65, 887.
    """
    live = np.flatnonzero(weights)
    if live.size <= count:
        return live, weights[live]
    values = weights[live]
    parted = np.partition(values, live.size - count)
    largest = np.sort(parted[-count:])
    # With the k heaviest kept for certain, the others share count − k draws.
    thresholds = (parted[:-count].sum() + np.cumsum(largest)) / np.arange(1, count + 1)
    threshold = thresholds[np.flatnonzero(largest <= thresholds).max()]
    light = np.flatnonzero(values < threshold)
    marks = np.floor(np.cumsum(values[light]) / threshold + rng.random())
    kept = np.concatenate([np.flatnonzero(values >= threshold), light[np.diff(marks, prepend=0) > 0]])[:count]
    return live[kept], np.maximum(values[kept], threshold)
