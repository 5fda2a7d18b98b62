"""The multilinear network as a Flax module on JAX's devices, for the stages that sample."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn

from ..fock.configurations import find
from ..multilinear.network import Network, Transition
from ..multilinear.patterns import electrons_in
from ..multilinear.start import patterns_of
from ..states.energy import Energy
from ..states.methods import Setting
from ..states.state import SampledState, State
from ..states.wavefunction import Constraints, Draws
from ..support.devices import map_rows
from .unrefined import sampled_state

_CHUNK = 256  # rows for each device in one call; most blocks get few
_PADDING = 4  # sizes are padded to a power of this, since JAX compiles anew for every shape
_PREFIXES_AT_ONCE = 4096  # each has a probability for every pattern


class Cell(nn.Module):
    """One block of the recurrent cell h' = Σ_t embedding[pattern, t] h weights[:, t]."""

    shape: tuple[int, ...]  # of the weights: [h, token, h']
    patterns: int

    def setup(self) -> None:
        self.weights = self.param("weights", nn.initializers.zeros, self.shape)
        self.embedding = self.param("embedding", nn.initializers.zeros, (self.patterns, self.shape[1]))

    def __call__(self, hidden: jax.Array, patterns: jax.Array) -> jax.Array:
        """Return the next hidden state of each row."""
        return jnp.einsum("ntb,nt->nb", self._by_token(hidden), self.embedding[patterns], precision="highest")

    def probabilities(self, hidden: jax.Array) -> jax.Array:
        """Return |h'|² for every pattern. For a normalised h that is its probability, given the prefix."""
        following = jnp.einsum("ntb,pt->npb", self._by_token(hidden), self.embedding, precision="highest")
        return jnp.sum(jnp.abs(following) ** 2, axis=2)

    def _by_token(self, hidden: jax.Array) -> jax.Array:
        return jnp.einsum("na,atb->ntb", hidden, self.weights, precision="highest")


@partial(jax.jit, static_argnums=0)
def _applied(method: str, parameters: dict[str, jax.Array], rows: tuple[jax.Array, ...]) -> Any:
    cell = Cell(parameters["weights"].shape, len(parameters["embedding"]))
    return cell.apply({"params": parameters}, *rows, method=method)


class _Block(NamedTuple):
    transition: Transition
    parameters: dict[str, np.ndarray]  # padded with zeros

    @classmethod
    def of(cls, transition: Transition) -> "_Block":
        return cls(
            transition, {"weights": _padded(transition.weights), "embedding": _padded(transition.embedded)}
        )

    def following(self, hidden: np.ndarray, patterns: np.ndarray) -> np.ndarray:
        return self._run("__call__", hidden, patterns.astype(np.int32))[:, : self.transition.weights.shape[2]]

    def probabilities(self, hidden: np.ndarray) -> np.ndarray:
        return self._run("probabilities", hidden)[:, : len(self.transition.patterns)].astype(float)

    def _run(self, method: str, hidden: np.ndarray, *others: np.ndarray) -> np.ndarray:
        weights = self.parameters["weights"]
        hidden = np.pad(hidden.astype(weights.dtype), ((0, 0), (0, len(weights) - hidden.shape[1])))
        return np.asarray(map_rows(partial(_applied, method), self.parameters, (hidden, *others), _CHUNK))


def _padded(array: np.ndarray) -> np.ndarray:
    """Return the array in single precision, with zeros that make each length a power of `_PADDING`."""
    exponents = np.log(np.maximum(array.shape, _PADDING)) / np.log(_PADDING)
    sizes = _PADDING ** np.ceil(exponents - 1e-9).astype(int)  # rounding must not raise an exact power
    single = array.astype(np.complex64 if np.iscomplexobj(array) else np.float32)
    return np.pad(single, [(0, size - own) for size, own in zip(sizes, array.shape, strict=True)])


class _Branches(NamedTuple):
    """Prefixes of the samples. The last three fields are those of `Draws`."""

    patterns: np.ndarray
    hidden: np.ndarray  # normalised
    counts: np.ndarray
    weights: np.ndarray
    owners: np.ndarray


@dataclass(frozen=True, eq=False)
class MultilinearWavefunction:
    """One state of a network, as a `Wavefunction`."""

    network: Network
    member: int

    @cached_property
    def _blocks(self) -> list[dict[int, list[_Block]]]:
        """For each place, by the sector of the hidden state that they act on."""
        places: list[dict[int, list[_Block]]] = [defaultdict(list) for _ in self.network.embeddings]
        for place, blocks in enumerate(places):
            for transition in self.network.transitions(place):
                blocks[transition.source].append(_Block.of(transition))
        return places

    def _first_hidden(self, rows: int) -> np.ndarray:
        return np.eye(self.network.multiplicity)[np.full(rows, self.member)]

    def _by_place(self, configurations: np.ndarray) -> list[np.ndarray]:
        by_channel = patterns_of(self.network.layout, configurations)
        return [by_channel[embedding.patterns.site.channel] for embedding in self.network.embeddings]

    def amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        """Return ψ. It is zero where a pattern is not among those of the embeddings."""
        by_place = self._by_place(configurations)
        alive = {0: (np.arange(len(configurations)), self._first_hidden(len(configurations)))}
        for patterns, blocks in zip(by_place, self._blocks, strict=True):
            counts, parts = electrons_in(patterns), defaultdict(list)
            for sector, (rows, hidden) in alive.items():
                for block in blocks[sector]:
                    chosen = np.flatnonzero(counts[rows] == electrons_in(block.transition.patterns[:1]))
                    numbers = find(patterns[rows[chosen]], block.transition.patterns)
                    if (chosen := chosen[numbers >= 0]).size:
                        following = block.following(hidden[chosen], numbers[numbers >= 0])
                        parts[block.transition.target].append((rows[chosen], following))
            alive = {
                sector: (np.concatenate([rows for rows, _ in found]), np.concatenate([h for _, h in found]))
                for sector, found in parts.items()
            }
        psi = np.zeros(len(configurations), complex)
        for rows, hidden in alive.values():
            psi[rows] = hidden[:, 0]
        return np.asarray(psi * self.network.configurations_of(np.hstack(by_place))[1])

    def draw(self, count: int, constraints: Constraints, rng: np.random.Generator) -> Draws:
        """Draw pattern after pattern, among those that meet each constraint. The weight is their share."""
        owners = np.arange(len(constraints.touched))
        nothing = np.zeros((owners.size, 0), np.uint64)
        counts = np.broadcast_to(count, owners.size)
        alive = {0: _Branches(nothing, self._first_hidden(owners.size), counts, np.ones(owners.size), owners)}
        for blocks, *masks in zip(self._blocks, *map(self._by_place, constraints), strict=True):
            parts = defaultdict(list)
            for sector, branches in alive.items():
                for start in range(0, len(branches.counts) * bool(blocks[sector]), _PREFIXES_AT_ONCE):
                    some = _Branches(*(field[start : start + _PREFIXES_AT_ONCE] for field in branches))
                    for target, longer in _continued(some, blocks[sector], Constraints(*masks), rng):
                        parts[target].append(longer)
            alive = {
                k: _Branches(*map(np.concatenate, zip(*found, strict=True))) for k, found in parts.items()
            }
        if not alive:
            return Draws(constraints.touched[:0], owners[:0], np.zeros(0), owners[:0])
        return Draws(self.network.configurations_of(alive[0].patterns)[0], *alive[0][2:])


def _continued(
    branches: _Branches, blocks: list[_Block], masks: Constraints, rng: np.random.Generator
) -> Iterator[tuple[int, _Branches]]:
    """Share the counts of the branches among their next patterns, and yield the new ones by sector."""
    patterns = np.concatenate([block.transition.patterns for block in blocks])
    touched, filled = (mask[branches.owners, None] for mask in masks)
    chances = np.hstack([block.probabilities(branches.hidden) for block in blocks])
    chances *= np.all(patterns & touched == filled, axis=2)
    totals = chances.sum(axis=1)
    # The multinomial gives its last entry whatever rounding leaves over, so that one is a dummy.
    shares = np.pad(chances / np.where(totals > 0, totals, 1)[:, None] * (1 - 1e-12), ((0, 0), (0, 1)))
    counts = rng.multinomial(branches.counts, shares)
    start = 0
    for block in blocks:
        rows, numbers = np.nonzero(counts[:, start : start + len(block.transition.patterns)])
        if rows.size:
            hidden = block.following(branches.hidden[rows], numbers)
            yield (
                block.transition.target,
                _Branches(
                    patterns=np.hstack([branches.patterns[rows], block.transition.patterns[numbers]]),
                    hidden=hidden / np.linalg.norm(hidden, axis=1, keepdims=True),
                    counts=counts[rows, start + numbers],
                    weights=(branches.weights * totals)[rows],
                    owners=branches.owners[rows],
                ),
            )
        start += len(block.transition.patterns)


def sampled_network(
    count: int, network: Network, energy: Energy, pilot: State, setting: Setting
) -> SampledState:
    """Return the bare network as a state, whose density matrix is from `count` samples."""
    members = [MultilinearWavefunction(network, member) for member in range(network.multiplicity)]
    return sampled_state(pilot, members, energy, setting, count)
