"""Symmetries of impurity and bath that take each configuration to another one, with a sign."""

import itertools
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from ..algebra.numbered import operator_of
from ..algebra.operators import Operator, from_terms
from ..bath.layout import Layout
from ..fock.hamiltonian import Hamiltonian
from ..impurity.symmetry.matrices import NOISE

# Every amplitude costs one pass through the network for each element of the group.
_LARGEST_GROUP = 24
# About this many permutations are tried at most, since n equivalent channels have n! of them.
_MOST_CANDIDATES = 2000
# Keeps the logarithm of a vanishing hopping finite.
_TINY_HOPPING = 1e-300

Permutation = tuple[int, ...]  # the image of each channel


class _Element(NamedTuple):
    """A candidate for a symmetry, whose signs are not known yet."""

    channels: Permutation
    conjugates: bool = False  # whether particles become holes

    def followed_by(self, other: "_Element") -> "_Element":
        channels = tuple(other.channels[image] for image in self.channels)
        return _Element(channels, self.conjugates != other.conjugates)


class ModeSymmetry(NamedTuple):
    """The map c†_i → signs[i] c†_j, or c†_i → signs[i] c_j if it `conjugates`.

    If i is the n-th mode of channel c, then j is the n-th mode of channel `channels[c]`.
    """

    channels: Permutation
    conjugates: bool
    signs: np.ndarray

    def modes(self, layout: Layout) -> np.ndarray:
        """Return the image j of each mode i."""
        return _mode_images(self.channels, layout)


def _mode_images(channels: Permutation, layout: Layout) -> np.ndarray:
    return np.concatenate([layout.channels[image] for image in channels])


def find_symmetries(
    h: Hamiltonian, permutations: Sequence[tuple[int, ...]], kinds: Collection[str]
) -> list[ModeSymmetry]:
    """Return a group of symmetries of H, of the `kinds` "spin", "charge" and "orbital", the identity first.

    The `permutations` of the channels generate the candidates. A symmetry that would make the group too large
    is left out.
    """
    identity = _Element(tuple(range(len(h.layout.channels))))
    generators = [_Element(permutation) for permutation in permutations]
    candidates = [element.channels for element in _closure(generators, identity, _MOST_CANDIDATES)]

    group = [identity]
    for element in _elements_of_kinds(h, candidates, kinds):
        if element in group or _with_signs(h, element) is None:
            continue
        larger = _closure([*group, element], identity, _LARGEST_GROUP + 1)
        if len(larger) <= _LARGEST_GROUP:
            group = larger
    symmetries = [_with_signs(h, element) for element in group]
    return [symmetry for symmetry in symmetries if symmetry is not None]


def _elements_of_kinds(
    h: Hamiltonian, candidates: list[Permutation], kinds: Collection[str]
) -> list[_Element]:
    """List what to try, in this order: the spin flip, the particle-hole map, and permutations of orbitals."""
    identity = candidates[0]
    spin_flip = _spin_flip(h, candidates)
    elements = []
    if "spin" in kinds:
        elements.append(_Element(spin_flip))
    if "charge" in kinds:
        elements.append(_Element(identity, conjugates=True))
    if "orbital" in kinds:
        one_spin = {channel for channel in identity if channel <= spin_flip[channel]}
        for permutation in candidates:
            keeps_spin = {permutation[channel] for channel in one_spin} == one_spin
            if keeps_spin or "spin" in kinds:
                elements.append(_Element(permutation))
    return elements


def hopping_tree(one_body: np.ndarray, modes: np.ndarray) -> list[tuple[int, int]]:
    """Return the pairs (inner, outer) of the strongest hoppings that join these modes into a tree.

    They are listed outwards from the first mode.
    """
    strengths = np.abs(one_body[np.ix_(modes, modes)])
    relative = strengths / (strengths.max() or 1)
    lengths = 1 - np.log(relative + _TINY_HOPPING)  # at least 1, since SciPy reads 0 as no edge
    tree = minimum_spanning_tree(np.triu(lengths, 1))
    order, parents = breadth_first_order(tree, 0, directed=False)
    return [(modes[parents[node]], modes[node]) for node in order[1:]]


def _closure(generators: Sequence[_Element], identity: _Element, limit: int) -> list[_Element]:
    """Return the generated group, the identity first. The search ends early once it has `limit` elements."""
    found = [identity]
    for element in found:  # the list grows, and the loop reaches the new elements too
        for generator in generators:
            product = element.followed_by(generator)
            if product not in found:
                found.append(product)
        if len(found) >= limit:
            break
    return found


def _spin_flip(h: Hamiltonian, candidates: list[Permutation]) -> Permutation:
    """Return the candidate that plays the part of the spin flip, or else the first one.

    Channels carry no label of spin. The two spins of an orbital repel each other most, so the flip is taken
    to be the exchange of all channels in pairs whose pairs have the largest density-density interaction.
    """
    channel_of = {
        orbital: channel for channel, orbitals in enumerate(h.layout.orbitals) for orbital in orbitals
    }
    count = len(h.layout.channels)
    repulsion = np.zeros((count, count))
    for (creators, annihilators), coefficient in h.interaction.items():
        if len(creators) == 2 and set(creators) == set(annihilators):
            repulsion[channel_of[creators[0]], channel_of[creators[1]]] += abs(coefficient)
    repulsion = repulsion + repulsion.T

    def repulsion_of_pairs(pairing: Permutation) -> float:
        return repulsion[np.arange(count), pairing].sum()

    pairings = [permutation for permutation in candidates if _exchanges_in_pairs(permutation)]
    return max(pairings, key=repulsion_of_pairs, default=candidates[0])


def _exchanges_in_pairs(permutation: Permutation) -> bool:
    return all(
        image != channel and permutation[image] == channel for channel, image in enumerate(permutation)
    )


def _with_signs(h: Hamiltonian, element: _Element) -> ModeSymmetry | None:
    """Find the signs with which the element is a symmetry of H, or return None if there are none.

    The hoppings fix the signs within a channel. One sign for each channel remains, and all choices are tried
    on the impurity's terms. A common sign of all channels changes nothing.
    """
    sizes = [modes.size for modes in h.layout.channels]
    if any(sizes[channel] != sizes[image] for channel, image in enumerate(element.channels)):
        return None
    images = _mode_images(element.channels, h.layout)
    signs = _signs_from_hoppings(h, images, element.conjugates)
    if signs is None:
        return None
    local = _local_terms(h)
    for channel_signs in itertools.product([1, -1], repeat=len(sizes) - 1):
        trial = ModeSymmetry(
            element.channels, element.conjugates, signs * np.repeat([1, *channel_signs], sizes)
        )
        change = _transformed(local, trial, images) - local
        # The empty monomial is a constant, which the particle-hole map may change.
        if all(abs(coefficient) <= NOISE * h.scale for monomial, coefficient in change if monomial):
            return trial
    return None


def _signs_from_hoppings(h: Hamiltonian, images: np.ndarray, conjugates: bool) -> np.ndarray | None:
    """Return signs σ with h[image of i, image of j] = σ_i σ_j h[i, j], or None if there are none.

    If the map `conjugates`, h[i, j] is replaced by −h[j, i]. The first mode of each channel has σ = 1. The
    impurity's block is not compared, because the interaction contributes to it under the particle-hole map.
    """
    at_images = h.one_body[np.ix_(images, images)]
    mapped = -h.one_body.T if conjugates else h.one_body
    signs = np.ones(h.layout.mode_count)
    for modes in h.layout.channels:
        for inner, outer in hopping_tree(h.one_body, modes):
            is_opposite = (at_images[inner, outer] * mapped[inner, outer].conj()).real < 0
            signs[outer] = -signs[inner] if is_opposite else signs[inner]
    mismatch = np.abs(at_images - signs[:, None] * mapped * signs)
    mismatch[np.ix_(h.layout.impurity_modes, h.layout.impurity_modes)] = 0
    if mismatch.max() > NOISE * h.scale:
        return None
    return signs


def _transformed(operator: Operator, symmetry: ModeSymmetry, images: np.ndarray) -> Operator:
    """Apply the symmetry, which takes mode i to images[i], to every factor of the operator."""
    terms = []
    for monomial, coefficient in operator:
        factors = [(creates != symmetry.conjugates, [images[int(mode)]]) for creates, (mode,) in monomial]
        sign = np.prod([symmetry.signs[int(mode)] for _, (mode,) in monomial])
        terms.append((factors, coefficient * sign))
    return from_terms(terms)


def _local_terms(h: Hamiltonian) -> Operator:
    """Return the part of H that acts on the impurity alone: the interaction and the levels."""
    modes = h.layout.impurity_modes.tolist()
    terms = h.interaction_on_modes
    terms |= {((i,), (j,)): h.one_body[i, j] for i in modes for j in modes}
    return operator_of(terms)
