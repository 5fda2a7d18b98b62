"""Sectors of the conserved charges: which lie next to each other, and which a symmetry relates."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..algebra.charges import Sector
from ..bath.layout import Layout
from ..impurity.impurity import Impurity

Occupations = tuple[int, ...]  # the electrons in each channel, with its bath


class Move(NamedTuple):
    """A step from one sector to a neighbouring one."""

    target: Occupations
    halfway: list[Occupations]  # for a move of two electrons, where each of them alone leads


def moves_from(layout: Layout, origin: Occupations, electrons: int) -> Iterator[Move]:
    """Yield all ways to make that many changes, each of which adds or removes one electron in a channel.

    No channel changes by more than its impurity orbitals hold.
    """
    units = np.eye(len(origin), dtype=int)
    orbitals = np.array([len(channel) for channel in layout.orbitals])
    modes = np.array([channel.size for channel in layout.channels])
    for steps in itertools.combinations_with_replacement([*units, *-units], electrons):
        change = np.sum(steps, axis=0)
        target = origin + change
        if np.all((np.abs(change) <= orbitals) & (target >= 0) & (target <= modes)):
            halfway = [tuple((origin + step).tolist()) for step in steps] if electrons > 1 else []
            yield Move(tuple(target.tolist()), halfway)


def equivalent_sectors(impurity: Impurity, occupations: Occupations) -> set[Sector]:
    """Return the sector, and its images under all permutations of equivalent channels."""
    orbit = {occupations}
    frontier = {occupations}
    while frontier:
        images = {tuple(known[c] for c in swap) for known in frontier for swap in impurity.symmetries}
        frontier = images - orbit
        orbit |= frontier
    return {impurity.charges.sector(member) for member in orbit}


def inequivalent(impurity: Impurity, candidates: Iterable[Occupations]) -> Iterator[Occupations]:
    """Yield the first candidate of each family of equivalent sectors."""
    covered: set[Sector] = set()
    for occupations in candidates:
        if impurity.charges.sector(occupations) not in covered:
            covered |= equivalent_sectors(impurity, occupations)
            yield occupations
