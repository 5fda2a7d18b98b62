"""From the pilots that the sector search found to the ensemble of ground states."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..bath.model import Model
from ..multilinear.method import MultilinearMethod
from ..spectra.self_energy import SelfEnergy
from ..states.bases import in_wilson_chains
from ..states.energy import Energy
from ..states.ensemble import Ensemble
from ..states.methods import GroundState, Method, Setting, exact, selected_ci
from ..states.search import Sectors
from ..states.state import SampledState, State
from ..states.stored_network import StoredNetwork
from ..support.clock import Clock
from ..support.errors import unknown_name
from .options import Options
from .orbitals import in_deeper_orbitals

# Of what is left of max_time, for the deeper orbitals and then for the method. SCOL needs the rest.
_SHARE_OF_ORBITALS = 0.4
_SHARE_OF_METHOD = 0.6


def _neural_method(options: Options) -> Method:
    # JAX takes seconds to import, and only RWKV and the sampled stages need it.
    training = options.training
    if options.network.kind == "rwkv":
        from ..neural.method import NeuralMethod

        return NeuralMethod(options.network, training, must_list=not options.scol.is_sampled)
    sampled = None
    if options.scol.is_sampled:
        from ..neural.multilinear_cell import sampled_network

        sampled = partial(sampled_network, training.final_samples)
    return MultilinearMethod(
        training.steps, training.refine, training.is_thorough, training.may_carry, sampled
    )


# The values of `ground_state`.
_METHODS: dict[str, Callable[[Options], Method]] = {
    "nqs": _neural_method,
    "ci": lambda _: selected_ci,
    "exact": lambda _: exact,
}


def require_known_method(ground_state: object) -> None:
    """Raise an InputError unless `ground_state` is a function or the name of a method."""
    if not callable(ground_state) and ground_state not in list(_METHODS):
        raise unknown_name("ground_state", ground_state, _METHODS)


def method_for(ground_state: str | Callable[[Any], Any], options: Options) -> Method:
    """Return the method that the `ground_state` argument of `solve` names, or wrap the user's function."""
    if callable(ground_state):
        from ..neural.external import ExternalMethod

        return ExternalMethod(
            ground_state, options.training.final_samples, must_list=not options.scol.is_sampled
        )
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
    sectors: Sectors,
    method: Method,
    setting: Setting,
    options: Options,
    clock: Clock,
    earlier: Sequence[SelfEnergy] = (),
) -> GroundStates:
    """Run `method` in each sector that holds a ground state, starting from that sector's pilot.

    `earlier` is Σ of each channel from a solve of nearly the same problem, if there is one.
    """
    model = setting.model
    setting = replace(setting, pilots=[pilot for pilot, _ in sectors.ground_states])
    found: list[GroundState] = []
    pilots: list[State] = []
    for from_search, _ in sectors.ground_states:
        sectors_left = len(sectors.ground_states) - len(found)
        pilot = from_search
        with clock.stage("natural orbitals"), clock.share(_SHARE_OF_ORBITALS / sectors_left).enforced():
            if not pilot.is_exact and not clock.expired():
                pilot = in_deeper_orbitals(model, pilot, options.scol, earlier)
        pilots.append(pilot)
        networks_used = sum(len(earlier.stored_networks) for earlier in found)
        sector_setting = replace(setting, stored_networks=setting.stored_networks[networks_used:])
        sector_clock = clock.share(_SHARE_OF_METHOD / sectors_left)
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

    def ensemble_of(states: Sequence[State | SampledState]) -> Ensemble:
        return Ensemble.of(model.impurity, list(zip(states, counts, strict=True)), sectors.lacks_partners)

    ensemble = ensemble_of([sector.state for sector in found])
    network_energies = [sector.network for sector in found if sector.network]
    return GroundStates(
        ensemble=ensemble,
        pilots=ensemble_of(pilots),
        network_energy=Energy.mean_of(network_energies, ensemble.weights) if network_energies else None,
        networks=[network for sector in found for network in sector.stored_networks],
        training_steps=sum(sector.training_steps for sector in found),
    )
