"""Control calculations: Σ at other sizes, whose distance from the result estimates its error."""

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

_SMALLER = 4  # times fewer configurations in the smaller calculation, so that its error is clearly larger
# Its state loses no more than this many times the weight that the full state lacks. Otherwise the distance
# would measure the error of the control calculation alone.
_MOST_LOST_WEIGHT = _SMALLER**3
_SOUND_EXCITED = 10_000  # with fewer excited configurations, a larger calculation is made as well


def control_sigmas(
    ensemble: Ensemble, pilots: Ensemble, options: ScolOptions, sound: ScolOptions
) -> list[SelfEnergy]:
    """Return Σ on all orbitals from each control calculation for a result with these `options`.

    `pilots` are small states in natural orbitals, and `sound` the smallest options that can be trusted.
    """
    if options.is_sampled:  # error bars do not show what no sample has seen, so the pilots are summed
        runs = [(pilots, sound)]
    else:
        direct = replace(options, form="direct", self_energy="causal")
        truncated = replace(ensemble, states=[_truncated(state) for state in ensemble.states])
        runs = [(truncated, _smaller(direct))]
        # Two calculations that are both far too small can agree. Errors of opposite sign can cancel, so
        # nothing is lowered where something is raised.
        larger = _larger(direct, sound)
        if larger != direct:
            runs.append((ensemble, larger))
    rng = np.random.default_rng(0)
    return [
        self_energy(states, sizes, Clock(), rng).on_all_orbitals(ensemble.impurity) for states, sizes in runs
    ]


def _truncated(state: State | SampledState) -> State:
    """Solve again in the heaviest 1/_SMALLER of the configurations, or in more if those lose too much."""
    assert isinstance(state, State), "summed SCOL has only listed states"
    h = state.hamiltonian
    weights = np.mean(np.abs(state.amplitudes) ** 2, axis=1)
    heaviest_first = np.argsort(-weights, kind="stable")
    allowed_loss = _MOST_LOST_WEIGHT * max(state.discarded_weight, state.excess / h.scale)
    loss_by_count = np.cumsum(weights[heaviest_first][::-1])  # from dropping the lightest 1, 2, ...
    needed = int(np.sum(loss_by_count >= allowed_loss))
    kept = heaviest_first[: max(needed, len(weights) // _SMALLER, 2 * state.multiplicity)]
    subspace = diagonalise(h, state.configurations[kept], state.amplitudes[kept], state.useful_residual)
    return state.replaced_by(subspace)


def _smaller(options: ScolOptions) -> ScolOptions:
    """Return options with 1/_SMALLER of the configurations, 2/3 of the Lanczos steps and 6/7 of the depth.

    The depth is cut least, since the number of strings of three operators grows as its cube.
    """
    excited = options.excited_configurations
    steps = options.lanczos_steps
    return replace(
        options,
        depth=max(6 * options.depth // 7, 1),
        configurations=math.ceil(options.configurations / _SMALLER),
        excited_configurations=math.ceil(excited / _SMALLER) if excited else excited,
        lanczos_steps=math.ceil(2 * steps / 3) if steps else steps,
    )


def _larger(options: ScolOptions, sound: ScolOptions) -> ScolOptions:
    """Raise every option that is below its sound value to that. Counts that are raised at least double."""

    def raised(value: int, least: int) -> int:
        return max(least, 2 * value) if value < least else value

    excited = options.excited_configurations
    return replace(
        options,
        depth=max(options.depth, sound.depth),
        string_length=max(options.string_length, sound.string_length),
        configurations=raised(options.configurations, sound.configurations),
        excited_configurations=raised(excited, _SOUND_EXCITED) if excited else excited,
        lanczos_steps=raised(options.lanczos_steps or 0, sound.lanczos_steps or 0),
    )
