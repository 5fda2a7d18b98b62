"""The many-body Hamiltonian of impurity and bath, acting on sets of configurations."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from ..algebra.strings import String
from ..bath.layout import Layout
from .configurations import distinct, find, sum_over_filled, unpack
from .hops import hops_within
from .strings import Strings

# Hoppings this much smaller than the largest are the rounding left by a change of basis.
_ROUNDING = 1e-13


@lru_cache(maxsize=8)
def _term_strings(layout: Layout, interaction: tuple[String, ...]) -> tuple[np.ndarray, Strings]:
    """The pairs of modes within channels, and the strings of these followed by the interaction's."""
    pairs = [(i, j) for channel in layout.channels for i in channel for j in channel]
    strings = [*(((i,), (j,)) for i, j in pairs), *map(layout.place, interaction)]
    return np.array(pairs).T, Strings.build(strings, layout.modes)


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H = Σ_ij h_ij c†_i c_j + the interaction, which acts on impurity orbitals alone."""

    layout: Layout
    one_body: np.ndarray  # h, (modes, modes), zero between channels
    interaction: Mapping[String, complex]  # strings of impurity orbitals
    scale: float  # a typical energy, to which tolerances refer

    @cached_property
    def terms(self) -> tuple[Strings, np.ndarray, np.ndarray]:
        """Every term of H: its string, its coefficient, and whether it is a one-body term."""
        pairs, strings = _term_strings(self.layout, tuple(self.interaction))
        hoppings = self.one_body[pairs[0], pairs[1]]
        coefficients = np.concatenate([hoppings, list(self.interaction.values())])
        keep = np.abs(coefficients) > _ROUNDING * self.scale
        return strings.select(keep), coefficients[keep], (np.arange(keep.size) < hoppings.size)[keep]

    @property
    def interaction_on_modes(self) -> dict[String, complex]:
        return {self.layout.place(string): x for string, x in self.interaction.items()}

    @property
    def dtype(self) -> np.dtype:
        return self.terms[1].dtype

    def diagonal(self, configurations: np.ndarray) -> np.ndarray:
        strings, coefficients, is_one_body = self.terms
        static = ~strings.moves & ~is_one_body
        levels = sum_over_filled(configurations, self.one_body.diagonal().real)
        return levels + strings.select(static).diagonal(configurations, coefficients[static])

    def matrix(self, configurations: np.ndarray, origin: float = 0.0) -> sparse.csr_array:
        """H − origin within a set of configurations."""
        half = self.half_matrix(configurations, origin)
        return half + half.T.conj()

    def half_matrix(self, configurations: np.ndarray, origin: float) -> sparse.csr_array:
        """The triangular A with A + A† = H − origin."""
        strings, coefficients, is_one_body = self.terms
        scatters = strings.moves & ~is_one_body
        action = strings.select(scatters).act(configurations)
        targets = find(action.target, configurations)
        below = targets > action.source
        everything = np.arange(len(configurations), dtype=np.int32)
        rows, columns = [everything, targets[below]], [everything, action.source[below]]
        values = [
            (self.diagonal(configurations) - origin) / 2,
            (coefficients[scatters][action.string] * action.sign)[below],
        ]
        for channel in self.layout.channels:
            hops = hops_within(configurations, channel, self.layout.modes)
            elements = self.one_body[hops.to, hops.origin] * hops.sign
            keep = np.abs(elements) > _ROUNDING * self.scale
            rows.append(hops.row[keep])
            columns.append(hops.column[keep])
            values.append(elements[keep])
        entries = (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns)))
        return sparse.csr_array(entries, shape=(everything.size, everything.size))

    def leakage(
        self, configurations: np.ndarray, amplitudes: np.ndarray, threshold: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The part of H ψ outside the set, for each column ψ, without contributions below `threshold`."""
        reached, elements = self.off_diagonal(configurations, np.abs(amplitudes).max(axis=1), threshold)
        image = (elements @ amplitudes).reshape(len(reached), amplitudes.shape[1])
        return reached[len(configurations) :], image[len(configurations) :]

    def off_diagonal(
        self, configurations: np.ndarray, sizes: np.ndarray, threshold: float
    ) -> tuple[np.ndarray, sparse.coo_array]:
        """The set followed by its neighbours, and the elements of H from the set to all of these.

        Elements are left out if they fall below `threshold` when multiplied by the size of their source.
        """
        strings, coefficients, _ = self.terms
        moves = strings.moves
        order = np.argsort(-sizes, kind="stable").astype(np.int32)
        reach = np.searchsorted(-sizes[order], -threshold / np.abs(coefficients[moves]))
        action = strings.select(moves).act(configurations[order], reach)
        reached, places = distinct(np.concatenate([configurations, action.target]))
        count = len(configurations)
        entries = (coefficients[moves][action.string] * action.sign, (places[count:], order[action.source]))
        return reached, sparse.coo_array(entries, shape=(len(reached), count))


def one_body_densities(
    layout: Layout, configurations: np.ndarray, amplitudes: np.ndarray
) -> list[np.ndarray]:
    """[i, j] = <c†_j c_i> in each channel, averaged over the columns of `amplitudes`."""
    amplitudes = amplitudes / np.linalg.norm(amplitudes)
    occupations = np.sum(np.abs(amplitudes) ** 2, axis=1) @ unpack(configurations, layout.modes)
    densities = []
    for channel in layout.channels:
        hops = hops_within(configurations, channel, layout.modes)
        values = hops.sign * np.sum(amplitudes[hops.row].conj() * amplitudes[hops.column], axis=1)
        entries = (values, (hops.origin - channel[0], hops.to - channel[0]))
        half = sparse.coo_array(entries, shape=(channel.size, channel.size)).toarray()
        densities.append(half + half.conj().T + np.diag(occupations[channel]))
    return densities
