"""Solving the impurity with one discrete bath: ground states first, then their self-energy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .bath.natural_orbitals import density_from_self_energy
from .ground_state.density_matrix import one_body_density, symmetrised
from .ground_state.methods import GroundState, Method, Setting
from .ground_state.model import Model, State
from .ground_state.pilot import first_guess
from .ground_state.search import find_ground_states
from .nqs.memory import Memory
from .options import Options
from .scol.correlators import correlators
from .spectra.poles import Poles
from .spectra.self_energy import SelfEnergy

# Channels that a symmetry relates share one SCOL run, if their densities agree this well.
_SAME_DENSITY = 2e-4


@dataclass(frozen=True, eq=False)
class DiscreteSolution:
    ground_states: list[GroundState]  # one for each degenerate sector, up to symmetry
    weights: list[float]
    degeneracy: int
    sigma: SelfEnergy  # on all orbitals
    density_matrix: sparse.csr_array

    @property
    def networks(self) -> list[Memory]:
        return [memory for found in self.ground_states for memory in found.memories]

    def mean(self, quantity: Callable[[GroundState], float]) -> float:
        return float(np.dot(self.weights, [quantity(found) for found in self.ground_states]))


def solve_discrete(method: Method, setting: Setting) -> DiscreteSolution:
    model, options, clock = setting.model, setting.options, setting.clock
    pilot_size = max(10, 3 * options.configurations // 10)
    with clock.stage("sector search"):
        pilots, counts = zip(*find_ground_states(model, pilot_size, clock.share(0.4)), strict=True)
    weights = [count / sum(counts) for count in counts]
    ground_states: list[GroundState] = []
    for pilot in pilots:
        with clock.stage("natural orbitals"):
            if not pilot.is_exact and not clock.expired():
                pilot = _in_deeper_orbitals(model, pilot, options)
        remaining = setting.memories[sum(len(done.memories) for done in ground_states) :]
        share = clock.share(0.6 / (len(pilots) - len(ground_states)))
        ground_states.append(method(pilot, replace(setting, clock=share, memories=remaining)))
    states = [ground_state.state for ground_state in ground_states]
    with clock.stage("SCOL"):
        sigma = _averaged_self_energy(model, states, weights, options)
    mixture = sum(weight * state.density_matrix for state, weight in zip(states, weights, strict=True))
    return DiscreteSolution(ground_states, weights, sum(counts), sigma, symmetrised(mixture, model.impurity))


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
    by_channel = _correlators_by_channel(model, pilot, quick)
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


def _correlators_by_channel(model: Model, state: State, options: Options) -> list[Poles]:
    channels = model.impurity.channels
    densities = [one_body_density(state.density_matrix, channel.orbitals) for channel in channels]
    found: list[Poles] = []
    for channel, twin in enumerate(model.impurity.representatives(state.occupations)):
        shared = twin < channel and np.abs(densities[twin] - densities[channel]).max() < _SAME_DENSITY
        found.append(found[twin] if shared else correlators(state, channel, options))
    return found


def _averaged_self_energy(
    model: Model, states: Sequence[State], weights: Sequence[float], options: Options
) -> SelfEnergy:
    """Σ of the mean G over degenerate states and equivalent channels, which is not the mean of their Σ."""
    impurity = model.impurity
    by_state = [_correlators_by_channel(model, state, options) for state in states]
    twins = np.array(impurity.representatives())
    parts = []
    for members in (np.flatnonzero(twins == twin) for twin in np.unique(twins)):
        shares: dict[Poles, float] = {}
        for by_channel, weight in zip(by_state, weights, strict=True):
            for channel in members:
                shares[by_channel[channel]] = shares.get(by_channel[channel], 0) + weight / members.size
        mean = Poles.weighted_sum(list(shares), list(shares.values()))
        sigma = SelfEnergy.from_correlators(mean, impurity.scale)
        parts += [sigma.embedded(impurity.channels[c].orbitals, len(impurity.levels)) for c in members]
    return SelfEnergy.combine(parts, 1.0)
