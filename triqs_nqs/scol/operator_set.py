"""The SCOL operators: the strings in repeated commutators of a source with the Hamiltonian of a bath segment.

Only which strings occur matters, not their coefficients, since the spectrum depends on their span alone.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache

from ..algebra.numbered import operator_of, terms_of
from ..algebra.operators import commutator
from ..algebra.strings import String
from ..bath.layout import Layout, Sites
from ..support.deadline import check_deadline


def interaction_commutator(interaction: Mapping[String, complex], string: String) -> dict[String, complex]:
    """Return the terms of [H_int, string], where both are written in impurity orbitals."""
    return terms_of(commutator(operator_of(dict(interaction)), operator_of({string: 1.0})))


@lru_cache(maxsize=16)
def commutator_strings(
    layout: Layout,
    interaction: tuple[tuple[String, complex], ...],
    chains: tuple[Sites, ...],
    seeds: tuple[String, ...],
    *,
    segments: int | None,
    depth: int,
    longest: int,
) -> list[String]:
    """Return the strings of at most `longest` operators that up to `depth` commutators make of the seeds.

    The seeds are strings of modes. The chains are cut into `segments`, or else into pieces of `depth` sites.
    Each segment in turn is attached to the impurity by its first site, so that few commutators reach sites
    far down the chain.
    """
    scattered = _scattering(layout, interaction, longest)
    sites = max(map(len, chains))
    segment_length = max(math.ceil(sites / segments), 1) if segments else depth
    strings: list[String] = []
    for first in range(0, max(sites, 1), segment_length):
        pieces = [chain[first : first + segment_length] for chain in chains]
        strings += _generations(seeds, _links(layout, pieces), scattered, depth)
    return list(dict.fromkeys(strings))


def _scattering(
    layout: Layout, interaction: tuple[tuple[String, complex], ...], longest: int
) -> Callable[[String], list[String]]:
    """Return a function that lists the strings in [H_int, string] with at most `longest` operators.

    The bath operators of the string are spectators. The commutator is taken of its impurity part, and cached.
    """
    orbital_of = {int(mode): orbital for orbital, mode in enumerate(layout.impurity_modes)}

    def on_impurity(modes: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(orbital_of[mode] for mode in modes if mode in orbital_of)

    def in_bath(modes: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(mode for mode in modes if mode not in orbital_of)

    @cache
    def scattered_locally(local: String) -> list[String]:
        useful = {term: value for term, value in interaction if _shortest_product(term, local) <= longest}
        return [layout.on_modes(string) for string in interaction_commutator(useful, local)]

    def scattered(string: String) -> list[String]:
        creators, annihilators = string
        bath_creators = in_bath(creators)
        bath_annihilators = in_bath(annihilators)
        local = (on_impurity(creators), on_impurity(annihilators))
        products = (
            _sorted(new_creators + bath_creators, new_annihilators + bath_annihilators)
            for new_creators, new_annihilators in scattered_locally(local)
        )
        return [product for product in products if _length(product) <= longest]

    return scattered


def _length(string: String) -> int:
    """Return the number of operators in a string."""
    creators, annihilators = string
    return len(creators) + len(annihilators)


def _shortest_product(a: String, b: String) -> int:
    """Return the fewest operators that a term of ab or ba can have in normal order."""
    a_creators, a_annihilators = a
    b_creators, b_annihilators = b
    contractions_in_ab = len(set(a_annihilators) & set(b_creators))
    contractions_in_ba = len(set(b_annihilators) & set(a_creators))
    return _length(a) + _length(b) - 2 * max(contractions_in_ab, contractions_in_ba)


def _links(layout: Layout, pieces: Sequence[Sites]) -> dict[int, tuple[int, ...]]:
    """Map each mode to those of its site and the two next to it, with each piece attached to the impurity."""
    links = {}
    for orbitals, piece in zip(layout.orbitals, pieces, strict=True):
        impurity_site = tuple(layout.impurity_modes[list(orbitals)].tolist())
        sites = [(), impurity_site, *piece, ()]  # the empty ones stand beyond the two ends
        for inner, site, outer in zip(sites, sites[1:], sites[2:], strict=False):
            links.update(dict.fromkeys(site, inner + site + outer))
    return links


def _generations(
    seeds: Sequence[String],
    links: Mapping[int, tuple[int, ...]],
    scattered: Callable[[String], list[String]],
    depth: int,
) -> dict[String, int]:
    """Map each string that `depth` commutators reach to the fewest that reach it, by breadth-first search."""
    order_of = dict.fromkeys(seeds, 0)
    for order in range(depth):
        check_deadline()
        newest = [string for string in order_of if order_of[string] == order]
        for string in newest:
            for child in (*scattered(string), *_hopped(string, links)):
                order_of.setdefault(child, order + 1)
    return order_of


def _hopped(string: String, links: Mapping[int, tuple[int, ...]]) -> list[String]:
    """List the strings in which one operator has hopped along a link to a mode that is free for it."""

    def moved(modes: tuple[int, ...]) -> list[tuple[int, ...]]:
        return [
            (*modes[:position], target, *modes[position + 1 :])
            for position, mode in enumerate(modes)
            for target in links[mode]
            if target not in modes
        ]

    creators, annihilators = string
    return [
        *(_sorted(new, annihilators) for new in moved(creators)),
        *(_sorted(creators, new) for new in moved(annihilators)),
    ]


def _sorted(creators: tuple[int, ...], annihilators: tuple[int, ...]) -> String:
    """Return the string in its standard order, with rising creators and falling annihilators."""
    return tuple(sorted(creators)), tuple(sorted(annihilators, reverse=True))
