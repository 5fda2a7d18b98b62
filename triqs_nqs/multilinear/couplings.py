"""H as seen from each channel of a sequence: its own terms, and its couplings to those before and after it.

At each cut of the sequence, H = H_before + H_after + Σ_{a ≥ 1} L_a R_a, with as few terms as possible. L_0
and R_0 are the identity. This is a matrix product operator, compressed by singular value decompositions.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..algebra.charges import Charges, Sector
from ..algebra.strings import String, Terms
from ..bath.layout import Layout
from ..fock.hamiltonian import Hamiltonian

IDENTITY: String = ((), ())
_ROUNDING = 1e-12  # over the largest singular value: smaller ones are zero

Factors = tuple[tuple[int, String], ...]  # a product of strings, by the rising places of their channels


class Local(NamedTuple):
    """The operator (string − mean) P on one channel.

    P = (−1)^electrons if it `is_twisted`, and else 1. It is the sign of an odd operator on later channels.
    """

    string: String  # on the channel's own modes
    is_twisted: bool
    mean: complex


@dataclass(frozen=True, eq=False)
class Site:
    """One channel. The terms of H that are not in it alone, nor before or after it alone, are

    Σ_k (Σ_a before[k, a] L_a) ⊗ operators[choices[k]] ⊗ (Σ_b after[k, b] R_b).
    """

    channel: int
    own: Hamiltonian  # with the mean field of the other channels
    operators: list[Local]  # the first is the identity
    choices: np.ndarray
    before: np.ndarray
    after: np.ndarray
    # The size of each term's first and last factor. A basis that lacks their images cannot show it.
    strengths: tuple[np.ndarray, np.ndarray] = (np.zeros(0), np.zeros(0))

    def mirrored(self) -> "Site":
        """Return the site for a sequence that is read backwards."""
        return replace(self, before=self.after, after=self.before, strengths=self.strengths[::-1])


def sites_of(
    h: Hamiltonian, charges: Charges, order: Sequence[int], densities: Sequence[np.ndarray]
) -> tuple[list[Site], float]:
    """Return the sites of the channels in that order, and the constant that H has besides.

    The mean field of the one-body `densities` is moved into each channel's own terms. What couples the
    channels is then small, so that their own energies make a good preconditioner.
    """

    def mean(place: int, string: String) -> complex:
        creators, annihilators = string
        is_one_body = len(creators) == len(annihilators) == 1
        return densities[order[place]][annihilators[0], creators[0]].item() if is_one_body else 0.0

    terms: dict[Factors, complex] = defaultdict(float)
    for factors, coefficient in _factorised(h.layout, h.interaction, order):
        # Each factor O is (O − mean) + mean.
        for kept in itertools.product((True, False), repeat=len(factors)):
            means = [mean(*factor) for factor, keep in zip(factors, kept, strict=True) if not keep]
            if all(means):
                terms[tuple(itertools.compress(factors, kept))] += coefficient * math.prod(means)
    constant = terms.pop((), 0.0)
    own: list[dict[String, complex]] = [{} for _ in order]
    for factors in [factors for factors in terms if len(factors) == 1]:
        ((place, string),) = factors
        own[place][string] = terms.pop(factors)
        constant -= own[place][string] * mean(place, string)

    sector = partial(_sector, charges, order)
    sites = []
    open_terms: list[dict[Factors, complex]] = []  # R_a, for a ≥ 1
    for place, channel in enumerate(order):
        starting = {factors: x for factors, x in terms.items() if factors[0][0] == place}
        operators, coefficients, open_terms = _next_cut([starting, *open_terms], place, sector, h.dtype, True)
        local = [Local(string, is_twisted, mean(place, string)) for string, is_twisted in operators]
        sites.append(Site(channel, _own_hamiltonian(h, channel, own[place]), local, *_products(coefficients)))
    return _with_strengths(sites, True), float(np.real(constant))


def sites_for(
    operator: Terms, layout: Layout, charges: Charges, of_h: Sequence[Site], dtype: np.dtype
) -> list[Site]:
    """Return the sites of any operator on the impurity, for the same order as those `of_h`.

    They hold all of its terms. So L_0 and R_0 are the identity only beyond the ends.
    """
    order = [site.channel for site in of_h]
    open_terms = [dict(_factorised(layout, operator, order))]
    sites = []
    for place, site in enumerate(of_h):
        operators, coefficients, open_terms = _next_cut(
            open_terms, place, partial(_sector, charges, order), dtype, False
        )
        if site is of_h[-1]:
            coefficients = coefficients * open_terms[0][()]
        local = [Local(string, is_twisted, 0.0) for string, is_twisted in operators]
        sites.append(Site(site.channel, site.own, local, *_products(coefficients)))
    return _with_strengths(sites, False)


def _with_strengths(sites: list[Site], has_identity: bool) -> list[Site]:
    """Estimate the norm of each factor, by taking the strings to be orthonormal."""

    def of_first_factors(in_order: list[Site]) -> list[np.ndarray]:
        squares, found = np.ones(1), []
        for site in in_order:
            found.append(np.abs(site.before) ** 2 @ squares)
            squares = found[-1] @ np.abs(site.after) ** 2
            squares[0] = 1 if has_identity else squares[0]
        return [np.sqrt(each) for each in found]

    first, last = of_first_factors(sites), of_first_factors([site.mirrored() for site in sites[::-1]])[::-1]
    return [
        replace(site, strengths=pair) for site, pair in zip(sites, zip(first, last, strict=True), strict=True)
    ]


def _sector(charges: Charges, order: Sequence[int], factors: Factors) -> Sector:
    shift = np.zeros(len(order), int)
    for place, (creators, annihilators) in factors:
        shift[order[place]] = len(creators) - len(annihilators)
    return charges.sector(shift)


def _factorised(layout: Layout, terms: Terms, order: Sequence[int]) -> Iterator[tuple[Factors, complex]]:
    """Yield each term with its operators sorted by channel, and the sign of sorting."""
    where = {
        orbital: (place, mode)
        for place, channel in enumerate(order)
        for mode, orbital in enumerate(layout.orbitals[channel])
    }
    for string, coefficient in terms.items():
        places = [where[orbital][0] for orbital in string[0] + string[1]]
        swaps = sum(first > second for first, second in itertools.combinations(places, 2))
        factors = []
        for place in sorted(set(places)):
            creators, annihilators = ([where[i][1] for i in part if where[i][0] == place] for part in string)
            factors.append((place, (tuple(creators), tuple(annihilators))))
        yield tuple(factors), (-1) ** swaps * coefficient


def _own_hamiltonian(h: Hamiltonian, channel: int, terms: dict[String, complex]) -> Hamiltonian:
    modes, orbitals = h.layout.channels[channel], len(h.layout.orbitals[channel])
    one_body = h.one_body[np.ix_(modes, modes)].astype(np.result_type(h.one_body, *terms.values()))
    for (creators, annihilators), coefficient in terms.items():
        if len(creators) == 1:
            one_body[creators[0], annihilators[0]] += coefficient
    interaction = {string: x for string, x in terms.items() if len(string[0]) > 1}
    return Hamiltonian(
        Layout((tuple(range(orbitals)),), (modes.size - orbitals,)), one_body, interaction, h.scale
    )


def _next_cut(
    open_terms: list[dict[Factors, complex]],
    place: int,
    sector: Callable[[Factors], Sector],
    dtype: np.dtype,
    sets_ended_apart: bool,
) -> tuple[list[tuple[String, bool]], np.ndarray, list[dict[Factors, complex]]]:
    """Write R_a = Σ_sb W[a, s, b] O_s R'_b, and return the operators O_s on this place, W and the R'_b.

    If it `sets_ended_apart`, R'_0 is the identity, and is not returned.
    """
    operators = {(IDENTITY, False): 0}
    by_rest: dict[Factors, dict[tuple[int, int], complex]] = defaultdict(dict)
    for a, terms in enumerate(open_terms):
        for factors, coefficient in terms.items():
            is_here = bool(factors) and factors[0][0] == place
            string, rest = (factors[0][1], factors[1:]) if is_here else (IDENTITY, factors)
            is_twisted = (
                sum(len(creators) + len(annihilators) for _, (creators, annihilators) in rest) % 2 == 1
            )
            by_rest[rest][a, operators.setdefault((string, is_twisted), len(operators))] = coefficient

    def matrix_of(rests: list[Factors]) -> np.ndarray:
        matrix = np.zeros((len(open_terms), len(operators), len(rests)), dtype)
        for column, rest in enumerate(rests):
            for (a, s), coefficient in by_rest[rest].items():
                matrix[a, s, column] = coefficient
        return matrix.reshape(-1, len(rests))

    by_sector = defaultdict(list)
    for rest in by_rest:
        if rest or not sets_ended_apart:
            by_sector[sector(rest)].append(rest)
    columns = [matrix_of([()])] if sets_ended_apart else []
    new_terms = []
    for _, rests in sorted(by_sector.items()):
        rests.sort()
        left, right = _of_lowest_rank(matrix_of(rests))
        columns.append(left)
        new_terms += [{rest: x for rest, x in zip(rests, row, strict=True) if x} for row in right]
    return list(operators), np.hstack(columns).reshape(len(open_terms), len(operators), -1), new_terms


def _of_lowest_rank(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the narrowest A and B with A B = matrix. They do not mix parts that the matrix keeps apart."""
    lefts, rights = [np.zeros((len(matrix), 0), matrix.dtype)], [np.zeros((0, matrix.shape[1]), matrix.dtype)]
    present = np.abs(matrix) > _ROUNDING * np.abs(matrix).max(initial=0)
    while present.any():
        columns = present[present.any(axis=1).argmax()].copy()
        rows = present[:, columns].any(axis=1)
        while (wider := present[rows].any(axis=0)).sum() > columns.sum():
            columns, rows = wider, present[:, wider].any(axis=1)
        present[rows] = False
        u, values, v = np.linalg.svd(matrix[rows][:, columns], full_matrices=False)
        rank = int(np.sum(values > _ROUNDING * values[0]))
        lefts.append(np.zeros((len(matrix), rank), matrix.dtype))
        rights.append(np.zeros((rank, matrix.shape[1]), matrix.dtype))
        lefts[-1][rows] = u[:, :rank] * np.sqrt(values[:rank])
        rights[-1][:, columns] = v[:rank] * np.sqrt(values[:rank, None])
    return np.hstack(lefts), np.vstack(rights)


def _products(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Write W[a, s, b] as few products, and return the last three fields of `Site`."""
    parts = [_of_lowest_rank(matrix) for matrix in coefficients.swapaxes(0, 1)]
    choices = np.repeat(np.arange(len(parts)), [len(right) for _, right in parts])
    return choices, np.hstack([left for left, _ in parts]).T, np.vstack([right for _, right in parts])
