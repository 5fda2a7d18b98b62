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

# These two are in units of T.
_WINDOW = 5  # a state above it has a Boltzmann factor below 1%
_BATH_GAP = 2  # a metal's levels are moved out to this; a particle and a hole across the gap are then rare
_FEW_LEVELS = 2  # for each orbital within that gap; more are a metal's continuum
_UNCOUPLED = 1e-9  # over the largest coupling: a combination of the moved levels with less is rounding

# These keep the search cheap.
_BATH_LEVELS = 8  # for each orbital of the small model
_MOST_EXCITED = 3  # states above the lowest of a ground state's sector
_LARGEST_BLOCK = 600  # the heaviest impurity states, on which density matrices are compared

# The part of a state's density matrix that must lie outside the ground states' for it to count as another.
_DIFFERENT = 0.05  # above the error of a pilot
_DIFFERENT_IN_METAL = 0.35  # above what an electron at the edge of the gap does to a screened impurity
_NOTICEABLE = 0.02  # a smaller thermal change of the impurity's density matrix gets no warning


class _Level(NamedTuple):
    """A low many-body level of the small model."""

    energy: float
    copies: int  # the number of equivalent sectors that hold it
    density_matrix: sparse.csr_array


def thermal_doubt(
    model: Model, ground: sparse.sparray, temperature: float, size: int, clock: Clock
) -> str | None:
    """Return a warning if the temperature would change the impurity's density matrix, and else None.

    The change is Σ p_i d_i, where p_i is the Boltzmann weight of a level and d_i its `_distance`.
    `ground` is the sum of the density matrices of the ground states that were solved for, in the working
    basis. `size` is that of the pilots.
    """
    baths = model.baths
    gapped = {bath: _with_gap(bath, _BATH_GAP * temperature) for bath in set(baths)}
    small = Model(model.impurity, [gapped[bath] for bath in baths]).with_compressed_baths(_BATH_LEVELS)
    levels = list(_low_levels(small, size, _WINDOW * temperature, clock))

    energies = np.array([level.energy for level in levels])
    weights = special.softmax(np.log([level.copies for level in levels]) - energies / temperature)
    distances = np.array([_distance(level.density_matrix, ground) for level in levels])
    is_metal = any(gapped[bath] is not bath for bath in baths)
    least_distance = _DIFFERENT_IN_METAL if is_metal else _DIFFERENT
    changes = np.where(distances > least_distance, weights * distances, 0.0)
    if changes.sum() < _NOTICEABLE:
        return None
    return f"Other states of the impurity lie within a few 1/beta = {temperature:.2g} of the ground state."


def _with_gap(bath: Poles, gap: float) -> Poles:
    """Move a metal's levels within ±`gap` out to ±`gap`, with their weight. Return any other bath itself.

    In a metal the lowest state of every sector is the ground state with a soft excitation of the bath. Those
    change nothing, and hide the impurity's own excitations.
    """
    inside = np.abs(bath.energies) < gap
    if inside.sum() <= _FEW_LEVELS * bath.size:
        return bath
    parts = [bath.select(~inside)]
    for sign in (-1, 1):
        on_this_side = np.heaviside(sign * bath.energies, 0.5)  # a level at zero goes half to each side
        share = np.where(inside, on_this_side, 0.0)
        # At one energy, at most one combination of the levels couples to each orbital.
        axes, couplings, _ = np.linalg.svd(bath.vectors * np.sqrt(share), full_matrices=False)
        coupled = couplings > _UNCOUPLED * couplings.max()
        parts.append(Poles(np.full(coupled.sum(), sign * gap), (axes * couplings)[:, coupled]))
    return Poles.joined(parts)


def _low_levels(model: Model, size: int, window: float, clock: Clock) -> Iterator[_Level]:
    """Yield the lowest level of each sector within the window, and the next ones of the ground sectors."""
    sectors = search_sectors(model, size, clock, window)
    ground_sectors = {sector.pilot.occupations for sector in sectors.ground_states}
    for state in sectors.near:
        copies = len(equivalent_sectors(model.impurity, state.occupations))
        energy = state.energy - state.missing_energy
        yield _Level(energy, copies, state.density_matrix)
        if state.occupations in ground_sectors:
            for gap, excited in _excited_states(model, state, size, window, clock):
                yield _Level(energy + gap, copies, excited.density_matrix)


def _excited_states(
    model: Model, state: State, size: int, window: float, clock: Clock
) -> Iterator[tuple[float, State]]:
    """Yield the excitation energy and the state for the next levels of the sector within the window."""
    for known in range(1, _MOST_EXCITED + 1):
        if clock.expired():
            return
        subspace = with_next_level(model, state, size)
        gap = float(np.ptp(subspace.energies))
        if len(subspace.energies) == known or gap > window:
            return
        yield gap, state.replaced_by(subspace.states(slice(known, None)))
        state = state.replaced_by(subspace)


def _distance(density_matrix: sparse.csr_array, ground: sparse.sparray) -> float:
    """Return the trace of the positive part of ρ − `ground`.

    `ground` is the sum of the ground states' density matrices, so this vanishes for each of those states.
    """
    rows = np.argsort(-density_matrix.diagonal().real)[:_LARGEST_BLOCK]
    difference = sparse.csr_array(density_matrix - ground)[rows][:, rows].toarray()
    return float(np.linalg.eigvalsh(difference).clip(0).sum())
