"""The excitations of a state from sampled matrices, with the jackknife's replicas of their poles."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..spectra.poles import Poles
from ..states.state import SampledState, State
from ..states.table import Table
from ..states.wavefunction import Wavefunction
from .branch import oriented
from .eigenproblem import generalised_poles, inexactness
from .estimators import BLOCKS, sampled_matrices
from .options import ScolOptions
from .sources import Sources, Span


class SampledBranch(NamedTuple):
    """One branch's part of a correlator, as estimated from samples."""

    adds: bool  # whether the sources act on the state, or their adjoints
    poles: Poles  # from all samples
    replicas: list[Poles]  # each without one block of samples


def sampled_branches(
    state: State | SampledState, sources: Sources, options: ScolOptions, rng: np.random.Generator
) -> Iterator[SampledBranch]:
    """Yield the particle branch of each degenerate member of the state, and then the hole branches."""
    h = state.hamiltonian
    pooled = options.estimator == "pooled"
    is_direct = options.form == "direct"
    energy = state.energy if is_direct else None
    least_norm = 0.0 if is_direct else inexactness(state.variance, h.scale)

    particles = Span.of(state, sources, options)
    for adds, span in ((True, particles), (False, particles.adjoint())):
        for psi in _wavefunctions(state):
            matrices = sampled_matrices(
                psi, h, span.strings, options.samples, rng, pooled=pooled, energy=energy
            )
            estimates = [matrices.mean, *map(matrices.without, range(BLOCKS))]
            # The pooled Gram matrix has an exact null space, so noise makes no spurious directions.
            gram_errors = None if pooled else matrices.errors[0]
            found = generalised_poles(estimates, gram_errors, least_norm, span.coefficients)
            from_all_samples, *replicas = [oriented(poles, adds) for poles in found]
            yield SampledBranch(adds, from_all_samples, replicas)


def _wavefunctions(state: State | SampledState) -> Sequence[Wavefunction]:
    """Return each degenerate member of the state in a form that can be sampled."""
    if isinstance(state, SampledState):
        return state.wavefunctions
    return [Table(state.configurations, psi) for psi in state.amplitudes.T]
