"""A second Σ from a calculation of another size, whose distance from the first estimates the error."""

from dataclasses import replace

import numpy as np

from ..budget import Clock
from ..fock.selected_ci import diagonalise
from ..ground_state.model import State
from ..impurity import Impurity
from ..options import Options, default_depth
from ..scol.correlators import Mixture, excitations
from ..spectra.self_energy import SelfEnergy

_SMALLER = 4


def control_sigmas(impurity: Impurity, mixture: Mixture, options: Options) -> list[SelfEnergy] | None:
    """By channel. None for sampled SCOL, which has error bars instead."""
    if options.scol_estimator != "summed":
        return None
    smaller = [(_truncated(state), weight) for state, weight in mixture if isinstance(state, State)]
    other = _other_sizes(options, len(impurity.levels))
    twins = impurity.representatives()
    return excitations(impurity, smaller, twins, other, Clock(), np.random.default_rng(0)).sigmas


def _truncated(state: State) -> State:
    if state.is_exact and not state.excess:
        return state
    weights = np.sum(np.abs(state.amplitudes) ** 2, axis=1)
    kept = np.argsort(-weights, kind="stable")[: max(len(weights) // _SMALLER, 2 * state.multiplicity)]
    residual = 1e-2 * np.sqrt(state.variance)
    return state.replaced_by(
        diagonalise(state.hamiltonian, state.configurations[kept], state.amplitudes[kept], residual)
    )


def _other_sizes(options: Options, spin_orbitals: int) -> Options:
    """Smaller, or else larger: two calculations that are both far too small can agree."""

    def other(value: int, smaller: int, least: int, larger: int) -> int:
        return smaller if smaller >= least else max(larger, value + 1)

    depth, steps, reach = options.scol_depth, options.lanczos_steps, options.scol_configurations
    usual_depth, excited = default_depth(spin_orbitals), options.excited_configurations
    return replace(
        options,
        scol_depth=other(depth, 6 * depth // 7, usual_depth // 2, usual_depth),
        scol_string_length=3,
        scol_segments=1,
        scol_configurations=other(reach, reach // _SMALLER, 25, _SMALLER * 25),
        excited_configurations=excited and other(excited, excited // _SMALLER, 2500, _SMALLER * excited),
        lanczos_steps=other(steps, 2 * steps // 3, 30, 90),
        scol_form="direct",
        self_energy="causal",
    )
