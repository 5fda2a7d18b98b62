"""Σ from calculations of other sizes, whose distance from the result estimates its error."""

import math
from dataclasses import replace

import numpy as np

from ..fock.selected_ci import diagonalise
from ..scol.options import ScolOptions
from ..scol.self_energy import self_energy
from ..spectra.self_energy import SelfEnergy
from ..states.ensemble import Ensemble
from ..states.state import SampledState, State
from ..support.clock import Clock

_SMALLER = 4  # times fewer configurations, which about doubles the error
_SOUND_EXCITED = 10_000  # configurations, below which the selection is starved


def control_sigmas(
    ensemble: Ensemble, pilots: Ensemble, options: ScolOptions, sound: ScolOptions
) -> list[SelfEnergy]:
    """One for each calculation, on all orbitals.

    `pilots` are small states in natural orbitals, and `sound` the smallest options that can be trusted.
    """
    if options.is_sampled:  # error bars do not show what no sample has seen
        runs = [(pilots, sound)]
    else:
        direct = replace(options, form="direct", self_energy="causal")
        runs = [
            (replace(ensemble, states=[_truncated(state) for state in ensemble.states]), _smaller(direct))
        ]
        # Two calculations that are both far too small can agree. Errors of opposite sign can cancel, so
        # nothing is lowered where something is raised.
        if (larger := _larger(direct, sound)) != direct:
            runs.append((ensemble, larger))
    rng = np.random.default_rng(0)
    return [
        self_energy(states, sizes, Clock(), rng).on_all_orbitals(ensemble.impurity) for states, sizes in runs
    ]


def _truncated(state: State | SampledState) -> State:
    """To a part of the configurations, or to more if that already multiplies the state's error."""
    assert isinstance(state, State), "summed SCOL has only listed states"
    weights = np.mean(np.abs(state.amplitudes) ** 2, axis=1)
    order = np.argsort(-weights, kind="stable")
    allowed = _SMALLER**3 * max(state.discarded_weight, state.excess / state.hamiltonian.scale)
    needed = int(np.sum(np.cumsum(weights[order][::-1]) >= allowed))
    kept = order[: max(needed, len(weights) // _SMALLER, 2 * state.multiplicity)]
    return state.replaced_by(
        diagonalise(
            state.hamiltonian, state.configurations[kept], state.amplitudes[kept], state.useful_residual
        )
    )


def _smaller(options: ScolOptions) -> ScolOptions:
    """The depth is cut least, since the number of strings grows as its cube."""
    excited, steps = options.excited_configurations, options.lanczos_steps
    return replace(
        options,
        depth=max(6 * options.depth // 7, 1),
        configurations=math.ceil(options.configurations / _SMALLER),
        excited_configurations=excited and math.ceil(excited / _SMALLER),
        lanczos_steps=steps and math.ceil(2 * steps / 3),
    )


def _larger(options: ScolOptions, sound: ScolOptions) -> ScolOptions:
    """With whatever is below its sound size raised to that, and sizes at least doubled."""

    def raised(value: int, least: int) -> int:
        return max(least, 2 * value) if value < least else value

    excited = options.excited_configurations
    return replace(
        options,
        depth=max(options.depth, sound.depth),
        string_length=max(options.string_length, sound.string_length),
        configurations=raised(options.configurations, sound.configurations),
        excited_configurations=excited and raised(excited, _SOUND_EXCITED),
        lanczos_steps=raised(options.lanczos_steps or 0, sound.lanczos_steps or 0),
    )
