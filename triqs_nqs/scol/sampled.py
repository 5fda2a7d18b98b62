"""The excitations of a state from sampled matrices, with the jackknife's replicas of their poles."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..spectra.poles import Poles
from ..states.state import SampledState, State
from ..states.table import Table
from ..states.wavefunction import Wavefunction
from .branch import oriented
from .eigenproblem import inexactness, noisy_poles
from .estimators import BLOCKS, sampled_matrices
from .options import ScolOptions
from .sources import Sources, Span


def sampled_branches(
    state: State | SampledState, sources: Sources, options: ScolOptions, rng: np.random.Generator
) -> Iterator[tuple[bool, list[Poles]]]:
    """For particles and holes of each state: the poles from all samples, and then without each block."""
    h, particles = state.hamiltonian, Span.of(state, sources, options)
    direct, pooled = options.form == "direct", options.estimator == "pooled"
    for adds, (strings, probes, _) in ((True, particles), (False, particles.adjoint())):
        for own in _wavefunctions(state):
            found = sampled_matrices(
                own,
                h,
                strings,
                options.samples,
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
