"""Ground states that are sampled as they are: a bare network, or a state from another source."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..states.energy import Energy
from ..states.from_amplitudes import excess_energy
from ..states.methods import Setting
from ..states.state import SampledState, State
from ..states.wavefunction import Wavefunction
from .observables import draw_freely, sampled_density_matrix, sampled_energy

# The density matrix is measured in this many independent blocks, whose scatter gives its error bar.
_BLOCKS = 8
# The uncertainty of a sampled energy includes this many standard deviations, which cover 95% of cases.
_ERROR_BARS = 2


def sampled_state(
    pilot: State, wavefunctions: Sequence[Wavefunction], energy: Energy | None, setting: Setting, count: int
) -> SampledState:
    """Return degenerate wave functions as one state, whose density matrix is from `count` samples of each.

    The energy is measured on as many samples, unless it is given.
    """
    if energy is None:
        energies = [sampled_energy(psi, pilot.hamiltonian, count, setting.rng) for psi in wavefunctions]
        energy = Energy.mean_of(energies)
    blocks = [_mean_density_matrix(pilot, wavefunctions, setting, count // _BLOCKS) for _ in range(_BLOCKS)]
    density_matrix, density_error = _mean_and_largest_error(blocks)
    return SampledState(
        pilot=pilot,
        wavefunctions=wavefunctions,
        energy=energy.mean,
        variance=energy.variance,
        uncertainty=excess_energy(energy.mean, pilot, setting) + _ERROR_BARS * (energy.error or 0.0),
        density_matrix=density_matrix,
        energy_error=energy.error,
        density_error=density_error,
    )


def _mean_density_matrix(
    pilot: State, wavefunctions: Sequence[Wavefunction], setting: Setting, count: int
) -> sparse.csr_array:
    """Return the impurity's density matrix from `count` samples of each wave function, averaged over them."""
    layout = pilot.hamiltonian.layout
    charges = setting.model.impurity.charges
    all_draws = [draw_freely(psi, layout, count, setting.rng) for psi in wavefunctions]
    matrices = [
        sampled_density_matrix(psi, draws, layout, charges)
        for psi, draws in zip(wavefunctions, all_draws, strict=True)
    ]
    return sum(matrices) / len(matrices)


def _mean_and_largest_error(blocks: list[sparse.csr_array]) -> tuple[sparse.csr_array, float]:
    """Return the mean of n matrices, and the largest error bar √(Σ |x − mean|² / n (n − 1)) of an element."""
    count = len(blocks)
    mean = sum(blocks[1:], blocks[0]) / count
    squares = [abs(block - mean).power(2) for block in blocks]
    largest_sum = sum(squares[1:], squares[0]).max()
    return mean, float(np.sqrt(largest_sum / (count * (count - 1))))
