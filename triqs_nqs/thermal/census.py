"""Which sectors hold the thermal weight, and roughly how it is spread over their energies.

The search starts in each valley of the atom, goes downhill from there, and spreads from every sector that has
weight. Sectors that a permutation of channels relates are represented by one of them.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..algebra.charges import Sector
from ..impurity.impurity import Impurity
from ..states.atom import Atom
from ..states.sectors import equivalent_sectors, inequivalent
from ..support.team import spread
from .bundles import BundleMatrix
from .krylov import lanczos
from .lanes import LANES
from .space import Space

_MOST_VALLEYS = 24  # each costs a descent
# Over the weight of the heaviest: from such a sector, two electrons are moved if neither can move alone.
_HEAVY = 0.05
# Lanczos steps: n of them integrate exp(−βE) over a width W to about exp(−4n²/βW).
_STEPS_PER_ROOT = 2.0
_FEWEST_STEPS = 20
_MOST_STEPS = 250  # at so low a temperature, what counts is that the lowest levels have converged


class Survey(NamedTuple):
    """A quadrature for a sector: Tr f(H − origin) ≈ Σ counts × f(energies). It is exact for a dense one."""

    sector: Sector
    copies: int  # the number of equivalent sectors
    size: int
    energies: np.ndarray  # rising
    counts: np.ndarray

    def log_weight(self, beta: float) -> float:
        """Return ln Z of the sector and its copies."""
        if not self.size:
            return -np.inf
        return float(special.logsumexp(-beta * self.energies, b=self.copies * self.counts))


def generator_for(sector: Sector, seed: tuple[int, ...], purpose: int) -> np.random.Generator:
    """Return a generator that depends on the sector, and not on the rank or on the order of the work."""
    return np.random.default_rng([*seed, purpose, *(2 * abs(n) + (n < 0) for n in sector)])


def random_vectors(size: int, slots: int, rng: np.random.Generator) -> np.ndarray:
    """Return entries ±1 as [row, slot, lane], so that the mean of |r><r| is the identity."""
    return 1 - 2 * rng.integers(2, size=(size, slots, LANES), dtype=np.int8).astype(np.float32)


def census(space: Space, negligible: float, seed: tuple[int, ...]) -> list[Survey]:
    """Return the sectors that hold all but a `negligible` share of the weight, the heaviest first."""
    impurity = space.model.impurity
    known: dict[Sector, Survey] = {}  # under all of its equivalent sectors

    def weight(sector: Sector) -> float:
        return known[sector].log_weight(space.beta)

    def look_at(sectors: Iterable[Sector]) -> None:
        new = list(inequivalent(impurity, (sector for sector in sectors if sector not in known)))
        for survey in spread(partial(_survey, space, seed), new, threads=True):
            known.update(dict.fromkeys(equivalent_sectors(impurity, survey.sector), survey))

    def distinct() -> list[Sector]:
        return sorted(
            {survey.sector for survey in known.values()}, key=lambda sector: (-weight(sector), sector)
        )

    if space.is_dense:
        look_at(space.all_sectors())
    else:
        valleys = itertools.islice(inequivalent(impurity, Atom(space.model).valleys()), _MOST_VALLEYS)
        slopes = set(map(space.sector, valleys))
        look_at(sorted(slopes))
        while slopes:
            look_at(step for sector in sorted(slopes) for step in _steps(impurity, sector))
            lower = {sector: max([sector, *_steps(impurity, sector)], key=weight) for sector in slopes}
            slopes = {known[best].sector for sector, best in lower.items() if weight(best) > weight(sector)}
        count = 0
        while count < len(known):
            count = len(known)
            top = weight(distinct()[0])
            with_weight = [sector for sector in distinct() if weight(sector) > top + math.log(negligible)]
            look_at(step for sector in with_weight for step in _steps(impurity, sector))
            for sector in (sector for sector in with_weight if weight(sector) > top + math.log(_HEAVY)):
                barred = [s for s in _steps(impurity, sector) if weight(s) <= top + math.log(negligible)]
                pairs = itertools.combinations_with_replacement(barred, 2)
                look_at(space.sector(np.add(first, second) - sector) for first, second in pairs)

    sectors = distinct()
    shares = special.softmax([weight(sector) for sector in sectors])
    return [known[sector] for sector in sectors[: int(np.sum(np.cumsum(shares[::-1]) > negligible))]]


def _steps(impurity: Impurity, sector: Sector) -> Iterator[Sector]:
    """Yield the sectors with one electron more or fewer."""
    units = np.eye(len(sector), dtype=int)
    yield from map(tuple, impurity.charges.reduce(np.concatenate([sector + units, sector - units])).tolist())


def spread_of(matrix: BundleMatrix) -> float:
    """Return about the width of the spectrum: the diagonal's range, plus 4 √(mean of Σ_t |H_st|²)."""
    diagonal = matrix.real_form.diagonal().astype(float)
    squares = np.sum(matrix.real_form.data.astype(float) ** 2) - diagonal @ diagonal
    return float(np.ptp(diagonal) + 4 * np.sqrt(max(squares, 0) / diagonal.size))


def _survey(space: Space, seed: tuple[int, ...], sector: Sector) -> Survey:
    """Estimate Tr f(H) as the mean of <r|f(H)|r> over random vectors, each by Gauss's quadrature."""
    block = space.block(sector)
    copies = len(equivalent_sectors(space.model.impurity, sector))
    if block.matrix is None:
        assert block.energies is not None
        return Survey(sector, copies, block.size, block.energies, np.ones(block.size))
    steps = _FEWEST_STEPS + round(_STEPS_PER_ROOT * math.sqrt(space.beta * spread_of(block.matrix)))
    start = random_vectors(block.size, 1, generator_for(sector, seed, 0))
    energies, amplitudes = lanczos(block.matrix, start, min(steps, _MOST_STEPS))
    counts = np.abs(amplitudes.ravel()) ** 2 / LANES
    order = np.argsort(energies.ravel())
    order = order[counts[order] > 0]
    return Survey(sector, copies, block.size, energies.ravel()[order], counts[order])
