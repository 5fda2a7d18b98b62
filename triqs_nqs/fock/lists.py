"""Whole lists of configurations, on which the members of a crew work together. All here is collective."""

import numpy as np

from ..support.crew import Crew
from .configurations import distinct, require_countable
from .hashes import hasher
from .selected_ci import heaviest


def owners(crew: Crew, configurations: np.ndarray) -> np.ndarray:
    """Return for each configuration a member, such that all get about as many. This needs no other member."""
    return (hasher(configurations.shape[1])(configurations) % np.uint64(crew.size)).astype(np.uint16)


def union(crew: Crew, first: np.ndarray, second: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the first `size` distinct configurations of two lists, and the places there of the second list.

    Places of `size` or more stand for the configurations that were left out. They are this member's share.
    """
    if crew.size == 1:
        found, places = distinct(np.concatenate([first, second]))
        return found[:size].copy(), places[len(first) :]
    count = len(first) + len(second)
    require_countable(count)

    def rows_at(rising: np.ndarray) -> np.ndarray:
        in_first, in_second = np.split(rising, [np.searchsorted(rising, len(first))])
        return np.concatenate([first.take(in_first, axis=0), second.take(in_second - len(first), axis=0)])

    # Equal configurations have one owner, which finds where each first appears.
    owner = crew.joined(owners(crew, crew.of(first)), owners(crew, crew.of(second)))
    owned = np.flatnonzero(owner == crew.index).astype(np.int32)
    numbers = distinct(rows_at(owned))[1]
    new = owned[np.diff(np.maximum.accumulate(numbers), prepend=-1) > 0]
    kept = crew.joined(new)
    kept = crew.taken(kept, crew.argsort(kept))
    found = crew.joined(rows_at(crew.of(kept[:size])))

    asked, places = crew.joined(owned), crew.joined(np.searchsorted(kept, new).astype(np.int32)[numbers])
    share = crew.share(len(second))
    start, stop = len(first) + share.start, len(first) + share.stop
    is_mine = (asked >= start) & (asked < stop)
    in_share = np.empty(stop - start, np.int32)
    in_share[asked[is_mine] - start] = places[is_mine]
    return found, in_share


def best_first(crew: Crew, worth: np.ndarray, size: int, least: float) -> np.ndarray:
    """Return the places of the `size` largest values of `worth` above `least`, the largest first."""
    places = crew.key_range(worth, falling=True)
    room = size - sum(crew.gathered(places.size)[: crew.index])
    best = places[heaviest(worth[places], room, least)] if room > 0 else places[:0]
    return crew.joined(best[np.argsort(-worth[best])])
