"""The excitations of a state from sampled matrices, with the jackknife's replicas of their poles."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..ground_state.model import SampledState, State
from ..options import Options
from ..sampling.table import Table
from ..sampling.wavefunction import Wavefunction
from ..spectra.poles import Poles
from .branch import Operators, oriented
from .eigenproblem import inexactness, noisy_poles
from .estimators import BLOCKS, sampled_matrices


def sampled_branches(
    state: State | SampledState, channel: int, options: Options, rng: np.random.Generator
) -> Iterator[tuple[bool, list[Poles]]]:
    """For particles and holes of each state: the poles from all samples, and then without each block."""
    h, particles = state.hamiltonian, Operators.of(state, channel, options)
    direct, pooled = options.scol_form == "direct", options.scol_estimator == "pooled"
    for adds, (strings, probes, _) in ((True, particles), (False, particles.adjoint())):
        for own in _wavefunctions(state):
            found = sampled_matrices(
                own,
                h,
                strings,
                options.scol_samples,
                rng,
                pooled=pooled,
                energy=state.energy if direct else None,
            )
            replicas = [found.mean, *map(found.without, range(BLOCKS))]
            cutoff = 0.0 if direct else inexactness(state.variance, h.scale)
            poles = noisy_poles(replicas, None if pooled else found.errors[0], cutoff, probes)
            yield adds, [oriented(own, adds) for own in poles]


def _wavefunctions(state: State | SampledState) -> Sequence[Wavefunction]:
    if isinstance(state, SampledState):
        return state.wavefunctions
    return [Table(state.configurations, psi) for psi in state.amplitudes.T]
