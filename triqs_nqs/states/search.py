"""Finding the sectors of the conserved charges that hold the ground state.

The search compares small selected-CI states, the pilots. It starts in the sector of a mean field, and then
repeats three steps, always taking the first that has work left:

1. Try the neighbours of each lowest state: the sectors with one or two electrons more, fewer or moved.
2. Try the valleys of the atom: its configurations that no single electron can improve. Step 1 never leads
   from low to high spin, or over the barrier of an attractive interaction.
3. Descend from the lowest valleys, whose bottom may hold more or fewer bath electrons.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..algebra.charges import Sector
from ..bath.model import Model
from ..support.clock import Clock
from ..support.deadline import OutOfTime, check_deadline
from ..support.team import spread
from .atom import Atom
from .degeneracy import are_unrelated, duplicates, may_be_as_low
from .natural_orbitals import matched_mean_field
from .pilot import first_guess, improve, second_look, with_degenerate_partners
from .sectors import Move, Occupations, equivalent_sectors, inequivalent, moves_from
from .state import State

# Over the energy scale: the temperature that smooths the mean field's Fermi edge.
_SMEARING = 3e-4
# Over the energy scale: a sector this near the best may hide a lower state of another symmetry.
_CLOSE = 1e-3
_ROUGH = 5  # a first look at a sector uses this many times fewer configurations
# First looks at two like states miss nearly the same energy; they may differ by this fraction of it.
_UNEQUAL_ERROR = 0.2
# Each valley costs a first look, and each step of a descent one for every neighbour.
_MOST_VALLEYS = 12
_MOST_DESCENTS = 3


class LowestSector(NamedTuple):
    """A sector that holds ground states."""

    pilot: State
    degeneracy: int  # the number of states that the pilot stands for, with those of equivalent sectors


class Sectors(NamedTuple):
    """What a search has found. Sectors that a symmetry relates are represented by one of them."""

    ground_states: list[LowestSector]
    near: list[State]  # the lowest state of every sector that may lie within the search's `window`
    capped: bool  # whether a cap left out a sector that might be lower
    unrelated: bool  # whether there are ground states that no symmetry relates
    lacks_partners: bool  # whether a state stands for others that more than a permutation relates to it

    @property
    def degeneracy(self) -> int:
        """The number of ground states that were found."""
        return sum(sector.degeneracy for sector in self.ground_states)


class Hint(NamedTuple):
    """Where an earlier solve has found its ground state. The search only begins there."""

    occupations: Occupations
    densities: list[np.ndarray]  # of the impurity, in each channel


def search_sectors(
    model: Model, size: int, clock: Clock, window: float = 0.0, hint: Hint | None = None
) -> Sectors:
    """Find the sectors of the ground state, and those up to `window` above it, with pilots of that `size`."""
    search = _Search(model, size, window, hint)
    with clock.enforced():
        while not clock.expired():
            if search.origins:
                search.try_neighbours()
            elif search.valleys:
                search.try_valleys()
            elif search.slopes:
                search.descend()
            else:
                break
    ground_states = []
    completed = spread(partial(with_degenerate_partners, model, size=size), search.lowest)
    for pilot, _ in completed:
        copies = len(equivalent_sectors(model.impurity, pilot.occupations))
        ground_states.append(LowestSector(pilot, pilot.multiplicity * copies))
    unrelated = are_unrelated(model.impurity, [pilot for pilot, _ in completed])
    return Sectors(ground_states, search.near, search.capped, unrelated, any(lacks for _, lacks in completed))


@dataclass(frozen=True)
class _MeanField:
    """A model without interaction, whose Slater determinants give the first orbitals for any sector."""

    orbitals: list[np.ndarray]  # of each channel, as columns, lowest first
    occupations: Occupations  # how many of them are filled

    @classmethod
    def matching(cls, model: Model, densities: list[np.ndarray]) -> "_MeanField":
        """Find the mean field that has these densities on the impurity, averaged over equivalent channels."""
        representatives = np.array(model.impurity.representatives())
        solved = {}
        for channel in set(representatives):
            local = len(model.layout.orbitals[channel])
            equivalent = np.flatnonzero(representatives == channel)
            target = np.mean([densities[c][:local, :local] for c in equivalent], axis=0)
            h = matched_mean_field(model.stars[channel], target, _SMEARING * model.impurity.scale)
            solved[channel] = np.linalg.eigh(h)
        by_channel = [solved[representative] for representative in representatives]
        occupations = tuple(int(np.sum(levels.eigenvalues < 0)) for levels in by_channel)
        return cls([levels.eigenvectors for levels in by_channel], occupations)

    def guess(self, model: Model, occupations: Occupations) -> State:
        """Return a first state of a sector, in the natural orbitals of its lowest Slater determinant."""
        filled = [orbitals[:, :count] for orbitals, count in zip(self.orbitals, occupations, strict=True)]
        return first_guess(model, [orbitals @ orbitals.conj().T for orbitals in filled], occupations)


class _Search:
    """What is known so far, and the work that is left for each of the three steps."""

    def __init__(self, model: Model, size: int, window: float, hint: Hint | None) -> None:
        self.model = model
        self.impurity = model.impurity
        self.size = size
        self.window = window
        atom = Atom(model)
        self.mean_field, first = _start(model, atom, size, hint)
        self.lowest = [first]  # the states that may be ground states
        self.near = [first]
        self.tried = equivalent_sectors(self.impurity, first.occupations)
        # Sectors that differ from a lowest state only by an electron at the bottom of the bath's ladder.
        self.alike: set[Sector] = set()

        self.origins = [(first.occupations, 1), (first.occupations, 2)]  # and the electrons to move
        valleys = inequivalent(self.impurity, atom.valleys())
        self.valleys = list(itertools.islice(valleys, _MOST_VALLEYS))
        self.slopes: list[State] = []  # the states from which a descent goes on

        self._valleys_left_out = next(valleys, None) is not None
        self._lowest_without_descent = np.inf
        self._deepest_step = 0.0  # of all descents

    @property
    def best(self) -> State:
        return min(self.lowest, key=lambda state: state.energy)

    @property
    def capped(self) -> bool:
        """Whether a valley was left untried, or one without a descent might have led below the best."""
        could_have_won = self._lowest_without_descent - self._deepest_step < self.best.energy
        return self._valleys_left_out or could_have_won

    def try_neighbours(self) -> None:
        """Take step 1 from the next origin, if that is still among the lowest states."""
        origin, electrons = self.origins.pop(0)
        if any(state.occupations == origin for state in self.lowest):
            self._try(moves_from(self.model.layout, origin, electrons))

    def try_valleys(self) -> None:
        """Take step 2, and queue the lowest valleys that hold no ground state for a descent."""
        higher = self._try(Move(valley, []) for valley in self.valleys)
        self.valleys = []
        self.slopes += higher[:_MOST_DESCENTS]
        self._lowest_without_descent = min((s.energy for s in higher[_MOST_DESCENTS:]), default=np.inf)

    def descend(self) -> None:
        """Take step 3: try the neighbours of a state, and queue the lowest if it lies clearly below that."""
        top = self.slopes.pop(0)
        higher = self._try(moves_from(self.model.layout, top.occupations, 1))
        if higher and higher[0].energy < top.energy - top.resolution:
            self.slopes.append(higher[0])
            self._deepest_step = max(self._deepest_step, top.energy - higher[0].energy)

    def _try(self, moves: Iterable[Move]) -> list[State]:
        """Solve the untried sectors among the moves' targets, and admit those that are as low as the best.

        Return the other states, lowest first, without those that duplicate the best.
        """
        targets = self._untried(moves)
        if not targets:
            return []
        rough_energy = self.best.grown(self.size // _ROUGH).energy
        contest = _Contest(self.model, self.mean_field, self.size, self.window, self.best, rough_energy)
        higher = []
        rivals = [rival for rival in spread(contest.lowest_state_in_time, targets) if rival]
        for rival in sorted(rivals, key=lambda state: state.energy):
            is_alike = duplicates(self.impurity, rival, self.best)
            if is_alike:
                self.alike |= equivalent_sectors(self.impurity, rival.occupations)
            if rival.lowest_possible_energy < self.best.energy + self.window:
                self.near.append(rival)
            if self._is_new_ground_state(rival):
                self._admit(rival)
            elif not is_alike:
                higher.append(rival)
        if len(rivals) < len(targets):
            raise OutOfTime
        return higher

    def _untried(self, moves: Iterable[Move]) -> list[Occupations]:
        """Return the targets that are worth solving, and mark them and their equivalents as tried."""
        sector = self.impurity.charges.sector
        targets = []
        for target, halfway in moves:
            # If neither electron alone matters to the impurity, both together do not.
            is_idle = bool(halfway) and all(sector(step) in self.alike for step in halfway)
            if not is_idle and sector(target) not in self.tried:
                self.tried |= equivalent_sectors(self.impurity, target)
                targets.append(target)
        return targets

    def _is_new_ground_state(self, rival: State) -> bool:
        """Say whether the rival may be a ground state that differs from those known, or improves on one."""
        if any(duplicates(self.impurity, rival, state) for state in self.lowest):
            return rival.energy + self.best.missing_energy < self.best.energy
        return may_be_as_low(rival, self.best)

    def _admit(self, rival: State) -> None:
        """Add the rival to the lowest states, drop those that it beats or duplicates, and queue its moves."""
        best = min(self.best, rival, key=lambda state: state.energy)
        kept = [s for s in self.lowest if may_be_as_low(s, best) and not duplicates(self.impurity, s, rival)]
        self.lowest = [*kept, rival]
        self.origins += [(rival.occupations, 1), (rival.occupations, 2)]


def _start(model: Model, atom: Atom, size: int, hint: Hint | None) -> tuple[_MeanField, State]:
    """Return a mean field and the pilot of its sector.

    The atom's densities give a crude mean field and a first state, whose densities give a better one. A
    hint takes the place of the atom.
    """
    crude = _MeanField.matching(model, hint.densities if hint else atom.densities())
    is_possible = hint and all(
        0 <= n <= m.size for n, m in zip(hint.occupations, model.layout.channels, strict=True)
    )
    occupations = hint.occupations if hint and is_possible else crude.occupations
    state = improve(model, crude.guess(model, occupations), size // _ROUGH)
    mean_field = _MeanField.matching(model, state.one_body_densities())
    if mean_field.occupations != crude.occupations:
        state = improve(model, mean_field.guess(model, mean_field.occupations), size // _ROUGH)
    return mean_field, second_look(model, improve(model, state, size), size)


@dataclass(frozen=True)
class _Contest:
    """What a rank needs to set a sector against the best state."""

    model: Model
    mean_field: _MeanField
    size: int
    window: float
    best: State
    rough_energy: float  # of the best state, in as few configurations as a first look has

    def lowest_state_in_time(self, occupations: Occupations) -> State | None:
        """Return `lowest_state`, or None after the deadline. So the sectors solved before it still count."""
        try:
            check_deadline()
            return self.lowest_state(occupations)
        except OutOfTime:
            return None

    def lowest_state(self, occupations: Occupations) -> State:
        """Return the lowest state of a sector, worked out only as far as it might rival the best."""
        model = self.model
        ceiling = self.best.energy + self.window
        rival = improve(model, self.mean_field.guess(model, occupations), self.size // _ROUGH, ceiling)
        if duplicates(model.impurity, rival, self.best):
            may_be_lower = rival.energy - _UNEQUAL_ERROR * rival.missing_energy < self.rough_energy
            return improve(model, rival, self.size, self.best.energy) if may_be_lower else rival
        if rival.lowest_possible_energy < ceiling + _CLOSE * model.impurity.scale:
            return second_look(model, improve(model, rival, self.size), self.size)
        return rival
