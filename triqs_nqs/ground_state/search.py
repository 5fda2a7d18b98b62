"""Finding the sectors that hold the ground state, by walking downhill from a mean-field guess."""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..bath.natural_orbitals import matched_mean_field
from ..budget import Clock
from ..fock.charges import Sector
from ..fock.hamiltonian import Layout
from ..impurity import Impurity
from ..parallel.team import spread
from .atom import Atom
from .degeneracy import duplicates, may_be_as_low
from .model import Model, State
from .pilot import first_guess, improve, second_look, with_degenerate_partners

Occupations = tuple[int, ...]

# Over the energy scale: the temperature that smooths the mean field's Fermi edge.
_SMEARING = 3e-4
# Over the energy scale: a sector this near the best may hide a lower state of another symmetry.
_CLOSE = 1e-3
_ROUGH = 5  # a first look at a sector uses this many times fewer configurations
_MOST_VALLEYS = 12
_MOST_DESCENTS = 3


def find_ground_states(model: Model, size: int, clock: Clock) -> list[tuple[State, int]]:
    """A pilot of `size` configurations for each degenerate sector, and how many states it stands for.

    Sectors that a symmetry relates are represented by one of them.
    """
    impurity, rough = model.impurity, size // _ROUGH
    atom = Atom(model)
    mean_field, start = _mean_field(model, atom.densities())
    first = improve(model, _mean_field_guess(model, mean_field, start), rough)
    mean_field, start = _mean_field(model, first.one_body_densities())
    if start != first.occupations:
        first = improve(model, _mean_field_guess(model, mean_field, start), rough)
    lowest = [second_look(model, improve(model, first, size), size)]
    seen = set(_equivalent_sectors(impurity, start))
    # Sectors that differ from a known state only by an electron at the bottom of the bath's ladder.
    alike: set[Sector] = set()
    queue = [(start, 1), (start, 2)]
    # No walk leads from low to high spin, or over the barrier of an attractive interaction.
    valleys = _inequivalent(impurity, atom.valleys(), _MOST_VALLEYS)
    slopes: list[State] = []  # in other valleys, whose bottom may hold more or fewer bath electrons
    while (queue or valleys or slopes) and not clock.expired():
        ceiling, descents = np.inf, 0
        if queue:
            origin, distance = queue.pop(0)
            still_lowest = any(state.occupations == origin for state in lowest)
            moves = list(_neighbours(model.layout, origin, distance)) if still_lowest else []
        elif valleys:
            moves, valleys, descents = [(occupations, []) for occupations in valleys], [], _MOST_DESCENTS
        else:
            top = slopes.pop(0)
            moves = list(_neighbours(model.layout, top.occupations, 1))
            ceiling, descents = top.energy - top.resolution, 1
        batch = []
        for occupations, halfway in moves:
            idle = halfway and all(impurity.charges.sector(step) in alike for step in halfway)
            if not idle and impurity.charges.sector(occupations) not in seen:
                seen |= _equivalent_sectors(impurity, occupations)
                batch.append(occupations)
        best = min(lowest, key=lambda state: state.energy)
        bar = best.grown(rough).energy if batch else best.energy
        rivals = spread(partial(_rival, model, mean_field, best, bar, size), batch)
        for rival in sorted(rivals, key=lambda state: state.energy):
            best = min(lowest, key=lambda state: state.energy)
            if duplicates(impurity, rival, best):
                alike |= _equivalent_sectors(impurity, rival.occupations)
            if _joins(impurity, rival, lowest):
                best = min(best, rival, key=lambda state: state.energy)
                lowest = [s for s in lowest if may_be_as_low(s, best) and not duplicates(impurity, s, rival)]
                lowest.append(rival)
                queue += [(rival.occupations, 1), (rival.occupations, 2)]
            elif descents and rival.energy < ceiling and not duplicates(impurity, rival, best):
                slopes, descents = [*slopes, rival], descents - 1
    states = spread(partial(with_degenerate_partners, model, size=size), lowest)
    return [(s, s.multiplicity * len(_equivalent_sectors(impurity, s.occupations))) for s in states]


def _rival(
    model: Model, mean_field: list[np.ndarray], best: State, bar: float, size: int, occupations: Occupations
) -> State:
    """The lowest state of a sector, worked out only as far as it might rival the best.

    `bar` is the energy of the best state in as few configurations as a first look has.
    """
    rival = improve(model, _mean_field_guess(model, mean_field, occupations), size // _ROUGH, best.energy)
    if duplicates(model.impurity, rival, best):
        return (
            improve(model, rival, size, best.energy)
            if rival.energy - rival.missing_energy / 5 < bar
            else rival
        )
    if rival.lowest_possible_energy < best.energy + _CLOSE * model.impurity.scale:
        return second_look(model, improve(model, rival, size), size)
    return rival


def _joins(impurity: Impurity, rival: State, lowest: list[State]) -> bool:
    """Whether the rival may be a ground state that differs from those known, or improves on one."""
    best = min(lowest, key=lambda state: state.energy)
    if any(duplicates(impurity, rival, state) for state in lowest):
        return rival.energy + best.missing_energy < best.energy
    return may_be_as_low(rival, best)


def _mean_field(model: Model, densities: list[np.ndarray]) -> tuple[list[np.ndarray], Occupations]:
    """The orbitals, lowest first, of a mean field with these impurity densities, and how many are filled."""
    twins = np.array(model.impurity.representatives())
    solved = {}
    for channel in set(twins):
        local = len(model.layout.orbitals[channel])
        target = np.mean([densities[c][:local, :local] for c in np.flatnonzero(twins == channel)], axis=0)
        h = matched_mean_field(model.stars[channel], target, _SMEARING * model.impurity.scale)
        solved[channel] = np.linalg.eigh(h)
    return [solved[twin][1] for twin in twins], tuple(int(np.sum(solved[twin][0] < 0)) for twin in twins)


def _mean_field_guess(model: Model, mean_field: list[np.ndarray], occupations: Occupations) -> State:
    filled = [orbitals[:, :count] for orbitals, count in zip(mean_field, occupations, strict=True)]
    return first_guess(model, [orbitals @ orbitals.conj().T for orbitals in filled], occupations)


def _neighbours(
    layout: Layout, origin: Occupations, distance: int
) -> Iterator[tuple[Occupations, list[Occupations]]]:
    """The sectors that `distance` added or removed electrons lead to, each with those on the way."""
    units = np.eye(len(origin), dtype=int)
    local = list(map(len, layout.orbitals))
    for path in itertools.combinations_with_replacement([*units, *-units], distance):
        moved = origin + np.sum(path, axis=0)
        if np.all(np.abs(moved - origin) <= local) and all(
            0 <= count <= modes.size for count, modes in zip(moved, layout.channels, strict=True)
        ):
            halfway = [tuple((origin + step).tolist()) for step in path] if distance > 1 else []
            yield tuple(moved.tolist()), halfway


def _inequivalent(impurity: Impurity, candidates: list[Occupations], most: int) -> list[Occupations]:
    kept: list[Occupations] = []
    covered: set[Sector] = set()
    for occupations in candidates:
        if len(kept) < most and impurity.charges.sector(occupations) not in covered:
            kept.append(occupations)
            covered |= _equivalent_sectors(impurity, occupations)
    return kept


def _equivalent_sectors(impurity: Impurity, occupations: Occupations) -> set[Sector]:
    orbit, frontier = {occupations}, {occupations}
    while frontier:
        frontier = {
            tuple(known[c] for c in swap) for known in frontier for swap in impurity.symmetries
        } - orbit
        orbit |= frontier
    return {impurity.charges.sector(member) for member in orbit}
