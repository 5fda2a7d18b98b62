"""The poles of the correlator of any source operators A_i†, in an ensemble of states m with weights w_m:

    C_ij(z) = Σ_m w_m [ <m| A_i (z − H + E_m)⁻¹ A_j† |m> + <m| A_j† (z + H − E_m)⁻¹ A_i |m> ]

The two terms are the branches of a state. For fermionic sources C is their Green function. For bosonic ones
it is the spectrum of the anticommutator, from which the susceptibility follows by a factor tanh(βω/2).
Its poles at zero are then the static (Curie) part, which that factor loses and which must be kept apart.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..spectra.poles import Poles
from ..states.ensemble import Ensemble
from ..states.state import SampledState, State
from ..support.clock import Clock
from ..support.team import spread
from .branch import Branch
from .options import ScolOptions
from .selection import Goal
from .sources import Sources

# The configurations of a branch are selected in rounds, each guided by the poles from the last.
_SELECTIONS = 3
_GROWTH = 3  # of the set from one round to the next; a faster growth would select from too crude a response
_SELECTING_STEPS = 60  # of Lanczos, which need only rank the configurations

GoalOf = Callable[[Poles], Goal]  # what the configurations are selected for, given the correlator so far


class Contribution(NamedTuple):
    """One term of the sum over m."""

    state: State | SampledState
    sources: Sources
    weight: float
    correlator: int  # the number of the correlator to which it adds


class BranchPoles(NamedTuple):
    """One branch's part of a correlator, before it is weighted."""

    poles: Poles
    adds: bool  # whether the sources act on the state, or their adjoints


@dataclass(frozen=True, eq=False)
class Correlators:
    """The correlators that were asked for, with what is needed to judge them."""

    poles: dict[int, Poles]  # by the number of the correlator
    replicas: list[dict[int, Poles]]  # for the jackknife, each without one block of samples; or none
    branches: list[BranchPoles]
    configurations: int  # of the largest branch; 0 if it was sampled


def correlator(
    ensemble: Ensemble, sources: Sources, options: ScolOptions, clock: Clock, rng: np.random.Generator
) -> Poles:
    """Return the poles of C.

    Each state of the ensemble stands for its images under permutations of equivalent channels. Instead of
    building these, the sources are permuted.
    """
    images = sources.under_permutations(ensemble.impurity)
    contributions = [
        Contribution(state, image, weight * share, 0) for state, weight in ensemble for image, share in images
    ]
    goal_of = partial(Goal.for_correlator, scale=ensemble.impurity.scale)
    return correlators(contributions, options, goal_of, clock, rng).poles[0]


def correlators(
    contributions: Sequence[Contribution],
    options: ScolOptions,
    goal_of: GoalOf,
    clock: Clock,
    rng: np.random.Generator,
) -> Correlators:
    """Compute several correlators at once, so that all their branches are shared among the ranks."""
    if options.is_sampled:
        return _sampled(contributions, options, rng)
    return _summed(contributions, options, goal_of, clock)


def _of_each_branch(contributions: Sequence[Contribution]) -> list[Contribution]:
    """Repeat each contribution for its branches: two for each degenerate member, with that one's weight."""
    return [
        part._replace(weight=part.weight / part.state.multiplicity)
        for part in contributions
        for _ in range(2 * part.state.multiplicity)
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
        configurations=0,
    )


def _summed(
    contributions: Sequence[Contribution], options: ScolOptions, goal_of: GoalOf, clock: Clock
) -> Correlators:
    """Compute the correlators by summing over the configurations of each branch."""
    branches: list[Branch] = []
    for part in contributions:
        assert isinstance(part.state, State), "summing needs a list of configurations"
        branches += Branch.all_of(part.state, part.sources, options)
    if options.uses_lanczos and options.excited_configurations:
        steps = min(options.lanczos_steps or 0, _SELECTING_STEPS)
        sizes = [max(1, options.excited_configurations // _GROWTH**k) for k in reversed(range(_SELECTIONS))]
        branches = _with_selected_configurations(contributions, branches, goal_of, sizes, steps, clock)
    by_branch = spread(partial(Branch.poles, steps=options.lanczos_steps), branches, threads=True)
    return Correlators(
        poles=_added(contributions, by_branch),
        replicas=[],
        branches=[BranchPoles(poles, branch.adds) for poles, branch in zip(by_branch, branches, strict=True)],
        configurations=max(len(branch.configurations) for branch in branches),
    )


def _with_selected_configurations(
    contributions: Sequence[Contribution],
    branches: list[Branch],
    goal_of: GoalOf,
    sizes: list[int],
    steps: int,
    clock: Clock,
) -> list[Branch]:
    """Select the configurations of all branches anew, once for each of the `sizes`, while time allows."""
    numbers = [part.correlator for part in _of_each_branch(contributions)]
    by_branch = spread(partial(Branch.poles, steps=steps), branches, threads=True)
    for size in sizes:
        if clock.expired():
            break
        goals = {number: goal_of(poles) for number, poles in _added(contributions, by_branch).items()}
        tasks = [(branch, goals[number]) for branch, number in zip(branches, numbers, strict=True)]
        found = spread(partial(_reselected, steps, size), tasks, threads=True)
        by_branch = [poles for poles, _ in found]
        branches = [branch for _, branch in found]
    return branches


def _reselected(steps: int, size: int, task: tuple[Branch, Goal]) -> tuple[Poles, Branch]:
    """Call `Branch.reselected` in a form that can be sent to another rank."""
    branch, goal = task
    return branch.reselected(steps, goal, size)
