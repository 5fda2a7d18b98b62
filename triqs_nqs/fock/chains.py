"""Configurations in which an electron or a hole has run further down its chain of bath orbitals.

The natural orbitals that are nearly empty form one chain in each channel, and the nearly full ones another.
An excitation at a real frequency leaves the impurity along these. Where a set ends it is reflected, and comes
back as a ripple of the spectrum. H reaches one site further in each round of selection; this reaches all.
"""

import numpy as np

from ..bath.layout import Layout
from ..support.compilation import kernel
from ..support.crew import Crew
from .configurations import mask_of, pack
from .instructions import popcount

# From one site to the next. Sets then end at many depths, whose reflections do not add up.
_DECAY = 0.8
_FIRST_SITE = 2  # nearer to the Fermi edge, a particle is part of the ground state and does not run away
_NO_WEIGHT = 1e-14  # over the largest: less is rounding


def further_down_the_chains(
    crew: Crew, layout: Layout, configurations: np.ndarray, weights: np.ndarray, count: int
) -> np.ndarray:
    """Return configurations with one particle moved outwards, the most useful first. Some are repeated.

    Moving the outermost electron or hole of a channel by n sites gives the weight `weights` × decayⁿ. Those
    are returned that outweigh the last of the `count` heaviest given configurations. It is collective: the
    `weights` are those of this member's share, and both lists are whole.
    """
    lightness = crew.joined(-weights)
    heaviest = crew.argsort(lightness, stable=True)[: count + 1]
    least = -lightness[heaviest[-1]] - _NO_WEIGHT * lightness[heaviest[0]] + np.finfo(float).tiny
    parents = crew.of(heaviest[: np.count_nonzero(lightness < -least)])
    reach = np.log(-lightness[parents] / least) / -np.log(_DECAY)
    of_parents = configurations.take(parents, axis=0)
    moves = []
    for channel, orbitals in enumerate(layout.orbitals):
        modes = layout.bath(channel)
        if modes.size:
            for chain, are_holes in ((modes, False), (modes[::-1], True)):
                particles, outermost = _particles(of_parents, mask_of(modes, layout.mode_count), are_holes)
                last = np.abs(outermost - chain[0])
                rows, start, end, sites = _moves_along(crew, chain, particles, last, reach, len(orbitals))
                moves.append((parents[rows], start, end, sites - reach[rows]))
    if not moves:
        return configurations[:0]
    parent, start, end, cost = (crew.joined(*parts) for parts in zip(*moves, strict=True))
    order = crew.of(crew.argsort(cost, stable=True))
    single = pack(np.eye(layout.mode_count))
    further = configurations.take(parent[order], axis=0)
    further ^= single.take(start[order], axis=0)
    further ^= single.take(end[order], axis=0)
    return crew.joined(further)


@kernel()
def _particles(
    configurations: np.ndarray, mask: np.ndarray, are_holes: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Count each row's electrons within the mask, and find the highest. For holes, find the lowest."""
    counts = np.zeros(len(configurations), np.int64)
    outermost = np.zeros(len(configurations), np.int64)
    for word in range(mask.size):
        if mask[word] == 0:
            continue
        for row in range(len(configurations)):
            bits = mask[word] & (~configurations[row, word] if are_holes else configurations[row, word])
            if bits and not are_holes:
                up_to_highest = bits
                for shift in range(6):
                    up_to_highest |= up_to_highest >> np.uint64(1 << shift)
                outermost[row] = 64 * word + popcount(up_to_highest) - 1
            elif bits and counts[row] == 0:
                outermost[row] = 64 * word + popcount(~bits & (bits - np.uint64(1)))
            counts[row] += popcount(bits)
    return counts, outermost


def _moves_along(
    crew: Crew, modes: np.ndarray, particles: np.ndarray, last: np.ndarray, reach: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """List the moves of each row's last particle by up to `reach` sites, which have `width` modes each.

    A row has that many `particles` in the `modes`, and its `last` is at that place among them. Return the
    row, the two modes, and the sites moved.
    """
    fermi_edge = crew.sum(np.bincount(particles, minlength=modes.size + 1), _median)
    has_left = (particles > 0) & (last >= fermi_edge + _FIRST_SITE * width)
    counts = np.where(has_left, np.minimum(modes.size - 1 - last, reach * width), 0).astype(int)
    rows = np.repeat(np.arange(len(particles)), counts)
    distances = 1 + np.arange(rows.size) - np.repeat(np.cumsum(counts) - counts, counts)
    modes = modes.astype(np.int32)
    return rows, modes[last[rows]], modes[last[rows] + distances], distances / width


def _median(counts: np.ndarray) -> float:
    """Return the median of integers, given how often each occurs."""
    total = counts.sum()
    return float(np.searchsorted(counts.cumsum(), [(total - 1) // 2, total // 2], side="right").mean())
