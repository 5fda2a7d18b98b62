"""The default ground state: train a network, then diagonalise H on the configurations that it selects."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..fock.configurations import amplitudes_on, distinct
from ..fock.selected_ci import diagonalise, grow
from ..states.energy import Energy
from ..states.methods import GroundState, Setting
from ..states.state import SampledState, State
from ..support.clock import Clock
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
from .unrefined import sampled, tabulated


@dataclass(frozen=True)
class NeuralMethod:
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
            trained = [self._trained(pilot, root, setting, clock) for root in range(pilot.multiplicity)]
        networks, steps = [network for network, _ in trained], sum(steps for _, steps in trained)
        with clock.stage("network energy"):
            energy = Energy.mean_of([self._energy(network, pilot, setting) for network in networks])
        state: State | SampledState
        if self.training.refine or self.must_list:
            with clock.stage("subspace refinement"):
                state = self._listed(networks, pilot, setting, clock)
        else:
            with clock.stage("network energy"):
                state = sampled(pilot, networks, energy, setting, self.training.final_samples)
        return GroundState(state, energy, steps, tuple(symmetric.network.stored() for symmetric in networks))

    def _trained(self, pilot: State, root: int, setting: Setting, clock: Clock) -> tuple[Symmetrised, int]:
        """The network for member `root` of the pilot's multiplet, and the steps that it took."""
        h, size, on_samples = (
            pilot.hamiltonian,
            setting.options.training_size,
            self.training.method == "sampled",
        )
        training_set = first_training_set(pilot, root, 5 * size)
        fresh = untrained_network(pilot, training_set, setting, self.network, on_samples)
        restored = (
            fresh.with_weights_of(setting.stored_networks[root])
            if root < len(setting.stored_networks)
            else None
        )
        state = symmetrised(restored or fresh, pilot, setting, self.network.symmetrise)
        share = clock.share(1 / (pilot.multiplicity - root))
        if on_samples:
            seed = int(setting.rng.integers(2**63))
            checkpoint = self._checkpoint(pilot, setting.options.basis, seed)
            return minimise_energy(state, h, self.training, seed, checkpoint, share)
        network, steps = train(
            state.network,
            h,
            training_set,
            size=size,
            steps=self.training.steps,
            warm=restored is not None,
            clock=share,
            rng=setting.rng,
        )
        return replace(state, network=network), steps

    def _checkpoint(self, pilot: State, basis: str, seed: int) -> Checkpoint:
        """Named after the Hamiltonian, the sector, the network and the seed."""
        h = pilot.hamiltonian

        def rounded(energies: np.ndarray) -> list[Any]:
            """Another machine or number of ranks changes the last digits. Adding 0 turns −0 into 0."""
            return (np.round(energies / h.scale, 5) + 0.0).tolist()

        hamiltonian = rounded(h.one_body), rounded(np.array([*h.interaction.values()])), [*h.interaction]
        return Checkpoint(
            self.training.checkpoint, *hamiltonian, pilot.occupations, self.network.identity(basis), seed
        )

    def _energy(self, state: Symmetrised, pilot: State, setting: Setting) -> Energy:
        h = pilot.hamiltonian
        if self.training.method == "subspace" and state.is_trivial and self.network.patch_size is None:
            return Energy(*energy_and_variance(state.network, h, _selection_size(setting) // 2, setting.rng))
        return sampled_energy(state, h, self.training.final_samples, setting.rng)

    def _listed(self, networks: list[Symmetrised], pilot: State, setting: Setting, clock: Clock) -> State:
        """The state on the configurations that the networks select: their own, or H's eigenvector there."""
        final_size, refine = setting.options.configurations, self.training.refine
        size = _selection_size(setting) if refine else final_size
        drawn = [network.heavy(size, setting.rng) for network in networks]
        if clock.cut_short or not self.training.steps:  # an untrained network selects badly
            drawn.append(pilot.configurations)
        selected, _ = distinct(np.concatenate(drawn))
        psi = np.column_stack([network.amplitudes(selected) for network in networks])
        if not refine:
            return tabulated(pilot, selected, psi, setting)
        state = _refined(pilot, selected, psi, final_size * pilot.multiplicity)
        return state.reselected(final_size * pilot.multiplicity, clock) if size < final_size else state


def _selection_size(setting: Setting) -> int:
    """A network selects well only among configurations not much lighter than those it was trained on."""
    return min(setting.options.configurations, 5 * setting.options.training_size // 2)


def _refined(pilot: State, selected: np.ndarray, psi: np.ndarray, size: int) -> State:
    h = pilot.hamiltonian
    guess = psi if h.dtype.kind == "c" else _nearly_real(psi).real
    # The pilot's share keeps degenerate states apart where a network has learnt little.
    guess = guess + 0.1 * amplitudes_on(selected, pilot.configurations, pilot.amplitudes)
    return pilot.replaced_by(grow(h, diagonalise(h, selected, guess, pilot.useful_residual), size))


def _nearly_real(psi: np.ndarray) -> np.ndarray:
    return np.asarray(psi * np.exp(-0.5j * np.angle(np.sum(psi**2, axis=0))))
