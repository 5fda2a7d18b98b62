"""What a solve hands on to the next one: its sectors, its sets of configurations, and Σ for the orbitals.

Natural orbitals are ordered by their filling, so the k-th from the Fermi edge means nearly the same in two
similar baths, even of different sizes. Sets carry over by that correspondence. They only save work: the next
solve searches the sectors again, selects again, and estimates its own error.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..bath.layout import Layout
from ..bath.model import Model
from ..fock.configurations import distinct, in_other_layout, sum_over_filled, words_for
from ..scol.correlators import BranchName, Guide
from ..scol.trail import Trail
from ..spectra.self_energy import SelfEnergy
from ..states.search import Hint
from ..states.sectors import Occupations

# Up to this change in any element of the working basis, or in the impurity's probabilities in all, the
# problem counts as nearly the same. Beyond it, selecting afresh is better.
_NEARLY_THE_SAME = 0.15


class CarriedSet(NamedTuple):
    """Configurations of a ground state or of one of its branches, the most useful first."""

    occupations: Occupations  # of the ground state
    branch: tuple[int, ...]  # the other fields of its `BranchName`; none for the ground state itself
    configurations: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Carried:
    """What one z shift hands on, in the working basis."""

    basis: np.ndarray
    layout: Layout
    filled_levels: tuple[int, ...]  # the bath levels below zero, in each channel
    probabilities: np.ndarray  # of the impurity's states
    densities: list[np.ndarray]  # the impurity's one-body density in each channel
    sigmas: list[SelfEnergy]  # of each channel; none if the ground state is degenerate
    sets: list[CarriedSet]

    def fits(self, model: Model) -> bool:
        """Say whether the model has the same orbitals and channels."""
        basis = model.impurity.basis
        same_channels = self.layout.orbitals == model.layout.orbitals
        return same_channels and bool(np.abs(self.basis - basis).max() < _NEARLY_THE_SAME)

    def is_near(self, probabilities: np.ndarray) -> bool:
        """Say whether a ground state with these probabilities of the impurity's states is nearly the same."""
        return bool(np.abs(probabilities - self.probabilities).sum() / 2 < _NEARLY_THE_SAME)

    def hint(self, model: Model) -> Hint:
        """Return where the search for the model's sectors is to begin."""
        return Hint(self._occupations_in(model, self.sets[0].occupations), self.densities)

    def states_in(self, model: Model, occupations: Occupations) -> np.ndarray:
        """Return the configurations of the ground state that corresponds to a sector, if there was one."""
        sets = self._sets_in(model, occupations, of_branches=False)
        if not sets:
            return np.zeros((0, words_for(model.layout.mode_count)), np.uint64)
        configurations = sets[0].configurations
        electrons = np.column_stack(
            [_electrons(model.layout, modes, configurations) for modes in model.layout.channels]
        )
        charges = model.impurity.charges  # the interaction may now conserve more
        return configurations[np.all(charges.reduce(electrons) == charges.sector(occupations), axis=1)]

    def guide_in(self, model: Model, sectors: list[Occupations]) -> Guide:
        """Return the sets of the branches of those ground states that correspond to the sectors."""
        trails = {}
        for occupations in sectors:
            for _, (member, label, adds), best in self._sets_in(model, occupations, of_branches=True):
                name = BranchName(occupations, member, label, bool(adds))
                trails[name] = Trail.of_member(best)
        return Guide(trails)

    def _occupations_in(self, model: Model, occupations: Occupations) -> Occupations:
        return tuple((np.array(occupations) + filled_levels(model) - self.filled_levels).tolist())

    def _sets_in(self, model: Model, occupations: Occupations, of_branches: bool) -> list[CarriedSet]:
        """Return the sets that belong to a sector of the model, on its modes."""
        more_filled = np.subtract(filled_levels(model), self.filled_levels)
        return [
            CarriedSet(
                occupations,
                branch,
                distinct(in_other_layout(listed, self.layout, model.layout, more_filled))[0],
            )
            for earlier, branch, listed in self.sets
            if self._occupations_in(model, earlier) == occupations and bool(branch) == of_branches
        ]


@dataclass(frozen=True, eq=False)
class WarmStart:
    """What a whole solve hands on."""

    shifts: list[Carried]
    configurations: int  # the option of the stage that the sets are sized for
    error: float  # of Σ, at the last stage


def filled_levels(model: Model) -> tuple[int, ...]:
    """Return the number of bath levels below zero in each channel."""
    return tuple(int(np.sum(bath.energies < 0)) for bath in model.baths)


def _electrons(layout: Layout, modes: np.ndarray, configurations: np.ndarray) -> np.ndarray:
    return sum_over_filled(
        configurations, np.bincount(modes, minlength=layout.mode_count).astype(float)
    ).astype(int)
