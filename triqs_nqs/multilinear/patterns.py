"""The patterns that one channel knows, and the channel's operators on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..algebra.strings import String
from ..fock.configurations import distinct, find
from ..fock.matrix import sparse_matrix
from ..fock.strings import Strings
from .blocks import Operators, Space
from .couplings import IDENTITY, Site

ByCount = dict[int, np.ndarray]  # an array for each number of electrons in the channel


class Jumps(NamedTuple):
    """A string takes the patterns `sources` to `signs` times the patterns `targets`."""

    sources: np.ndarray
    targets: np.ndarray
    signs: np.ndarray  # as a column


@dataclass(frozen=True, eq=False)
class Patterns:
    """Configurations of the channel alone."""

    site: Site
    lists: ByCount

    @classmethod
    def of(cls, site: Site, configurations: np.ndarray) -> "Patterns":
        """Sort patterns by their number of electrons. They otherwise keep the order of first appearance."""
        patterns, _ = distinct(configurations)
        counts = electrons_in(patterns)
        return cls(site, {count: patterns[counts == count] for count in np.unique(counts).tolist()})

    @property
    def joined(self) -> np.ndarray:
        return np.concatenate(list(self.lists.values()))

    @cached_property
    def spans(self) -> dict[int, slice]:
        """Where each list lies in `joined`."""
        ends = np.cumsum([len(patterns) for patterns in self.lists.values()]).tolist()
        return dict(zip(self.lists, map(slice, [0, *ends], ends), strict=False))

    @cached_property
    def hamiltonians(self) -> dict[int, sparse.csr_array]:
        """The channel's own terms, within each list."""
        whole = sparse_matrix(self.site.own, self.joined)
        return {count: whole[span, span] for count, span in self.spans.items()}

    @cached_property
    def jumps(self) -> dict[tuple[String, int], Jumps]:
        """The action of each of the site's strings within the lists, by the count that it acts on."""
        joined = self.joined
        strings, masks = strings_of(self.site)
        action = masks.act(joined)
        targets = find(action.target, joined)
        found = {}
        for count, span in self.spans.items():
            acts = (targets >= 0) & (action.source >= span.start) & (action.source < span.stop)
            for number in np.unique(action.string[acts]).tolist():
                own = np.flatnonzero(acts & (action.string == number))
                first = self.spans[count + shift_of(strings[number])].start
                jumps = Jumps(action.source[own] - span.start, targets[own] - first, action.sign[own, None])
                found[strings[number], count] = jumps
        return found

    def images(self, vectors: Mapping[int, np.ndarray]) -> dict[tuple[String, int], np.ndarray]:
        """Return what each of the site's strings makes of vectors on the lists, as in `jumps`."""
        images = {}
        for (string, count), (sources, targets, signs) in self.jumps.items():
            if count in vectors:
                rows = len(self.lists[count + shift_of(string)])
                images[string, count] = np.zeros((rows, vectors[count].shape[1]), vectors[count].dtype)
                images[string, count][targets] = signs * vectors[count][sources]
        return images

    def with_more(self, others: Sequence[np.ndarray]) -> "Patterns":
        """Return these patterns, followed in each list by the new ones among the `others`."""
        return Patterns.of(self.site, np.concatenate([self.joined, *others]))


def electrons_in(patterns: np.ndarray) -> np.ndarray:
    return np.asarray(np.unpackbits(np.ascontiguousarray(patterns).view(np.uint8), axis=1).sum(axis=1), int)


def shift_of(string: String) -> int:
    """Return the number of electrons that a string adds."""
    return len(string[0]) - len(string[1])


def strings_of(site: Site) -> tuple[list[String], Strings]:
    """Return the strings of a site's operators apart from the identity, and their masks."""
    strings = sorted({operator.string for operator in site.operators} - {IDENTITY})
    return strings, Strings.build(strings, site.own.layout.mode_count)


def padded(vectors: np.ndarray, rows: int) -> np.ndarray:
    """Append rows of zeros, for patterns that have been added."""
    return np.concatenate([vectors, np.zeros((rows - len(vectors), vectors.shape[1]), vectors.dtype)])


def space_of(site: Site, sizes: Mapping[int, int], moves: np.ndarray) -> Space:
    """Return the space that has sizes[n] states with n electrons in the site's channel."""
    charges = np.zeros((len(sizes), moves.shape[1]), np.int64)
    charges[:, site.channel] = list(sizes)
    return Space(charges, np.array(list(sizes.values()), np.int64), moves)


def local_operators(
    site: Site, bra: Space, ket: Space, elements: Mapping[tuple[String, int], np.ndarray], dtype: np.dtype
) -> Operators:
    """Return the site's operators, given the matrices of their strings by the count that they act on."""
    shifts = np.zeros((len(site.operators), ket.charges.shape[1]), np.int64)
    shifts[:, site.channel] = [shift_of(operator.string) for operator in site.operators]
    operators = Operators(bra, ket, shifts, dtype)
    for number, sector in np.argwhere(operators.targets >= 0).tolist():
        string, is_twisted, mean = site.operators[number]
        count = int(ket.charges[sector, site.channel])
        block = operators.block(number, sector)
        block += elements.get((string, count), 0)
        if mean:
            block -= mean * elements.get((IDENTITY, count), 0)
        block *= (-1) ** (count * is_twisted)
    return operators
