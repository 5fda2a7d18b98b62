"""The default ground state: train the multilinear network, and then refine it or use it as it is."""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from ..fock.configurations import amplitudes_on, distinct
from ..states.energy import Energy
from ..states.from_amplitudes import refined_state, selection_size, tabulated_state
from ..states.methods import GroundState, Setting
from ..states.multiplets import Judge
from ..states.state import SampledState, State
from ..support.clock import Clock
from .network import Network
from .state import NetworkState
from .training import sweeps, with_energy_of_network

_WIDTH = 2.0  # over √configurations: the network then takes about the memory of that list
_SELECTING_SWEEPS = 1  # suffice to select configurations, since CI selects once more
_SHARE_OF_TRAINING = 0.7  # of the method's time; the rest is for measuring and listing
_PROBES = (2, 32)  # for the variance of a network that only selects, and of one that is trained to the end

# With more spin-orbitals than this, so many channels are excited at once that lists miss much weight, and the
# network also carries the responses. With fewer, lists are faster.
_MOST_FOR_LISTS = 6
_MOST_CARRIED = 10  # the density matrix takes 2^this operators at the middle of the sequence
_WIDEST_CARRIED = 2  # orbitals in a channel; a wider one has as many patterns as a list has configurations
_LIGHT_PILOT = 2e-3  # where a pilot misses less weight, lists are as fast (doc/speed.md)

Sampled = Callable[[Network, Energy, State, Setting], SampledState]


@dataclass(frozen=True)
class MultilinearMethod:
    """The `Method` for ground_state="nqs". One network holds all degenerate states of the sector."""

    most_sweeps: int
    refine: bool  # whether H is diagonalised on the configurations that the network selects
    trains_fully: bool  # even if it is then refined
    may_carry: bool  # whether the stages can do without a list
    sampled: Sampled | None  # makes the state, if SCOL is to sample the bare network

    def __call__(self, pilot: State, setting: Setting, clock: Clock) -> GroundState:
        is_thorough = self.trains_fully or not self.refine
        with clock.stage("network training"):
            schedule = sweeps(pilot, setting.model.impurity.charges, _width(setting), setting.rng)
            sweeper = next(schedule)
            with clock.share(_SHARE_OF_TRAINING).enforced():
                for improved in islice(schedule, self.most_sweeps if is_thorough else _SELECTING_SWEEPS):
                    sweeper = improved
        with clock.stage("network energy"):
            if self.may_carry and _outgrow_lists(setting.pilots):
                carried = NetworkState.of(pilot, sweeper, np.inf)
                return GroundState(carried, Energy(carried.energy, carried.variance), sweeper.sweeps)
            energy = sweeper.energy_and_variance(_PROBES[is_thorough and not clock.cut_short])
            if self.sampled and not self.refine:
                return GroundState(
                    self.sampled(sweeper.network, energy, pilot, setting), energy, sweeper.sweeps
                )
        state = pilot  # if there is no time to refine
        with clock.stage("subspace refinement"), clock.enforced() if self.refine else nullcontext():
            state = self._listed_state(sweeper.network, pilot, setting, clock)
        return GroundState(state, energy, sweeper.sweeps)

    def judge(self, setting: Setting) -> Judge | None:
        """Return what decides between close sectors, unless the network is not to be trained."""
        charges = setting.model.impurity.charges
        return partial(with_energy_of_network, charges, _width(setting)) if self.most_sweeps else None

    def _listed_state(self, network: Network, pilot: State, setting: Setting, clock: Clock) -> State:
        count = selection_size(setting) if self.refine else setting.options.configurations
        lists = [network.heaviest(count, member) for member in range(network.multiplicity)]
        selected, _ = distinct(np.concatenate([configurations for configurations, _ in lists]))
        psi = np.column_stack([amplitudes_on(selected, *listed) for listed in lists])
        if self.refine:
            return refined_state(pilot, selected, psi, setting, clock, is_rough=True)
        return tabulated_state(pilot, selected, psi, setting)


def _width(setting: Setting) -> int:
    return math.ceil(_WIDTH * math.sqrt(setting.options.configurations))


def _outgrow_lists(pilots: Sequence[State]) -> bool:
    """Say whether networks are to carry the ground states. All sectors must agree."""
    layout = pilots[0].hamiltonian.layout
    is_narrow = max(map(len, layout.orbitals)) <= _WIDEST_CARRIED
    is_large = _MOST_FOR_LISTS < layout.impurity_modes.size <= _MOST_CARRIED
    return is_large and is_narrow and max(pilot.discarded_weight for pilot in pilots) > _LIGHT_PILOT
