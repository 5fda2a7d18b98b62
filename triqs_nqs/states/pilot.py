"""A small selected-CI state of one sector, which finds the bath's natural orbitals."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..bath.layout import Layout
from ..bath.model import Model
from ..fock.configurations import amplitudes_on, distinct, pack
from ..fock.selected_ci import Subspace, diagonalise, grow
from .degeneracy import duplicates
from .natural_orbitals import in_bath_orbitals, natural_rotation
from .relaxation import relaxing_rotation
from .state import State, hamiltonian_of

_ROTATIONS = 8


def first_guess(
    model: Model, densities: Sequence[np.ndarray], occupations: tuple[int, ...], count: int = 1
) -> State:
    """The lowest `count` states among the impurity's configurations, in the orbitals of `densities`."""
    locals_ = map(len, model.layout.orbitals)
    rotations = list(map(natural_rotation, model.stars, densities, locals_, occupations))
    h = hamiltonian_of(model, rotations)
    seeds = _seeds(model.layout, occupations)
    return State.of(occupations, rotations, h, diagonalise(h, seeds, np.ones((len(seeds), count))))


def improve(model: Model, state: State, size: int, rival: float = np.inf) -> State:
    """Alternate selected CI in `size` configurations with rotations of the bath, until that gains little.

    Gives up early once the energy cannot come down to `rival`.
    """
    state = state.grown(size)
    for _ in range(_ROTATIONS):
        if state.is_exact or state.lowest_possible_energy > rival:
            break
        rotations = _better_rotations(model, state)
        h = hamiltonian_of(model, rotations)
        subspace = diagonalise(h, state.configurations, state.amplitudes, state.useful_residual)
        before, state = state, State.of(state.occupations, rotations, h, grow(h, subspace, size))
        if before.energy - state.energy < state.missing_energy:
            break
    return state


def second_look(model: Model, state: State, size: int) -> State:
    """The state, or a lower one of another symmetry in the same sector.

    Selection follows whichever of two close levels is lower while the set is still small, and then never
    picks the configurations that the other needs.
    """
    both = with_next_level(model, state, size)
    lowest = both.states(slice(1))
    known = amplitudes_on(both.configurations, state.configurations, state.amplitudes)
    if np.linalg.norm(known.conj().T @ lowest.amplitudes) > 0.9:
        return state
    return min(state, improve(model, state.replaced_by(lowest), size), key=lambda found: found.energy)


def with_degenerate_partners(model: Model, state: State, size: int) -> State:
    """Add the next states of the sector for as long as they are degenerate with the lowest."""
    impurity = model.impurity
    one_charge_each = len(impurity.channels) == len(impurity.levels) and not impurity.charges.moves.size
    if one_charge_each and not state.is_exact:  # then a multiplet spreads over several sectors
        return state
    while True:
        count, subspace = state.multiplicity, with_next_level(model, state, size)
        if len(subspace.energies) <= count:
            return state
        partner = state.replaced_by(subspace.states(slice(count, None)))
        if partner.lowest_possible_energy > state.energy or duplicates(impurity, partner, state):
            return state
        together = improve(model, state.replaced_by(subspace), size * (count + 1))
        if np.ptp(together.subspace.energies) > together.uncertainty / 2:
            return state
        state = together


def with_next_level(model: Model, state: State, size: int) -> Subspace:
    """One more eigenvector, if the sector has one, in a set that is grown for all of them alike."""
    h, count = state.hamiltonian, state.multiplicity
    pool, _ = distinct(np.concatenate([state.configurations, _seeds(model.layout, state.occupations)]))
    known = amplitudes_on(pool, state.configurations, state.amplitudes)
    unknown = np.exp(-np.argsort(np.argsort(h.diagonal(pool))) / 10)  # the lowest few configurations
    unknown *= np.random.default_rng(count).normal(size=len(pool))
    subspace = diagonalise(h, pool, np.column_stack([known, unknown]), 1e-1 * np.sqrt(state.variance))
    return grow(h, subspace, size * (count + 1))


def _better_rotations(model: Model, state: State) -> list[np.ndarray]:
    layout = model.layout
    densities = state.one_body_densities()
    twins = np.array(model.impurity.representatives(state.occupations))
    rotations: list[np.ndarray] = []
    for channel, twin in enumerate(twins):
        if twin < channel:
            rotations.append(rotations[twin])
            continue
        density = np.mean([densities[c] for c in np.flatnonzero(twins == channel)], axis=0)
        local, star, rotation = len(layout.orbitals[channel]), model.stars[channel], state.rotations[channel]
        rotation = rotation @ relaxing_rotation(
            in_bath_orbitals(star, rotation), density, local, model.impurity.scale
        )
        electrons = state.occupations[channel]
        rotations.append(
            rotation @ natural_rotation(in_bath_orbitals(star, rotation), density, local, electrons)
        )
    return rotations


def _seeds(layout: Layout, occupations: tuple[int, ...]) -> np.ndarray:
    """Every configuration of the impurity, with the other electrons in the fullest bath orbitals."""
    choices = []
    for own, bath, electrons in zip(layout.orbitals, layout.bath_sizes, occupations, strict=True):
        local = np.array(list(itertools.product([False, True], repeat=len(own))))
        patterns = np.hstack([local, np.arange(bath) < electrons - local.sum(axis=1)[:, None]])
        choices.append(patterns[patterns.sum(axis=1) == electrons])
    picks = np.indices([len(patterns) for patterns in choices]).reshape(len(choices), -1)
    return pack(np.hstack([patterns[pick] for patterns, pick in zip(choices, picks, strict=True)]))
