"""From the pilots that the sector search found to the ensemble of ground states."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..bath.model import Model
from ..scol.options import ScolOptions
from ..scol.self_energy import equivalent_channels, self_energy
from ..states.bases import in_wilson_chains
from ..states.energy import Energy
from ..states.ensemble import Ensemble
from ..states.methods import GroundState, Method, Setting, exact, selected_ci
from ..states.natural_orbitals import density_from_self_energy
from ..states.pilot import first_guess
from ..states.search import Sectors
from ..states.state import State
from ..states.stored_network import StoredNetwork
from ..support.clock import Clock
from ..support.errors import unknown_name
from .options import Options

_SHARE_OF_TIME = 0.6  # of what the search has left of max_time; SCOL needs the rest
# The quick Σ that chooses orbitals needs only its low-energy weight, so it takes this many times less.
_FEWER_CONFIGURATIONS = 5
_FEWER_EXCITED = 8
# The deeper orbitals are not the best ones for so few configurations. They are kept unless they raise the
# pilot's energy by more than this many times its uncertainty.
_ALLOWED_ENERGY_RISE = 4


def _neural_method(options: Options) -> Method:
    from ..neural.method import NeuralMethod  # JAX takes seconds to import, and only this needs it

    return NeuralMethod(options.network, options.training, must_list=not options.scol.is_sampled)


# The values of `ground_state`.
_METHODS: dict[str, Callable[[Options], Method]] = {
    "nqs": _neural_method,
    "ci": lambda _: selected_ci,
    "exact": lambda _: exact,
}


def method_for(ground_state: str | Callable[[Any], Any], options: Options) -> Method:
    """Return the method that the `ground_state` argument of `solve` names, or wrap the user's function."""
    if callable(ground_state):
        from ..neural.external import ExternalMethod

        return ExternalMethod(
            ground_state, options.training.final_samples, must_list=not options.scol.is_sampled
        )
    if ground_state not in list(_METHODS):
        raise unknown_name("ground_state", ground_state, _METHODS)
    return _METHODS[ground_state](options)


@dataclass(frozen=True, eq=False)
class GroundStates:
    """The degenerate ground states of one discrete model, and how they were found."""

    ensemble: Ensemble
    pilots: Ensemble  # the same sectors, as small states in natural orbitals
    network_energy: Energy | None  # of the bare networks
    networks: list[StoredNetwork]
    training_steps: int


def ground_states(
    sectors: Sectors, method: Method, setting: Setting, options: Options, clock: Clock
) -> GroundStates:
    """Run `method` in each sector that holds a ground state, starting from that sector's pilot."""
    model = setting.model
    found: list[GroundState] = []
    pilots: list[State] = []
    for from_search, _ in sectors.ground_states:
        with clock.stage("natural orbitals"):
            stays = from_search.is_exact or clock.expired()
            pilot = from_search if stays else _in_deeper_orbitals(model, from_search, options.scol)
        pilots.append(pilot)
        networks_used = sum(len(earlier.stored_networks) for earlier in found)
        sector_setting = replace(setting, stored_networks=setting.stored_networks[networks_used:])
        sectors_left = len(sectors.ground_states) - len(found)
        sector_clock = clock.share(_SHARE_OF_TIME / sectors_left)
        if options.states.basis == "chain":
            with clock.stage("Wilson chains"):
                chain_state = in_wilson_chains(model, pilot)
            found.append(method(chain_state, replace(sector_setting, natural_pilot=pilot), sector_clock))
        else:
            found.append(method(pilot, sector_setting, sector_clock))
    return _collected(model, sectors, pilots, found)


def _collected(
    model: Model, sectors: Sectors, pilots: Sequence[State], found: Sequence[GroundState]
) -> GroundStates:
    """Gather the sectors' states in ensembles. Each is weighted by the number of states it stands for."""
    counts = [count for _, count in sectors.ground_states]
    weights = [count / sum(counts) for count in counts]
    network_energies = [sector.network for sector in found if sector.network]
    return GroundStates(
        ensemble=Ensemble(model.impurity, [sector.state for sector in found], weights),
        pilots=Ensemble(model.impurity, list(pilots), weights),
        network_energy=Energy.mean_of(network_energies, weights) if network_energies else None,
        networks=[network for sector in found for network in sector.stored_networks],
        training_steps=sum(sector.training_steps for sector in found),
    )


def _in_deeper_orbitals(model: Model, pilot: State, options: ScolOptions) -> State:
    """Return a pilot of the same sector and size, in the natural orbitals of ρ = ∫ dω G(iω) / 2π + ½.

    G is that of impurity and bath, with a quick estimate of Σ from the pilot. A small CI state by itself
    misses the weakly filled orbitals that describe the lowest energies, and so overestimates Z. SCOL sees
    them, because it relaxes the excited states. If the new orbitals raise the energy too much, the given
    pilot is returned.
    """
    impurity = model.impurity
    quick_options = replace(
        Options.choose("fast", len(impurity.levels), {}).scol,
        configurations=max(1, options.configurations // _FEWER_CONFIGURATIONS),
        excited_configurations=(options.excited_configurations or 0) // _FEWER_EXCITED or None,
    )
    representatives = equivalent_channels(impurity, pilot)
    pilot_alone = Ensemble(impurity, [pilot], [1.0])
    sigmas = self_energy(
        pilot_alone, quick_options, Clock(), np.random.default_rng(0), representatives
    ).by_channel
    densities = {
        channel: density_from_self_energy(
            model.stars[channel], sigmas[channel].with_fermi_liquid_tail(), pilot.occupations[channel]
        )
        for channel in set(representatives)
    }
    guess = first_guess(
        model, [densities[channel] for channel in representatives], pilot.occupations, pilot.multiplicity
    )
    size = len(pilot.configurations)
    deeper = guess.grown(size).grown(size)
    highest_energy = pilot.energy + _ALLOWED_ENERGY_RISE * pilot.uncertainty
    return deeper if deeper.energy < highest_energy else pilot
