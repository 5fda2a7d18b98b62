"""Symmetries of impurity and bath that take each configuration to another one, with a sign."""

import itertools
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from ..algebra.numbered import operator_of
from ..algebra.operators import Operator, from_terms
from ..bath.layout import Layout
from ..fock.hamiltonian import Hamiltonian
from ..impurity.symmetry.matrices import NOISE

_LARGEST_GROUP = 24  # every amplitude costs that many passes through the network

Element = tuple[tuple[int, ...], bool]  # the image of each channel; whether particles become holes


class ModeSymmetry(NamedTuple):
    """c†_i → signs[i] c†_j, or signs[i] c_j if it `conjugates`, with j at i's place in the image channel."""

    channels: tuple[int, ...]
    conjugates: bool
    signs: np.ndarray

    def modes(self, layout: Layout) -> np.ndarray:
        return np.concatenate([layout.channels[image] for image in self.channels])


def find_symmetries(
    h: Hamiltonian, permutations: Sequence[tuple[int, ...]], kinds: Collection[str]
) -> list[ModeSymmetry]:
    """The group of those of the `kinds` "spin", "charge" and "orbital" that H has; the identity first.

    `permutations` of the channels generate the candidates.
    """
    identity = tuple(range(len(h.layout.channels)))
    candidates = [own for own, _ in _closure([(own, False) for own in permutations], identity, 2000)]
    flip = _spin_flip(h, candidates)
    wanted: list[Element] = [(flip, False)] * ("spin" in kinds) + [(identity, True)] * ("charge" in kinds)
    if "orbital" in kinds:
        one_spin = {c for c in identity if c <= flip[c]}
        wanted += [
            (own, False) for own in candidates if "spin" in kinds or {own[c] for c in one_spin} == one_spin
        ]
    group: list[Element] = [(identity, False)]
    for element in wanted:
        if element not in group and _with_signs(h, element):
            larger = _closure([*group, element], identity, _LARGEST_GROUP + 1)
            group = larger if len(larger) <= _LARGEST_GROUP else group
    return list(filter(None, (_with_signs(h, element) for element in group)))


def hopping_tree(one_body: np.ndarray, modes: np.ndarray) -> list[tuple[int, int]]:
    """Pairs (inner, outer) of the strongest hoppings that join these modes, outwards from the first."""
    strengths = np.abs(one_body[np.ix_(modes, modes)])
    tree = minimum_spanning_tree(np.triu(1 - np.log(strengths / (strengths.max() or 1) + 1e-300), 1))
    order, inner = breadth_first_order(tree, 0, directed=False)
    return [(modes[inner[k]], modes[k]) for k in order[1:]]


def _closure(generators: Iterable[Element], identity: tuple[int, ...], most: int) -> list[Element]:
    """The generated group, or its first `most` elements."""
    generators, found = list(generators), [(identity, False)]
    for channels, conjugates in found:
        for other, also in generators:
            if (product := (tuple(other[c] for c in channels), conjugates != also)) not in found:
                found.append(product)
        if len(found) >= most:
            break
    return found


def _spin_flip(h: Hamiltonian, candidates: list[tuple[int, ...]]) -> tuple[int, ...]:
    """Of the permutations that exchange all channels in pairs, that whose pairs interact most strongly."""
    channel_of = {orbital: c for c, own in enumerate(h.layout.orbitals) for orbital in own}
    strength = np.zeros((len(h.layout.channels),) * 2)
    for (creators, annihilators), x in h.interaction.items():
        if len(creators) == 2 and set(creators) == set(annihilators):
            strength[channel_of[creators[0]], channel_of[creators[1]]] += abs(x)
    every = np.arange(len(strength))
    pairings = [own for own in candidates if all(own[c] != c == own[own[c]] for c in every)]
    return max(pairings, key=lambda own: (strength + strength.T)[every, own].sum(), default=candidates[0])


def _with_signs(h: Hamiltonian, element: Element) -> ModeSymmetry | None:
    layout, (channels, conjugates) = h.layout, element
    if any(layout.channels[a].size != layout.channels[b].size for a, b in enumerate(channels)):
        return None
    signs = np.ones(layout.modes)
    images = ModeSymmetry(channels, conjugates, signs).modes(layout)
    there, moved = h.one_body[np.ix_(images, images)], -h.one_body.T if conjugates else h.one_body
    for inner, outer in itertools.chain(*(hopping_tree(h.one_body, modes) for modes in layout.channels)):
        signs[outer] = signs[inner] * (
            -1 if (there[inner, outer] * moved[inner, outer].conj()).real < 0 else 1
        )
    defect = np.abs(there - signs[:, None] * moved * signs)
    defect[np.ix_(layout.impurity, layout.impurity)] = 0  # the interaction has a part in these
    if defect.max() > NOISE * h.scale:
        return None
    local, sizes = _local_terms(h), [modes.size for modes in layout.channels]
    for choice in itertools.product([1, -1], repeat=len(sizes) - 1):
        trial = signs * np.repeat([1, *choice], sizes)
        image = from_terms(
            (
                [(creates != conjugates, [images[int(i)]]) for creates, (i,) in monomial],
                x * np.prod([trial[int(i)] for _, (i,) in monomial]),
            )
            for monomial, x in local
        )
        if all(abs(x) <= NOISE * h.scale for monomial, x in image - local if monomial):
            return ModeSymmetry(channels, conjugates, trial)
    return None


def _local_terms(h: Hamiltonian) -> Operator:
    modes = h.layout.impurity.tolist()
    terms = h.interaction_on_modes
    terms |= {((i,), (j,)): h.one_body[i, j] for i in modes for j in modes}
    return operator_of(terms)
