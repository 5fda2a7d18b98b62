"""Whether states within a few T of the ground state would change the answer.

G shows only states with one electron more or fewer. A flipped moment, another orbital or another multiplet
has the same charge, so the sectors are searched again, on a small model of the same impurity.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ..bath.model import Model
from ..spectra.poles import Poles
from ..states.pilot import with_next_level
from ..states.search import search_sectors
from ..states.sectors import equivalent_sectors
from ..states.state import State
from ..support.clock import Clock

# In units of T.
_WINDOW = 5  # a state above it has a Boltzmann factor below 1%
_BATH_GAP = 2  # a particle and a hole across a gap of twice this are rare
_FEW_LEVELS = 2  # for each orbital within that gap; more are a metal's continuum
_BATH_LEVELS = 8  # for each orbital: enough for energy differences well below T
_MOST_EXCITED = 3  # states above the lowest of a ground state's sector
# The part of a state's density matrix that must lie outside the ground states' for it to count as another.
_DIFFERENT = 0.05  # above the error of a pilot
_DIFFERENT_IN_METAL = 0.35  # above what an electron at the edge of the gap does to a screened impurity
_NOTICEABLE = 0.02  # change of the impurity's density matrix
_LARGEST_BLOCK = 600  # impurity states that are compared


class _Level(NamedTuple):
    energy: float
    copies: int  # that symmetries make of it
    density_matrix: sparse.csr_array


def thermal_doubt(
    model: Model, ground: sparse.sparray, temperature: float, size: int, clock: Clock
) -> str | None:
    """The reason, if Σ p_i d_i is noticeable: p_i is a state's Boltzmann weight, and d_i its `_distance`.

    `ground` is the sum of the density matrices of the ground states that were solved for, in the working
    basis. `size` is that of the pilots.
    """
    impurity, baths = model.impurity, model.baths
    gapped = {bath: _with_gap(bath, _BATH_GAP * temperature) for bath in set(baths)}
    small = Model(impurity, [gapped[bath] for bath in baths]).with_at_most(_BATH_LEVELS)
    levels = list(_low_levels(small, size, _WINDOW * temperature, clock))

    energies = np.array([level.energy for level in levels])
    weights = special.softmax(np.log([level.copies for level in levels]) - energies / temperature)
    distances = np.array([_distance(level.density_matrix, ground) for level in levels])
    is_metal = any(gapped[bath] is not bath for bath in baths)
    changes = weights * distances * (distances > (_DIFFERENT_IN_METAL if is_metal else _DIFFERENT))
    if changes.sum() < _NOTICEABLE:
        return None
    return f"Other states of the impurity lie within a few 1/beta = {temperature:.2g} of the ground state."


def _with_gap(bath: Poles, gap: float) -> Poles:
    """A metal's levels within ±`gap`, moved out to it; any other bath as it is.

    In a metal the lowest state of every sector is the ground state with a soft excitation of the bath. Those
    change nothing, and hide the impurity's own excitations.
    """
    inside = np.abs(bath.energies) < gap
    if inside.sum() <= _FEW_LEVELS * bath.size:
        return bath
    parts = [bath.select(~inside)]
    for sign in (-1, 1):
        share = inside * (1 + sign * np.sign(bath.energies)) / 2  # a level at zero goes half to each side
        axes, couplings, _ = np.linalg.svd(bath.vectors * np.sqrt(share), full_matrices=False)
        coupled = couplings > 1e-9 * couplings.max()
        parts.append(Poles(np.full(coupled.sum(), sign * gap), (axes * couplings)[:, coupled]))
    return Poles.joined(parts)


def _low_levels(model: Model, size: int, window: float, clock: Clock) -> Iterator[_Level]:
    found = search_sectors(model, size, clock, window)
    ground_sectors = {state.occupations for state, _ in found.ground_states}
    for state in found.near:
        count = len(equivalent_sectors(model.impurity, state.occupations))
        energy = state.energy - state.missing_energy
        yield _Level(energy, count, state.density_matrix)
        if state.occupations in ground_sectors:
            for gap, excited in _excited_states(model, state, size, window, clock):
                yield _Level(energy + gap, count, excited.density_matrix)


def _excited_states(
    model: Model, state: State, size: int, window: float, clock: Clock
) -> Iterator[tuple[float, State]]:
    """The next states of the same sector within the window, each with its excitation energy."""
    for known in range(1, _MOST_EXCITED + 1):
        if clock.expired():
            return
        subspace = with_next_level(model, state, size)
        gap = float(np.ptp(subspace.energies))
        if len(subspace.energies) == known or gap > window:
            return
        yield gap, state.replaced_by(subspace.states(slice(known, None)))
        state = state.replaced_by(subspace)


def _distance(state: sparse.csr_array, ground: sparse.sparray) -> float:
    """The trace of the positive part of ρ − g ρ₀, which vanishes for each of the g ground states in ρ₀."""
    rows = np.argsort(-state.diagonal().real)[:_LARGEST_BLOCK]
    excess = sparse.csr_array(state - ground)[rows][:, rows].toarray()
    return float(np.linalg.eigvalsh(excess).clip(0).sum())
