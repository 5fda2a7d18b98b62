"""The SCOL operators: the strings in repeated commutators of a source with the Hamiltonian of a bath segment.

Only which strings occur matters, not their coefficients, since the spectrum depends on their span alone.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache

from ..algebra.numbered import operator_of, terms_of
from ..algebra.operators import commutator
from ..algebra.strings import String
from ..bath.layout import Layout, Sites


def interaction_commutator(interaction: Mapping[String, complex], string: String) -> dict[String, complex]:
    """[H_int, string], in impurity orbitals."""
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
    """The strings that `depth` commutators lead to from the seeds, which are strings of modes.

    A segment's own depth is counted from the impurity, to which its first site is attached. Without
    a number of `segments`, each is as long as the depth.
    """
    orbital_of = {int(mode): orbital for orbital, mode in enumerate(layout.impurity)}

    @cache
    def scattered_locally(local: String) -> list[String]:
        useful = {term: x for term, x in interaction if _shortest_product(term, local) <= longest}
        return [layout.place(string) for string in interaction_commutator(useful, local)]

    def scattered(string: String) -> list[String]:
        creators, annihilators = (tuple(orbital_of[m] for m in part if m in orbital_of) for part in string)
        spectators = [tuple(m for m in part if m not in orbital_of) for part in string]
        products = (
            _sorted(new[0] + spectators[0], new[1] + spectators[1])
            for new in scattered_locally((creators, annihilators))
        )
        return [product for product in products if len(product[0]) + len(product[1]) <= longest]

    sites = max(map(len, chains))
    length = max(-(-sites // segments), 1) if segments else depth
    strings: list[String] = []
    for segment in range(max(-(-sites // length), 1)):
        pieces = [chain[segment * length : (segment + 1) * length] for chain in chains]
        strings += _generations(seeds, _links(layout, pieces), scattered, depth)
    return list(dict.fromkeys(strings))


def _shortest_product(a: String, b: String) -> int:
    """The fewest operators in a term of ab or ba, in normal order."""
    contractions = max(len(set(a[1]) & set(b[0])), len(set(b[1]) & set(a[0])))
    return sum(map(len, (*a, *b))) - 2 * contractions


def _links(layout: Layout, pieces: Sequence[Sites]) -> dict[int, tuple[int, ...]]:
    """Where an electron can hop from each mode, with each piece of chain attached to the impurity."""
    links = {}
    for own, piece in zip(layout.orbitals, pieces, strict=True):
        sites = [(), tuple(layout.impurity[list(own)].tolist()), *piece, ()]
        for inner, site, outer in zip(sites, sites[1:], sites[2:], strict=False):
            links.update(dict.fromkeys(site, inner + site + outer))
    return links


def _generations(
    seeds: Sequence[String],
    links: Mapping[int, tuple[int, ...]],
    scattered: Callable[[String], list[String]],
    depth: int,
) -> dict[String, int]:
    found = dict.fromkeys(seeds, 0)
    for order in range(depth):
        for string in [string for string, born in found.items() if born == order]:
            for child in (*scattered(string), *_hopped(string, links)):
                found.setdefault(child, order + 1)
    return found


def _hopped(string: String, links: Mapping[int, tuple[int, ...]]) -> list[String]:
    def moved(modes: tuple[int, ...]) -> list[tuple[int, ...]]:
        return [
            (*modes[:place], target, *modes[place + 1 :])
            for place, mode in enumerate(modes)
            for target in links[mode]
            if target not in modes
        ]

    creators, annihilators = string
    return [
        *(_sorted(new, annihilators) for new in moved(creators)),
        *(_sorted(creators, new) for new in moved(annihilators)),
    ]


def _sorted(creators: tuple[int, ...], annihilators: tuple[int, ...]) -> String:
    return tuple(sorted(creators)), tuple(sorted(annihilators, reverse=True))
