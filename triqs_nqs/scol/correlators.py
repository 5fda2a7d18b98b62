"""The poles of the correlator of any source operators A_i†, in an ensemble of states m with weights w_m:

    C_ij(z) = Σ_m w_m [ <m| A_i (z − H + E_m)⁻¹ A_j† |m> + <m| A_j† (z + H − E_m)⁻¹ A_i |m> ]

The two terms are the branches of a state. For fermionic sources C is their Green function. For bosonic ones
it is the spectrum of the anticommutator, from which `susceptibilities` goes on.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from operator import methodcaller
from typing import NamedTuple

import numpy as np

from ..multilinear.state import NetworkState
from ..spectra.poles import Poles
from ..states.state import SampledState, State
from ..support.team import Deposit, spread, teams_of_tasks
from .branch import Branch, BranchPoles
from .network_branch import NetworkBranch
from .options import ScolOptions
from .selection import Goal
from .sources import Sources
from .trail import Trail

# What the configurations are selected for, given the correlators so far. Both are by their numbers.
GoalsOf = Callable[[dict[int, Poles]], dict[int, Goal]]


class Contribution(NamedTuple):
    """One term of the sum over m."""

    state: State | SampledState
    sources: Sources
    weight: float
    correlator: int  # the number of the correlator to which it adds
    label: int  # of the sources; with the state's sector it names the term from one run to the next
    branches: tuple[bool, ...] = (True, False)  # the values of `adds` that are to be computed


class BranchName(NamedTuple):
    """What tells the branches of a run apart."""

    occupations: tuple[int, ...]  # of the state
    member: int  # among its degenerate ones
    label: int  # of the sources
    adds: bool


@dataclass(frozen=True, eq=False)
class Guide:
    """What an earlier run on nearly the same states has learnt about the configurations that matter."""

    trails: Mapping[BranchName, Trail] = field(default_factory=dict)
    goals: Mapping[int, Goal] = field(default_factory=dict)  # by the number of the correlator

    @property
    def deposits(self) -> list[Deposit]:
        return [deposit for trail in self.trails.values() for deposit in trail.deposits]


class Effort(NamedTuple):
    """How a run is to be carried out."""

    guide: Guide = Guide()
    leaves_trails: bool = False  # whether a guide is wanted; its lists then stay on the ranks that made them
    leaves_response: bool = False  # whether a larger run may follow, which needs more of a guide
    branches_at_once: int | None = None  # the most that the memory holds; None is no limit


@dataclass(frozen=True, eq=False)
class Correlators:
    """The correlators that were asked for, with what is needed to judge them."""

    poles: dict[int, Poles]  # by the number of the correlator
    replicas: list[dict[int, Poles]]  # for the jackknife, each without one block of samples; or none
    branches: list[BranchPoles]
    trails: dict[BranchName, Trail]


def correlators(
    contributions: Sequence[Contribution],
    options: ScolOptions,
    goals_of: GoalsOf,
    rng: np.random.Generator,
    effort: Effort,
) -> Correlators:
    """Compute several correlators at once, so that all their branches are shared among the ranks."""
    if options.is_sampled:
        return _sampled(contributions, options, rng)
    return _summed(contributions, options, goals_of, effort)


def _of_each_branch(contributions: Sequence[Contribution]) -> list[Contribution]:
    """Repeat each contribution for the branches of each degenerate member, with that one's weight."""
    return [
        part._replace(weight=part.weight / part.state.multiplicity)
        for part in contributions
        for _ in range(len(part.branches) * part.state.multiplicity)
    ]


def _added(contributions: Sequence[Contribution], by_branch: Sequence[Poles]) -> dict[int, Poles]:
    """Add up the weighted poles of the branches, separately for each correlator."""
    terms = list(zip(_of_each_branch(contributions), by_branch, strict=True))
    sums = {}
    for number in sorted({part.correlator for part in contributions}):
        chosen = [(poles, part.weight) for part, poles in terms if part.correlator == number]
        sums[number] = Poles.weighted_sum(*zip(*chosen, strict=True))
    return sums


def _sampled(
    contributions: Sequence[Contribution], options: ScolOptions, rng: np.random.Generator
) -> Correlators:
    """Compute the correlators by plain SCOL, from sampled matrices."""
    from .sampled import sampled_branches  # JAX takes seconds to import

    found = [
        branch
        for part in contributions
        for branch in sampled_branches(part.state, part.sources, options, rng)
    ]
    replicas = zip(*(branch.replicas for branch in found), strict=True)
    return Correlators(
        poles=_added(contributions, [branch.poles for branch in found]),
        replicas=[_added(contributions, replica) for replica in replicas],
        branches=[BranchPoles(branch.poles, branch.adds) for branch in found],
        trails={},
    )


def _summed(
    contributions: Sequence[Contribution], options: ScolOptions, goals_of: GoalsOf, effort: Effort
) -> Correlators:
    """Compute the correlators by summing over the configurations of each branch."""
    branches: dict[BranchName, Branch | NetworkBranch] = {}
    for part in contributions:
        listed = part.state.pilot if isinstance(part.state, NetworkState) else part.state
        assert isinstance(listed, State), "summing needs a list of configurations"
        for adds in part.branches:
            for member, state in enumerate(listed.members()):
                name = BranchName(state.occupations, member, part.label, adds)
                trail = effort.guide.trails.get(name)
                branches[name] = branch = Branch(
                    state,
                    part.sources,
                    adds,
                    options,
                    trail,
                    None,
                    effort.leaves_trails,
                    effort.leaves_response,
                )
                if isinstance(part.state, NetworkState):
                    branches[name] = NetworkBranch(branch, part.state, member, part.label)
    teams = teams_of_tasks(len(branches), effort.branches_at_once)
    tasks = [branch.on_ranks(ranks) for branch, ranks in zip(branches.values(), teams, strict=True)]
    on_team = partial(spread, threads=True, at_once=effort.branches_at_once)
    if options.selects:
        numbers = [part.correlator for part in _of_each_branch(contributions)]
        goals = effort.guide.goals
        if not goals.keys() >= set(numbers):
            goals = goals_of(_added(contributions, on_team(methodcaller("rough_poles"), tasks)))
        tasks = [replace(task, goal=goals[number]) for task, number in zip(tasks, numbers, strict=True)]
    found = on_team(methodcaller("solved"), tasks)
    return Correlators(
        poles=_added(contributions, [branch.poles for branch in found]),
        replicas=[],
        branches=found,
        trails={name: branch.trail for name, branch in zip(branches, found, strict=True) if branch.trail},
    )
