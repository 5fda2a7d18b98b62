"""Keeping the work bounded where many approximate states are degenerate, as in a d shell.

G is averaged over the impurity's symmetries, and that mean is the same for every member of a multiplet. So
one member stands for all. States that no symmetry relates are first resolved further, and the few that weigh
most stand for the rest.
"""

from collections.abc import Callable
from functools import partial

from ..impurity.impurity import Impurity
from ..support.clock import Clock
from ..support.team import spread
from .degeneracy import are_partners, are_unrelated, distance_of_invariants, may_be_as_low
from .search import LowestSector, Sectors
from .state import State

_MOST_UNRELATED = 2  # approximate states that are solved; two show a level crossing, and each costs a solve
_RESOLVING_GROWTH = (4, 16)  # times a pilot's size, in which rivals are compared again

Judge = Callable[[State], State]  # returns the state with a better energy, and with the errors of that


def distinguishable(
    impurity: Impurity, sectors: Sectors, size: int, clock: Clock, judge: Judge | None = None
) -> Sectors:
    """Reduce the ground states to those that differ for G. `size` is that of their pilots.

    The `judge` has the last word on rivals that lists cannot tell apart. Exact states are cheap and certain,
    so they all stay.
    """
    lowest = sorted(sectors.ground_states, key=lambda sector: sector.pilot.energy)
    if len(lowest) < 2 or all(sector.pilot.is_exact for sector in lowest):
        return sectors
    families: list[LowestSector] = []
    for sector in lowest:
        partners = [
            k for k, family in enumerate(families) if are_partners(impurity, family.pilot, sector.pilot)
        ]
        if partners:
            families[partners[0]] = _with_states_of(families[partners[0]], sector)
        else:
            families.append(sector)
    has_merged = len(families) < len(lowest)
    families = _resolved(families, size, clock, judge)
    unrelated = are_unrelated(impurity, [family.pilot for family in families])

    if len(families) > _MOST_UNRELATED:
        families.sort(key=lambda family: -family.degeneracy)
        families, others = families[:_MOST_UNRELATED], families[_MOST_UNRELATED:]
        for other in others:
            distances = [distance_of_invariants(impurity, family.pilot, other.pilot) for family in families]
            nearest = distances.index(min(distances))
            families[nearest] = _with_states_of(families[nearest], other)
        has_merged = True
    return sectors._replace(
        ground_states=families, unrelated=unrelated, lacks_partners=sectors.lacks_partners or has_merged
    )


def _with_states_of(sector: LowestSector, other: LowestSector) -> LowestSector:
    return sector._replace(degeneracy=sector.degeneracy + other.degeneracy)


def _resolved(rivals: list[LowestSector], size: int, clock: Clock, judge: Judge | None) -> list[LowestSector]:
    """Drop the rivals that better states show to be higher. That costs far less than their SCOL would."""
    states = [rival.pilot for rival in rivals]
    improvements: list[Judge] = [partial(_grown, growth * size) for growth in _RESOLVING_GROWTH]
    with clock.enforced():
        for improved in filter(None, [*improvements, judge]):
            if len(rivals) < 2:
                break
            states = spread(improved, states, threads=improved is not judge)
            best = min(states, key=lambda state: state.energy)
            kept = [k for k, state in enumerate(states) if may_be_as_low(state, best)]
            rivals, states = [rivals[k] for k in kept], [states[k] for k in kept]
    return rivals


def _grown(size: int, state: State) -> State:
    return state.grown(size * state.multiplicity) if state.may_grow else state
