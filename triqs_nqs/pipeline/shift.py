"""The work on one z shift, that is on one discrete model: what precedes the stages, and one stage."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..bath.model import Model
from ..multilinear.method import MultilinearMethod
from ..multilinear.state import NetworkState, Truncation
from ..problem.operator_pairs import OperatorPair
from ..scol.correlators import Effort, Guide
from ..scol.self_energy import Excitations, self_energy
from ..scol.susceptibilities import Responses, susceptibilities
from ..spectra.self_energy import SelfEnergy
from ..spectra.susceptibility import Susceptibility
from ..states.density_matrix import one_body_density
from ..states.energy import Energy
from ..states.ensemble import Ensemble
from ..states.methods import Method, Setting
from ..states.multiplets import distinguishable
from ..states.search import Sectors, search_sectors
from ..states.state import SampledState, State
from ..states.stored_network import StoredNetwork
from ..support.clock import Clock
from ..support.team import Deposit
from ..trust.control import further_comparisons
from ..trust.diagnostics import Shift
from ..trust.evidence import Evidence
from .ground_states import GroundStates, ground_states
from .options import Options
from .orbitals import reoriented
from .warm_start import Carried, CarriedSet, filled_levels

_SHARE_OF_SEARCH = 0.5  # of max_time; a wrong sector would spoil all that follows
_SHARE_OF_STOPGAP = 0.3  # at most; otherwise as long is kept for it as the search took


@dataclass(frozen=True, eq=False, kw_only=True)
class Footing:
    """Where one z shift stands between two stages."""

    model: Model  # with the compressed bath
    is_compressed: bool
    dropped_energy: float  # of the filled levels that the compression has removed
    sectors: Sectors
    ground: GroundStates  # as the method has found them
    ensemble: Ensemble  # the largest states so far
    carried_guide: Guide = field(default_factory=Guide)  # of a warm start, until a stage has made its own
    excited: Excitations | None = None  # of the last stage
    responses: Responses | None = None  # likewise, if susceptibilities are asked for
    rng: np.random.Generator
    clock: Clock
    stopgap_seconds: float  # to be kept until a stage has finished

    @property
    def guide(self) -> Guide:
        """What the next stage's branches start from."""
        return self.excited.guide if self.excited else self.carried_guide

    @property
    def deposits(self) -> list[Deposit]:
        """What it keeps on the ranks."""
        return self.guide.deposits + (self.responses.guide.deposits if self.responses else [])

    @property
    def branches(self) -> int | None:
        """The number of sets that the last stage has kept, if there was one."""
        return sum(found.branches for found in (self.excited, self.responses) if found) or None

    def with_pilots_alone(self) -> "Footing":
        """Return the footing of the stopgap, which has only the small states of the search."""
        return replace(self, ensemble=self.ground.pilots, carried_guide=Guide())

    @property
    def is_carried(self) -> bool:
        """Whether networks carry the states and their responses, in the place of lists."""
        return isinstance(self.ensemble.states[0], NetworkState)

    @property
    def states(self) -> list[State]:
        """The states that are lists of configurations."""
        return [state for state in self.ensemble.states if isinstance(state, State)]


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The outcome of one stage for one z shift, in the working basis."""

    energy: float
    network_energy: float | None
    sigma: SelfEnergy
    susceptibilities: dict[str, Susceptibility]
    earlier_susceptibilities: dict[str, Susceptibility]  # of the previous stage
    networks: list[StoredNetwork]
    record: Shift  # all that the diagnostics need


class Step(NamedTuple):
    """What a stage is to do."""

    options: Options
    pairs: dict[str, OperatorPair]
    effort: Effort  # without a guide, since each z shift has its own
    grows_states: bool  # whether they are to reach the stage's size by selected CI
    reorients: bool  # whether the orbitals are first chosen anew, by the last stage's Σ
    compares_further: bool  # whether the previous stage alone may be a poor measure of the error


def first_footing(
    method: Method, options: Options, seconds: float, first_size: int, task: tuple[Setting, Carried | None]
) -> Footing:
    """Find the sectors, the orbitals and the first ground states, in a share `seconds` of `max_time`.

    `first_size` is the number of configurations for each state in the first stage.
    """
    setting, carried = task
    clock = Clock(seconds)
    with clock.stage("sector search"):
        model = setting.model.with_compressed_baths(options.bath.most_levels)
        carried = carried if carried and carried.fits(model) and options.states.basis == "natural" else None
        hint = carried.hint(model) if carried else None
        size = options.states.pilot_size
        search_clock = clock.share(_SHARE_OF_SEARCH)
        sectors = search_sectors(model, size, search_clock, hint=hint)
        judge = method.judge(setting) if isinstance(method, MultilinearMethod) else None
        sectors = distinguishable(model.impurity, sectors, size, search_clock, judge)
    pilots = Ensemble.of(model.impurity, sectors.ground_states)
    if carried and not carried.is_near(pilots.density_matrix.diagonal().real):
        carried = None
    sigmas = carried.sigmas if carried and options.scol.selects and sectors.degeneracy == 1 else []
    stopgap_seconds = min(clock.stage_seconds["sector search"], _SHARE_OF_STOPGAP * max(seconds, 0))
    usable = clock.share(1, stopgap_seconds)
    ground = ground_states(sectors, method, replace(setting, model=model), options, usable, sigmas)
    footing = Footing(
        model=model,
        is_compressed=model.layout != setting.model.layout,
        dropped_energy=setting.model.filled_energy - model.filled_energy,
        sectors=sectors,
        ground=ground,
        ensemble=ground.ensemble,
        rng=setting.rng,
        clock=clock,
        stopgap_seconds=stopgap_seconds,
    )
    if carried and not footing.is_carried:
        with clock.stage("warm start"), usable.enforced():
            footing = _with_carried_sets(footing, carried, first_size)
    return footing


def _with_carried_sets(footing: Footing, carried: Carried, size: int) -> Footing:
    """Enlarge the states to that `size` by the carried configurations, and take over the branches' sets."""
    model = footing.model
    states = []
    for state in footing.ensemble.states:
        more = carried.states_in(model, state.occupations)[: size * state.multiplicity]
        if isinstance(state, State) and state.may_grow and len(more) > state.selected_for:
            state = state.joined_by(more)
        states.append(state)
    guide = carried.guide_in(model, [state.occupations for state in states])
    return replace(footing, ensemble=replace(footing.ensemble, states=states), carried_guide=guide)


def solve_stage(step: Step, footing: Footing) -> tuple[Footing, Solution]:
    """Bring the ground states to the stage's size, and compute Σ from them."""
    options = step.options
    impurity = footing.model.impurity
    clock = footing.clock.copy()
    largest = footing.ensemble
    if step.reorients and footing.excited and footing.sectors.degeneracy == 1 and not footing.is_carried:
        with clock.stage("natural orbitals"):
            states = [
                reoriented(footing.model, state, footing.excited.by_channel) for state in footing.states
            ]
            largest = replace(largest, states=list(states))
    with clock.stage("network training" if footing.is_carried else "selected CI"):
        grows = step.grows_states or clock.cut_short  # the method may have had no time to outgrow the pilot
        ensemble = replace(largest, states=[_resized(state, options, grows) for state in largest.states])
        if footing.is_carried or (step.grows_states and _size(ensemble) >= _size(largest)):
            largest = ensemble
    with clock.stage("SCOL"):
        excited = self_energy(ensemble, options.scol, footing.rng, step.effort._replace(guide=footing.guide))
    comparisons = [footing.excited.on_all_orbitals(impurity)] if footing.excited else []
    if step.compares_further:
        with clock.stage("error estimate"):
            sound = Options.choose("fast", len(impurity.levels), {}).scol
            comparisons += further_comparisons(
                ensemble, footing.ground.pilots, options.scol, sound, step.effort.branches_at_once
            )
    earlier, responses = footing.responses, None
    if step.pairs:
        with clock.stage("susceptibilities"):
            effort = step.effort._replace(guide=earlier.guide if earlier else Guide())
            responses = susceptibilities(ensemble, step.pairs, options.for_susceptibilities, effort)

    network, steps = footing.ground.network_energy, footing.ground.training_steps
    if footing.is_carried:
        network = Energy(ensemble.energy, ensemble.variance)
        steps = sum(state.sweeper.sweeps for state in ensemble.states if isinstance(state, NetworkState))
    solution = Solution(
        energy=footing.dropped_energy + ensemble.energy,
        network_energy=footing.dropped_energy + network.mean if network else None,
        sigma=excited.on_all_orbitals(impurity),
        susceptibilities=responses.by_name if responses else {},
        earlier_susceptibilities=earlier.by_name if earlier else {},
        networks=footing.ground.networks,
        record=Shift(
            evidence=Evidence.of(footing.model, footing.sectors, ensemble, excited, comparisons),
            density_matrix=ensemble.density_matrix_of_multiplets,
            network_energy=network,
            training_steps=steps,
            clock=clock,
        ),
    )
    return replace(
        footing, ensemble=largest, carried_guide=Guide(), excited=excited, responses=responses, clock=clock
    ), solution


def _size(ensemble: Ensemble) -> int:
    return sum(len(state.configurations) for state in ensemble.states if isinstance(state, State))


def _resized(state: State | SampledState, options: Options, grows: bool) -> State | SampledState:
    """Return the state at the size of these options, if it may be changed."""
    if isinstance(state, NetworkState):
        return state.grown(Truncation.like_list_of(options.scol.excited_configurations or 1).of_ground_state)
    if not isinstance(state, State):
        return state
    size = options.states.configurations * state.multiplicity
    if state.selected_for > size:
        return state.truncated(size)
    return state.grown(size) if grows and state.may_grow and state.selected_for < size else state


def carried_on(footing: Footing, fraction: float) -> Carried:
    """Return what the last stage hands on, with the best `fraction` of each of its sets."""
    model = footing.model
    impurity = model.impurity
    sets = []
    for state in footing.ensemble.states:
        listed = state if isinstance(state, State) else state.pilot
        best = listed.heaviest(round(fraction * len(listed.configurations)))
        sets.append(CarriedSet(state.occupations, (), listed.configurations[best]))
    # Sets in Wilson chains mean nothing to a later solve, and neither do networks.
    has_lists = not footing.is_carried and not any(state.in_chains for state in footing.states)
    trails = footing.guide.trails if has_lists else {}
    for (occupations, *branch), trail in trails.items():
        sets.append(
            CarriedSet(occupations, tuple(map(int, branch)), trail.best(round(fraction * trail.selected)))
        )
    density_matrix = footing.ensemble.density_matrix
    is_single = footing.sectors.degeneracy == 1 and (footing.guide.trails or footing.is_carried)
    return Carried(
        basis=impurity.basis,
        layout=model.layout,
        filled_levels=filled_levels(model),
        probabilities=density_matrix.diagonal().real,
        densities=[one_body_density(density_matrix, channel.orbitals) for channel in impurity.channels],
        sigmas=footing.excited.by_channel if footing.excited and is_single else [],
        sets=sets,
    )
