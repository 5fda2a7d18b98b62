"""The paper's ansatz: train RWKV, then diagonalise H on the configurations that it selects."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..fock.configurations import distinct
from ..states.energy import Energy
from ..states.from_amplitudes import refined_state, selection_size, tabulated_state
from ..states.methods import GroundState, Setting
from ..states.state import SampledState, State
from ..support.clock import Clock
from ..support.deadline import check_deadline
from ..support.errors import InputError
from .ansatz import first_training_set, symmetrised, untrained_network
from .checkpoint import Checkpoint
from .compiler_cache import compiler_cache
from .energy import energy_and_variance
from .observables import sampled_energy
from .options import NetworkOptions, TrainingOptions
from .sampled_training import minimise_energy
from .symmetrised import Symmetrised
from .training import train
from .unrefined import sampled_state

# The first set also decides the tokens and their first probabilities, so it is this many times larger than
# the sets that are trained on.
_FIRST_SET_FACTOR = 5
# The network's energy takes this share of as many samples as it selects, since it needs ψ on all their
# neighbours too.
_ENERGY_SAMPLE_SHARE = 0.5
_ROUGH_ENERGY_SAMPLES = 500  # suffice for a network that is trained only as far as the selection needs
# A checkpoint is named after H to this many decimals of the energy scale. Another machine or number of ranks
# changes the last digits. This is part of the file format.
_CHECKPOINT_DECIMALS = 5
_SHARE_OF_TRAINING = 0.8  # of the method's time; the rest is for measuring the network
_SHARE_OF_FIT = 0.5  # of the training's time, if sampled steps follow
# A measurement that has used up half of the time that was left begins anew with this many times fewer
# samples. With the fewest, each block of the error bar still has two.
_THINNING = 8
_FEWEST_SAMPLES = 16

Value = TypeVar("Value")


class _Trained(NamedTuple):
    network: Symmetrised
    steps: int


@dataclass(frozen=True)
class NeuralMethod:
    """The `Method` for network="rwkv". Each degenerate state of the sector gets a network of its own."""

    network: NetworkOptions
    training: TrainingOptions
    must_list: bool  # whether SCOL needs the state as a list of configurations

    @compiler_cache()
    def __call__(self, pilot: State, setting: Setting, clock: Clock) -> GroundState:
        if self.training.method == "sampled" and pilot.multiplicity > 1:
            raise InputError(
                f"The ground state is {pilot.multiplicity}-fold degenerate within one sector, and "
                "training='sampled' cannot keep such states apart. Use training='subspace', or a small field."
            )
        with clock.stage("network training"):
            results = [self._train(pilot, root, setting, clock) for root in range(pilot.multiplicity)]
        networks = [result.network for result in results]
        steps = sum(result.steps for result in results)

        with clock.stage("network energy"):
            energy = Energy.mean_of([self._energy(network, pilot, setting, clock) for network in networks])

        state: State | SampledState = pilot  # if there is no time to refine
        if self.training.refine or self.must_list:
            with (
                clock.stage("subspace refinement"),
                clock.enforced() if self.training.refine else nullcontext(),
            ):
                state = self._listed_state(networks, pilot, setting, clock)
        else:
            with clock.stage("network energy"):
                sampled = partial(sampled_state, pilot, networks, energy, setting)
                state = _measured(sampled, self.training.final_samples, clock)
        stored_networks = tuple(symmetric.network.stored() for symmetric in networks)
        return GroundState(state, energy, steps, stored_networks)

    def _train(self, pilot: State, root: int, setting: Setting, clock: Clock) -> _Trained:
        """Train the network for state number `root` of the pilot's multiplet, warm if one was stored."""
        size = setting.options.training_size
        on_samples = self.training.method == "sampled"
        training_set = first_training_set(pilot, root, _FIRST_SET_FACTOR * size)
        fresh = untrained_network(pilot, training_set, setting, self.network, on_samples)
        restored = None
        if root < len(setting.stored_networks):
            restored = fresh.with_weights_of(setting.stored_networks[root])
        symmetric = symmetrised(restored or fresh, pilot, setting, self.network.symmetrise)

        roots_left = pilot.multiplicity - root
        root_clock = clock.share(_SHARE_OF_TRAINING / roots_left)
        train_in_subspace = partial(train, symmetric.network, pilot.hamiltonian, training_set, size=size)
        is_warm = restored is not None
        if on_samples:
            seed = int(setting.rng.integers(2**63))
            if self.training.fitting_steps and not pilot.in_chains:
                network, _ = train_in_subspace(
                    steps=self.training.fitting_steps,
                    accuracy=None,
                    warm=is_warm,
                    clock=root_clock.share(_SHARE_OF_FIT),
                    rng=np.random.default_rng(seed),
                )
                symmetric = replace(symmetric, network=network)
            checkpoint = self._checkpoint(pilot, setting.options.basis, seed)
            symmetric, steps = minimise_energy(
                symmetric, pilot.hamiltonian, self.training, seed, checkpoint, root_clock
            )
            return _Trained(symmetric, steps)
        network, steps = train_in_subspace(
            steps=self.training.steps,
            accuracy=self.training.accuracy,
            warm=is_warm,
            clock=root_clock,
            rng=setting.rng,
        )
        return _Trained(replace(symmetric, network=network), steps)

    def _checkpoint(self, pilot: State, basis: str, seed: int) -> Checkpoint:
        """Return the checkpoint that is named after the Hamiltonian, the sector, the network and the seed."""
        h = pilot.hamiltonian

        def rounded(energies: np.ndarray) -> list[Any]:
            return (np.round(energies / h.scale, _CHECKPOINT_DECIMALS) + 0.0).tolist()  # + 0 turns −0 into 0

        return Checkpoint(
            self.training.checkpoint,
            rounded(h.one_body),
            rounded(np.array(list(h.interaction.values()))),
            list(h.interaction),
            pilot.occupations,
            self.network.identity(basis),
            seed,
        )

    def _energy(self, symmetric: Symmetrised, pilot: State, setting: Setting, clock: Clock) -> Energy:
        """Return the energy of the bare network: mostly summed for the default one, and else sampled."""
        h = pilot.hamiltonian
        if self.training.method == "subspace" and symmetric.is_trivial and self.network.patch_size is None:
            count = math.floor(_ENERGY_SAMPLE_SHARE * selection_size(setting))
            if self.training.accuracy:
                count = min(count, _ROUGH_ENERGY_SAMPLES)
            summed = partial(energy_and_variance, symmetric.network, h, rng=setting.rng)
            return Energy(*_measured(summed, count, clock))
        sampled = partial(sampled_energy, symmetric, h, rng=setting.rng)
        return _measured(sampled, self.training.final_samples, clock)

    def _listed_state(
        self, networks: list[Symmetrised], pilot: State, setting: Setting, clock: Clock
    ) -> State:
        """Return the state as a list of amplitudes, on configurations that the networks select.

        With `refine` these are the amplitudes of H's eigenvectors, and without it those of the networks.
        """
        count = selection_size(setting) if self.training.refine else setting.options.configurations
        drawn = [network.heavy_configurations(count, setting.rng) for network in networks]
        if clock.cut_short or self.training.steps == 0:  # an untrained network selects badly
            drawn.append(pilot.configurations)
        selected, _ = distinct(np.concatenate(drawn))
        psi = np.column_stack([network.amplitudes(selected) for network in networks])
        if not self.training.refine:
            return tabulated_state(pilot, selected, psi, setting)
        return refined_state(pilot, selected, psi, setting, clock, is_rough=bool(self.training.accuracy))


def _measured(measure: Callable[[int], Value], count: int, clock: Clock) -> Value:
    """Return `measure` of that many samples, or of fewer if the time does not suffice."""
    while count > _FEWEST_SAMPLES:
        with clock.share(1 / 2).enforced():
            check_deadline()
            return measure(count)
        count = max(count // _THINNING, _FEWEST_SAMPLES)
    return measure(count)
