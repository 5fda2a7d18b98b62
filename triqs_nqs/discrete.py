"""Solving the impurity with one discrete bath: ground states first, then their self-energy."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .bath.natural_orbitals import density_from_self_energy
from .budget import Clock
from .ground_state.bases import in_wilson_chains
from .ground_state.degeneracy import are_unrelated
from .ground_state.density_matrix import averaged_over_symmetries
from .ground_state.methods import GroundState, Method, Setting
from .ground_state.model import Model, SampledState, State
from .ground_state.pilot import first_guess
from .ground_state.search import search_sectors
from .impurity import Impurity
from .nqs.memory import Memory
from .options import Options
from .sampling.energy import Energy
from .scol.correlators import ERROR_FREQUENCIES, equivalent_channels, excitations
from .spectra.self_energy import SelfEnergy
from .trust.control import control_sigmas


@dataclass(frozen=True, eq=False, kw_only=True)
class DiscreteSolution:
    """Averages over the degenerate ground states; the errors are those of the worst."""

    energy: float
    network: Energy | None  # of the bare networks
    sigma: SelfEnergy  # on all orbitals
    controls: list[SelfEnergy]  # from calculations of other sizes
    delta: np.ndarray  # of the discrete bath, at the ERROR_FREQUENCIES
    density_matrix: sparse.csr_array
    networks: list[Memory]
    degeneracy: int
    unrelated: bool  # whether states were averaged that no symmetry relates
    capped: bool  # whether the sector search left out candidates
    unconverged_residual: float
    variance: float
    discarded_weight: float | None
    uncertainty: float
    undershoot: float
    bath_levels: int
    configurations: int
    excited_configurations: int
    poles: int
    energy_error: float | None  # these three are error bars, where there was sampling
    density_error: float | None
    sigma_noise: np.ndarray | None
    training_steps: int
    clock: Clock


def solve_discrete(method: Method, setting: Setting, seconds: float | None) -> DiscreteSolution:
    options, clock = setting.options, Clock(seconds)
    with clock.stage("sector search"):
        model = setting.model.with_at_most(options.bath_levels)
        sectors = search_sectors(model, options.pilot_size, clock.share(0.4))
    pilots, counts = zip(*sectors.ground_states, strict=True)
    left_out = setting.model.filled_energy - model.filled_energy
    weights = [count / sum(counts) for count in counts]
    found: list[GroundState] = []
    guides = []
    for pilot in pilots:
        with clock.stage("natural orbitals"):
            if not pilot.is_exact and not clock.expired():
                pilot = _in_deeper_orbitals(model, pilot, options)
        guides.append(pilot)
        remaining = setting.memories[sum(len(done.memories) for done in found) :]
        share = clock.share(0.6 / (len(pilots) - len(found)))
        own = replace(setting, model=model, memories=remaining)
        if options.basis == "chain":
            with clock.stage("Wilson chains"):
                pilot, own = in_wilson_chains(model, pilot), replace(own, guide=pilot)
        found.append(method(pilot, own, share))
    states = [ground_state.state for ground_state in found]
    with clock.stage("SCOL"):
        impurity, weighted = model.impurity, list(zip(states, weights, strict=True))
        excited = excitations(impurity, weighted, impurity.representatives(), options, clock, setting.rng)
    with clock.stage("error estimate"):
        controls = control_sigmas(impurity, weighted, list(zip(guides, weights, strict=True)), options)
    listed = [state for state in states if isinstance(state, State)]
    mixture = sum(weight * state.density_matrix for state, weight in zip(states, weights, strict=True))
    bare = [own.network for own in found if own.network]
    network = Energy.mean_of(bare, weights) if bare else None
    sampled = [state for state in states if isinstance(state, SampledState)]
    errors = [Energy(state.energy, state.variance, state.energy_error) for state in sampled]
    return DiscreteSolution(
        energy=left_out + float(np.dot(weights, [state.energy for state in states])),
        network=network and network._replace(mean=left_out + network.mean),
        sigma=_on_all_orbitals(excited.sigmas, impurity),
        controls=[_on_all_orbitals(own, impurity) for own in controls],
        delta=model.delta(1j * impurity.scale * ERROR_FREQUENCIES),
        density_matrix=averaged_over_symmetries(mixture, model.impurity),
        networks=[memory for own in found for memory in own.memories],
        degeneracy=sum(counts),
        unrelated=are_unrelated(impurity, list(pilots)),
        capped=sectors.capped,
        unconverged_residual=max((state.unconverged_residual for state in listed), default=0.0),
        variance=max(state.variance for state in states),
        discarded_weight=max((state.discarded_weight for state in listed), default=None),
        uncertainty=max(state.uncertainty for state in states),
        undershoot=excited.undershoot,
        bath_levels=sum(model.layout.bath_sizes),
        configurations=max((len(state.configurations) for state in listed), default=0),
        excited_configurations=excited.configurations,
        poles=excited.poles,
        energy_error=Energy.mean_of(errors, weights).error if sampled else None,
        density_error=max((state.density_error for state in sampled), default=None),
        sigma_noise=excited.noise,
        training_steps=sum(own.training_steps for own in found),
        clock=clock,
    )


def _on_all_orbitals(sigmas: list[SelfEnergy], impurity: Impurity) -> SelfEnergy:
    parts = zip(sigmas, impurity.channels, strict=True)
    return SelfEnergy.combine([own.embedded(c.orbitals, len(impurity.levels)) for own, c in parts], 1.0)


def _in_deeper_orbitals(model: Model, pilot: State, options: Options) -> State:
    """The pilot again, in the natural orbitals that follow from its self-energy.

    A small CI state misses the weakly filled orbitals that describe the lowest energies, and so
    overestimates Z. A quick SCOL run sees them, because it relaxes the excited states.
    """
    quick = Options(
        scol_depth=Options.choose("fast", len(model.impurity.levels), {}).scol_depth,
        scol_configurations=max(1, options.scol_configurations // 5),
        excited_configurations=options.excited_configurations // 8,
        lanczos_steps=60,
    )
    twins = equivalent_channels(model.impurity, pilot)
    sigmas = excitations(
        model.impurity, [(pilot, 1.0)], twins, quick, Clock(), np.random.default_rng(0)
    ).sigmas
    densities = {
        twin: density_from_self_energy(
            model.stars[twin], sigmas[twin].with_fermi_liquid_tail(), pilot.occupations[twin]
        )
        for twin in set(twins)
    }
    guess = first_guess(model, [densities[twin] for twin in twins], pilot.occupations, pilot.multiplicity)
    deeper = guess.grown(len(pilot.configurations)).grown(len(pilot.configurations))
    # These orbitals are not the best for so few configurations, but should not be far from it.
    return deeper if deeper.energy < pilot.energy + 4 * pilot.uncertainty else pilot
