"""Solving the impurity with one discrete bath: ground states first, then their self-energy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from .bath.natural_orbitals import density_from_self_energy
from .budget import Clock
from .ground_state.density_matrix import one_body_density, symmetrised
from .ground_state.methods import GroundState, Method, Setting
from .ground_state.model import Model, State
from .ground_state.pilot import first_guess
from .ground_state.search import find_ground_states
from .nqs.memory import Memory
from .options import Options
from .parallel.team import spread
from .scol.correlators import Correlators, correlators
from .spectra.poles import Poles
from .spectra.self_energy import SelfEnergy

# Channels that a symmetry relates share one SCOL run, if their densities agree this well.
_SAME_DENSITY = 2e-4


@dataclass(frozen=True, eq=False, kw_only=True)
class DiscreteSolution:
    """Averages over the degenerate ground states; the errors are those of the worst."""

    energy: float
    network_energy: float | None
    sigma: SelfEnergy  # on all orbitals
    density_matrix: sparse.csr_array
    networks: list[Memory]
    degeneracy: int
    variance: float
    uncertainty: float
    undershoot: float
    bath_levels: int
    configurations: int
    training_steps: int
    clock: Clock


def solve_discrete(method: Method, setting: Setting, seconds: float | None) -> DiscreteSolution:
    model, options, clock = setting.model, setting.options, Clock(seconds)
    pilot_size = max(10, 3 * options.configurations // 10)
    with clock.stage("sector search"):
        pilots, counts = zip(*find_ground_states(model, pilot_size, clock.share(0.4)), strict=True)
    weights = [count / sum(counts) for count in counts]
    found: list[GroundState] = []
    for pilot in pilots:
        with clock.stage("natural orbitals"):
            if not pilot.is_exact and not clock.expired():
                pilot = _in_deeper_orbitals(model, pilot, options)
        remaining = setting.memories[sum(len(done.memories) for done in found) :]
        share = clock.share(0.6 / (len(pilots) - len(found)))
        found.append(method(pilot, replace(setting, memories=remaining), share))
    states = [ground_state.state for ground_state in found]
    with clock.stage("SCOL"):
        by_state = spread(partial(_correlators_by_channel, model, options=options), states)
        sigma = _averaged_self_energy(model, by_state, weights)
    mixture = sum(weight * state.density_matrix for state, weight in zip(states, weights, strict=True))
    network_energies = [own.network_energy for own in found if own.network_energy is not None]
    return DiscreteSolution(
        energy=float(np.dot(weights, [state.energy for state in states])),
        network_energy=float(np.dot(weights, network_energies)) if network_energies else None,
        sigma=sigma,
        density_matrix=symmetrised(mixture, model.impurity),
        networks=[memory for own in found for memory in own.memories],
        degeneracy=sum(counts),
        variance=max(state.variance for state in states),
        uncertainty=max(state.uncertainty for state in states),
        undershoot=max(own.undershoot for by_channel in by_state for own in by_channel),
        bath_levels=sum(model.layout.bath_sizes),
        configurations=max(len(state.configurations) for state in states),
        training_steps=sum(own.training_steps for own in found),
        clock=clock,
    )


def _in_deeper_orbitals(model: Model, pilot: State, options: Options) -> State:
    """The pilot again, in the natural orbitals that follow from its self-energy.

    A small CI state misses the weakly filled orbitals that describe the lowest energies, and so
    overestimates Z. A quick SCOL run sees them, because it relaxes the excited states.
    """
    quick = replace(
        options,
        scol_depth=min(options.scol_depth, 12),
        scol_configurations=max(1, options.scol_configurations // 5),
        lanczos_steps=60,
    )
    by_channel = [own.poles for own in _correlators_by_channel(model, pilot, quick)]
    densities: dict[Poles, np.ndarray] = {}
    for star, poles, electrons in zip(model.stars, by_channel, pilot.occupations, strict=True):
        if poles not in densities:
            sigma = SelfEnergy.from_correlators(poles, model.impurity.scale)
            densities[poles] = density_from_self_energy(star, sigma.with_fermi_liquid_tail(), electrons)
    guess = first_guess(
        model, [densities[poles] for poles in by_channel], pilot.occupations, pilot.multiplicity
    )
    deeper = guess.grown(len(pilot.configurations)).grown(len(pilot.configurations))
    # These orbitals are not the best for so few configurations, but should not be far from it.
    return deeper if deeper.energy < pilot.energy + 4 * pilot.uncertainty else pilot


def _correlators_by_channel(model: Model, state: State, options: Options) -> list[Correlators]:
    channels = model.impurity.channels
    densities = [one_body_density(state.density_matrix, channel.orbitals) for channel in channels]
    sources = [
        twin if np.abs(densities[twin] - densities[channel]).max() < _SAME_DENSITY else channel
        for channel, twin in enumerate(model.impurity.representatives(state.occupations))
    ]
    needed = sorted(set(sources))
    found = dict(zip(needed, spread(partial(correlators, state, options=options), needed), strict=True))
    return [found[source] for source in sources]


def _averaged_self_energy(
    model: Model, by_state: Sequence[list[Correlators]], weights: Sequence[float]
) -> SelfEnergy:
    """Σ of the mean G over degenerate states and equivalent channels, which is not the mean of their Σ."""
    impurity = model.impurity
    twins = np.array(impurity.representatives())
    parts = []
    for members in (np.flatnonzero(twins == twin) for twin in np.unique(twins)):
        shares: dict[Poles, float] = {}
        for by_channel, weight in zip(by_state, weights, strict=True):
            for channel in members:
                poles = by_channel[channel].poles
                shares[poles] = shares.get(poles, 0) + weight / members.size
        mean = Poles.weighted_sum(list(shares), list(shares.values()))
        sigma = SelfEnergy.from_correlators(mean, impurity.scale)
        parts += [sigma.embedded(impurity.channels[c].orbitals, len(impurity.levels)) for c in members]
    return SelfEnergy.combine(parts, 1.0)
