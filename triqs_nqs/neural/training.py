"""Training the network on the ground state of one sector.

The target of every step is the lowest eigenvector of H in a set of configurations. The set is renewed from
the network's own samples, so that weight which the network puts in the wrong place is trained away too.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from ..fock.configurations import amplitudes_on, distinct
from ..fock.hamiltonian import Hamiltonian
from ..fock.selected_ci import diagonalise
from ..support.clock import Clock
from .network import Network
from .spring import MINIBATCH, Target, spring_step

_STEPS_PER_SET = 100
# Training ends at this |ψ − target|², which is about the error of the energy over the energy scale.
_TOLERANCE = 2e-6
# A network that has been trained before needs only to follow. After this fraction of the steps it may stop
# once it is this close, or once this many steps have not lowered its loss by this factor.
_FOLLOWING_FRACTION = 0.06
_CLOSE_ENOUGH = 3e-4
_PATIENCE, _STALLED = 30, 0.85


class TrainingSet(NamedTuple):
    """The state to be learnt: column `root` of `amplitudes`, which span the degenerate ground states."""

    configurations: np.ndarray
    amplitudes: np.ndarray
    root: int


def train(
    network: Network,
    h: Hamiltonian,
    training_set: TrainingSet,
    *,
    size: int,
    steps: int,
    warm: bool,
    clock: Clock,
    rng: np.random.Generator,
) -> tuple[Network, int]:
    """The best network met in at most `steps` steps on sets of `size` configurations, and the steps taken."""
    size = max(size, MINIBATCH)
    velocity = jax.tree.map(np.zeros_like, network.parameters)
    taken, finished = 0, False
    while not finished:
        training_set = _renewed(network, h, training_set, size, rng)
        network = aligned(network, training_set)
        if not len(network.parameters.phase):  # fixed signs cannot follow the target's arbitrary phase
            overlap = np.vdot(
                training_set.amplitudes[:, training_set.root], network.amplitudes(training_set.configurations)
            )
            training_set = training_set._replace(
                amplitudes=training_set.amplitudes * np.exp(1j * np.angle(overlap))
            )
        target = _target(network, training_set, size)
        parameters, lowest = network.parameters, [np.inf]  # after each step on this set
        for _ in range(_STEPS_PER_SET):
            following = warm and _has_followed(lowest, taken, steps)
            if finished := following or taken >= steps or lowest[-1] < _TOLERANCE or clock.expired():
                break
            noise = rng.gumbel(size=size).astype(np.float32)
            moved, velocity, loss = spring_step(*jax.device_put((parameters, velocity)), target, noise)
            if float(loss) < lowest[-1]:
                network = replace(network, parameters=parameters)
            lowest.append(min(lowest[-1], float(loss)))
            parameters, taken = moved, taken + 1
        finished = finished or taken >= steps
    return network, taken


def _has_followed(lowest: list[float], taken: int, steps: int) -> bool:
    stalled = len(lowest) > _PATIENCE and lowest[-1] > _STALLED * lowest[-1 - _PATIENCE]
    return taken >= _FOLLOWING_FRACTION * steps and (lowest[-1] < _CLOSE_ENOUGH or stalled)


def _renewed(
    network: Network, h: Hamiltonian, training_set: TrainingSet, size: int, rng: np.random.Generator
) -> TrainingSet:
    """The eigenvectors on the configurations that are heaviest in the last target or in the network."""
    spellable, _ = network.vocabulary.encode(training_set.configurations)
    samples = network.sample(size, rng)
    pool, _ = distinct(np.concatenate([training_set.configurations[spellable], samples.configurations]))
    known = amplitudes_on(pool, training_set.configurations, training_set.amplitudes)
    own = amplitudes_on(pool, samples.configurations, samples.probabilities)
    heaviest = np.argsort(-np.maximum(np.abs(known).max(axis=1) ** 2, own), kind="stable")[:size]
    vectors = diagonalise(h, pool[heaviest], known[heaviest], 1e-5 * h.scale).amplitudes
    # Of all bases of the eigenspace, take the one nearest to the last, so that the target stands still.
    left, _, right = np.linalg.svd(vectors.conj().T @ known[heaviest], full_matrices=False)
    return TrainingSet(pool[heaviest], vectors @ left @ right, training_set.root)


def aligned(network: Network, training_set: TrainingSet) -> Network:
    """Set the phase map's biases to best match the target. That absorbs the arbitrary phases of orbitals."""
    known, tokens = network.vocabulary.encode(training_set.configurations)
    overlaps = (
        network.amplitudes(training_set.configurations).conj() * training_set.amplitudes[:, training_set.root]
    )[known]
    phase = np.array(network.parameters.phase)
    phase[:, :, -1] += matching_phases(tokens[:, : len(phase)], overlaps, phase.shape[1])
    return replace(network, parameters=network.parameters._replace(phase=phase))


def matching_phases(tokens: np.ndarray, overlaps: np.ndarray, size: int) -> np.ndarray:
    """A phase for each place and token, whose sums over a sequence follow the phases of `overlaps`."""
    phases = np.zeros((tokens.shape[1], size))
    for place in 3 * list(range(tokens.shape[1])):
        sums = np.zeros(size, complex)
        np.add.at(sums, tokens[:, place], overlaps)
        phases[place] += np.angle(sums)
        overlaps = overlaps * np.exp(-1j * np.angle(sums))[tokens[:, place]]
    return phases


def _target(network: Network, training_set: TrainingSet, size: int) -> Target:
    psi = training_set.amplitudes[:, training_set.root]
    columns = (np.log(np.abs(psi) + 1e-15), np.angle(psi), np.ones(len(psi)))
    log_amplitude, phase, present = (np.pad(c, (0, size - len(psi))).astype(np.float32) for c in columns)
    tokens = np.pad(
        network.vocabulary.encode(training_set.configurations)[1], ((0, size - len(psi)), (0, 0)), "edge"
    )
    return Target(network.rules, *jax.device_put((tokens, log_amplitude, phase, present)))
