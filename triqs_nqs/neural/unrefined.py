"""Ground states that are used as they are: a bare network, or a state from another source."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..fock.selected_ci import Subspace
from ..states.energy import Energy
from ..states.methods import Setting
from ..states.state import SampledState, State
from ..states.wavefunction import Wavefunction
from .observables import draw_freely, sampled_density_matrix, sampled_energy

_BLOCKS = 8


def tabulated(pilot: State, configurations: np.ndarray, amplitudes: np.ndarray, setting: Setting) -> State:
    """With the energy and the variance that these amplitudes have."""
    amplitudes = np.real_if_close(amplitudes / np.linalg.norm(amplitudes, axis=0), 1e-7)
    images = pilot.hamiltonian.matrix(configurations) @ amplitudes
    energies = np.sum(amplitudes.conj() * images, axis=0).real
    residuals = np.linalg.norm(images - energies * amplitudes, axis=0)
    state = pilot.replaced_by(Subspace(configurations, energies, amplitudes, residuals))
    return replace(state, excess=_excess(state.energy, pilot, setting))


def sampled(
    pilot: State, states: Sequence[Wavefunction], energy: Energy | None, setting: Setting, count: int
) -> SampledState:
    """Measured on `count` samples of each state. The energy is too, unless it is given."""
    h, rng = pilot.hamiltonian, setting.rng
    energy = energy or Energy.mean_of([sampled_energy(own, h, count, rng) for own in states])
    charges = setting.model.impurity.charges
    blocks: list[sparse.csr_array] = []
    for _ in range(_BLOCKS):
        draws = [(own, draw_freely(own, h.layout, count // _BLOCKS, rng)) for own in states]
        blocks.append(sum(sampled_density_matrix(*pair, h.layout, charges) for pair in draws) / len(states))
    mean = sum(blocks[1:], blocks[0]) / _BLOCKS
    squares = [abs(block - mean).power(2) for block in blocks]
    scatter = sum(squares[1:], squares[0]).max()
    return SampledState(
        pilot=pilot,
        wavefunctions=states,
        energy=energy.mean,
        variance=energy.variance,
        uncertainty=_excess(energy.mean, pilot, setting) + 2 * (energy.error or 0.0),
        density_matrix=mean,
        energy_error=energy.error,
        density_error=float(np.sqrt(scatter / (_BLOCKS * (_BLOCKS - 1)))),
    )


def _excess(energy: float, pilot: State, setting: Setting) -> float:
    """Over the lowest energy that the pilot in natural orbitals allows."""
    return max(energy - (setting.natural_pilot or pilot).lowest_possible_energy, 0.0)
