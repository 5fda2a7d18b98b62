"""Σ from calculations of other sizes, whose distance from the result estimates its error."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..budget import Clock
from ..fock.selected_ci import diagonalise
from ..ground_state.model import State
from ..impurity import Impurity
from ..options import Options
from ..scol.correlators import Mixture, excitations
from ..spectra.self_energy import SelfEnergy

_SMALLER = 4


def control_sigmas(
    impurity: Impurity, mixture: Mixture, pilots: Mixture, options: Options
) -> list[list[SelfEnergy]]:
    """By calculation and channel. `pilots` are in natural orbitals."""
    count = len(impurity.levels)
    if options.scol_estimator == "summed":
        summed = replace(options, scol_form="direct", self_energy="causal")
        truncated = [(_truncated(state), weight) for state, weight in mixture if isinstance(state, State)]
        runs: list[tuple[Mixture, Options]] = [(truncated, _smaller(summed))]
        # Two calculations that are both far too small can agree. Errors of opposite sign can cancel, so
        # nothing is lowered where something is raised.
        if (larger := _larger(summed, count)) != summed:
            runs.append((mixture, larger))
    else:  # error bars do not show what no sample has seen
        runs = [(pilots, Options.choose("fast", count, {}))]
    twins, rng = impurity.representatives(), np.random.default_rng(0)
    return [excitations(impurity, states, twins, own, Clock(), rng).sigmas for states, own in runs]


def _truncated(state: State) -> State:
    """To a part of the configurations, or to more if that already multiplies the state's error."""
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


def _smaller(options: Options) -> Options:
    return replace(
        options,
        scol_depth=max(6 * options.scol_depth // 7, 1),
        scol_configurations=-(-options.scol_configurations // _SMALLER),
        excited_configurations=-(-options.excited_configurations // _SMALLER),
        lanczos_steps=-(-2 * options.lanczos_steps // 3),
    )


def _larger(options: Options, spin_orbitals: int) -> Options:
    """With whatever is below the fast preset's size raised to that, or beyond."""
    sound = {"scol_configurations": 100, "lanczos_steps": 60, "scol_string_length": 3}
    sound["scol_depth"] = Options.choose("fast", spin_orbitals, {}).scol_depth
    if options.excited_configurations:
        sound["excited_configurations"] = 10_000
    raised: dict[str, Any] = {
        name: least if name in ("scol_depth", "scol_string_length") else max(least, 2 * value)
        for name, least in sound.items()
        if (value := getattr(options, name)) < least
    }
    return replace(options, **raised)
