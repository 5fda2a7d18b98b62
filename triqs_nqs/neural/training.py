"""The default training: fit the network to the ground state of H in a subspace of one sector.

The target of every step is the lowest eigenvector of H in a set of configurations. The set is renewed from
the network's own samples, so that weight which the network puts in the wrong place is trained away too.
The loss is Σ_s |ψ(s) − target(s)|² over the set.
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
from .shared_step import ranks_for, steps_towards
from .spring import MINIBATCH, Target

# Renewing the set costs a round of sampling and a diagonalisation, so one set serves this many steps.
_STEPS_PER_SET = 100
# Training ends at this loss, which is about the error of the energy over the energy scale.
_CONVERGED_LOSS = 2e-6
# |Hψ − Eψ| of the target, over the energy scale. Its square is far below the converged loss.
_TARGET_RESIDUAL = 1e-5
# Added to the moduli of the target, so that their logarithms are finite.
_TINY_AMPLITUDE = 1e-15
# The best phase at one place depends on those at the others, so the places are swept this many times.
_PHASE_SWEEPS = 3

# The network only has to select the configurations, whose amplitudes the refinement then finds. Beyond this
# loss over the accuracy, or this many steps times it, training no longer changes the selection enough to show
# in Σ.
_LOSS_PER_ACCURACY = 0.05
_STEPS_TIMES_ACCURACY = 0.2
_WARM_SHARE = 0.2  # of those steps, after a warm start

# After a warm start, the network only has to follow the change of H, and may stop early:
_WARM_LEAST_FRACTION = 0.06  # after this fraction of the steps at the earliest,
_WARM_LOSS = 3e-4  # once the loss is below this,
_STALL_STEPS = 30  # or once this many steps
_STALL_FACTOR = 0.85  # have not lowered the loss by this factor.


class TrainingSet(NamedTuple):
    """The state to be learnt, on a set of configurations."""

    configurations: np.ndarray
    amplitudes: np.ndarray  # (configurations, states): the columns span the degenerate ground states
    root: int  # the column that this network learns

    @property
    def psi(self) -> np.ndarray:
        return self.amplitudes[:, self.root]


def train(
    network: Network,
    h: Hamiltonian,
    training_set: TrainingSet,
    *,
    size: int,
    steps: int,
    accuracy: float | None,
    warm: bool,
    clock: Clock,
    rng: np.random.Generator,
) -> tuple[Network, int]:
    """Train for at most `steps` steps, on sets of `size` configurations.

    With an `accuracy` of Σ, the training ends as soon as the network suffices for that. `warm` says that the
    network starts from the weights of an earlier solve. Return the network with the lowest loss on the last
    set, and the number of steps taken.
    """
    size = max(size, MINIBATCH)
    velocity = jax.tree.map(np.zeros_like, network.parameters)
    taken = 0
    expected_steps = steps * (_WARM_SHARE if warm else 1)
    if accuracy:
        expected_steps = min(steps, _allowed_steps(accuracy, warm))
    ranks = ranks_for(network.parameters, expected_steps)

    def is_finished(lowest_losses: list[float], taken: int) -> bool:
        if accuracy and _suffices(lowest_losses, taken, accuracy, warm):
            return True
        if warm and _warm_start_may_stop(lowest_losses, taken, steps):
            return True
        return taken >= steps or lowest_losses[-1] < _CONVERGED_LOSS or clock.expired()

    with clock.enforced():
        while True:
            training_set = _renewed(network, h, training_set, size, rng)
            network = aligned(network, training_set)
            if len(network.parameters.phase) == 0:  # without a phase map, the target has to turn instead
                training_set = _with_global_phase_of(network, training_set)
            target = _target(network, training_set, size)

            parameters = network.parameters
            lowest_losses = [np.inf]  # on this set, after each step
            with steps_towards(target, ranks) as step:
                for _ in range(_STEPS_PER_SET):
                    if is_finished(lowest_losses, taken):
                        return network, taken
                    noise = rng.gumbel(size=size).astype(np.float32)
                    moved, velocity, loss = step(jax.device_put(parameters), jax.device_put(velocity), noise)
                    if float(loss) < lowest_losses[-1]:  # the loss is that of the parameters before the step
                        network = replace(network, parameters=parameters)
                    lowest_losses.append(min(lowest_losses[-1], float(loss)))
                    parameters = moved
                    taken += 1
            if taken >= steps:
                break
    return network, taken


def _suffices(lowest_losses: list[float], taken: int, accuracy: float, warm: bool) -> bool:
    """Say whether the network selects well enough for a solve to this accuracy."""
    return lowest_losses[-1] < _LOSS_PER_ACCURACY * accuracy or taken >= _allowed_steps(accuracy, warm)


def _allowed_steps(accuracy: float, warm: bool) -> float:
    return _STEPS_TIMES_ACCURACY / accuracy * (_WARM_SHARE if warm else 1)


def _warm_start_may_stop(lowest_losses: list[float], taken: int, steps: int) -> bool:
    """Say whether a warm training is close enough to its target, or has stopped gaining."""
    if taken < _WARM_LEAST_FRACTION * steps:
        return False
    loss = lowest_losses[-1]
    if loss < _WARM_LOSS:
        return True
    if len(lowest_losses) <= _STALL_STEPS:
        return False
    return loss > _STALL_FACTOR * lowest_losses[-1 - _STALL_STEPS]


def _renewed(
    network: Network, h: Hamiltonian, training_set: TrainingSet, size: int, rng: np.random.Generator
) -> TrainingSet:
    """Diagonalise H on the `size` configurations that are heaviest in the last target or in the network."""
    known, _ = network.vocabulary.encode(training_set.configurations)
    samples = network.sample(size, rng)
    pool, _ = distinct(np.concatenate([training_set.configurations[known], samples.configurations]))
    last_amplitudes = amplitudes_on(pool, training_set.configurations, training_set.amplitudes)
    target_probabilities = np.abs(last_amplitudes).max(axis=1) ** 2
    network_probabilities = amplitudes_on(pool, samples.configurations, samples.probabilities)
    heaviest = np.argsort(-np.maximum(target_probabilities, network_probabilities), kind="stable")[:size]

    vectors = diagonalise(h, pool[heaviest], last_amplitudes[heaviest], _TARGET_RESIDUAL * h.scale).amplitudes
    # Of all bases of the eigenspace, take the one nearest to the last, so that the target stands still.
    left, _, right = np.linalg.svd(vectors.conj().T @ last_amplitudes[heaviest], full_matrices=False)
    return TrainingSet(pool[heaviest], vectors @ left @ right, training_set.root)


def _with_global_phase_of(network: Network, training_set: TrainingSet) -> TrainingSet:
    """Multiply the target by the phase that makes its overlap with the network positive."""
    overlap = np.vdot(training_set.psi, network.amplitudes(training_set.configurations))
    return training_set._replace(amplitudes=training_set.amplitudes * np.exp(1j * np.angle(overlap)))


def aligned(network: Network, training_set: TrainingSet) -> Network:
    """Shift the phase map's biases to best match the target. That absorbs the orbitals' arbitrary phases."""
    known, tokens = network.vocabulary.encode(training_set.configurations)
    overlaps = network.amplitudes(training_set.configurations).conj() * training_set.psi
    phase_map = np.array(network.parameters.phase)
    phase_places, size, _ = phase_map.shape
    phase_map[:, :, -1] += matching_phases(tokens[:, :phase_places], overlaps[known], size)
    return replace(network, parameters=network.parameters._replace(phase=phase_map))


def matching_phases(tokens: np.ndarray, overlaps: np.ndarray, size: int) -> np.ndarray:
    """Return phases b[place, token] whose sums over a sequence follow the phases of `overlaps`.

    They raise Re Σ_s overlaps(s) exp(−i Σ_t b[t, s_t]), by maximising it over one place t at a time. There
    are `size` tokens at each place.
    """
    places = tokens.shape[1]
    phases = np.zeros((places, size))
    for _ in range(_PHASE_SWEEPS):
        for place in range(places):
            sums = np.zeros(size, complex)
            np.add.at(sums, tokens[:, place], overlaps)
            shifts = np.angle(sums)
            phases[place] += shifts
            overlaps = overlaps * np.exp(-1j * shifts)[tokens[:, place]]
    return phases


def _target(network: Network, training_set: TrainingSet, size: int) -> Target:
    """Put the training set on the device, padded to `size` so that the step is compiled only once."""
    psi = training_set.psi
    padding = (0, size - len(psi))

    def padded(values: np.ndarray) -> jax.Array:
        return jax.device_put(np.pad(values, padding).astype(np.float32))

    _, tokens = network.vocabulary.encode(training_set.configurations)
    return Target(
        rules=network.rules,
        tokens=jax.device_put(np.pad(tokens, (padding, (0, 0)), "edge")),
        log_amplitude=padded(np.log(np.abs(psi) + _TINY_AMPLITUDE)),
        phase=padded(np.angle(psi)),
        present=padded(np.ones(len(psi))),
    )
