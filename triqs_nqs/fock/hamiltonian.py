"""The many-body Hamiltonian of impurity and bath, acting on sets of configurations."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..algebra.strings import String
from ..bath.layout import Layout
from .configurations import distinct, find, sum_over_filled, unpack
from .hops import hops_within
from .strings import Strings

# Over the energy scale: smaller terms of H are the rounding left by a change of basis, and are dropped.
_ROUNDING = 1e-13


class HamiltonianTerms(NamedTuple):
    """The terms of H = Σ_t coefficients[t] × strings[t]."""

    strings: Strings
    coefficients: np.ndarray
    is_one_body: np.ndarray  # false for the terms of the interaction


@lru_cache(maxsize=8)
def _term_strings(layout: Layout, interaction: tuple[String, ...]) -> tuple[np.ndarray, Strings]:
    """Return the pairs (i, j) of modes within a channel, as columns, and all strings that H can have.

    The strings are c†_i c_j for each pair, and then those of the interaction. They are cached because a
    rotation of the bath changes only their coefficients.
    """
    pairs = [(i, j) for channel in layout.channels for i in channel for j in channel]
    strings: list[String] = [((i,), (j,)) for i, j in pairs]
    strings += [layout.on_modes(string) for string in interaction]
    return np.array(pairs).T, Strings.build(strings, layout.mode_count)


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H = Σ_ij h_ij c†_i c_j + the interaction, which acts on impurity orbitals alone."""

    layout: Layout
    one_body: np.ndarray  # h, (modes, modes), zero between channels
    interaction: Mapping[String, complex]  # strings of impurity orbitals
    scale: float  # a typical energy, to which tolerances refer

    @cached_property
    def terms(self) -> HamiltonianTerms:
        """All terms of H that are larger than rounding, with the one-body terms first."""
        (rows, columns), strings = _term_strings(self.layout, tuple(self.interaction))
        hoppings = self.one_body[rows, columns]
        coefficients = np.concatenate([hoppings, list(self.interaction.values())])
        is_one_body = np.arange(coefficients.size) < hoppings.size
        keep = np.abs(coefficients) > _ROUNDING * self.scale
        return HamiltonianTerms(strings.select(keep), coefficients[keep], is_one_body[keep])

    @property
    def interaction_on_modes(self) -> dict[String, complex]:
        """The interaction, with each impurity orbital replaced by the number of its mode."""
        return {self.layout.on_modes(string): x for string, x in self.interaction.items()}

    @property
    def dtype(self) -> np.dtype:
        return self.terms.coefficients.dtype

    def diagonal(self, configurations: np.ndarray) -> np.ndarray:
        """Return <s|H|s> for each configuration s."""
        strings, coefficients, is_one_body = self.terms
        level_energies = sum_over_filled(configurations, self.one_body.diagonal().real)
        density_terms = ~strings.moves & ~is_one_body
        return level_energies + strings.select(density_terms).diagonal(
            configurations, coefficients[density_terms]
        )

    def matrix(self, configurations: np.ndarray, origin: float = 0.0) -> sparse.csr_array:
        """Return the matrix of H − origin within a set of configurations."""
        half = self.half_matrix(configurations, origin)
        return half + half.T.conj()

    def half_matrix(self, configurations: np.ndarray, origin: float) -> sparse.csr_array:
        """Return the lower triangular A with A + A† = H − origin. It takes half the memory of the matrix."""
        size = len(configurations)
        indices = np.arange(size, dtype=np.int32)
        rows = [indices]
        columns = [indices]
        values = [(self.diagonal(configurations) - origin) / 2]

        # The terms of the interaction that move electrons, such as spin flip and pair hopping.
        strings, coefficients, is_one_body = self.terms
        scatters = strings.moves & ~is_one_body
        action = strings.select(scatters).act(configurations)
        targets = find(action.target, configurations)
        below_diagonal = targets > action.source  # which also drops the −1 of a target outside the set
        rows.append(targets[below_diagonal])
        columns.append(action.source[below_diagonal])
        values.append((coefficients[scatters][action.string] * action.sign)[below_diagonal])

        for channel in self.layout.channels:
            hops = hops_within(configurations, channel, self.layout.mode_count)
            elements = self.one_body[hops.to, hops.origin] * hops.sign
            keep = np.abs(elements) > _ROUNDING * self.scale
            rows.append(hops.row[keep])
            columns.append(hops.column[keep])
            values.append(elements[keep])
        entries = (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns)))
        return sparse.csr_array(entries, shape=(size, size))

    def couplings_to_outside(
        self, configurations: np.ndarray, amplitudes: np.ndarray, threshold: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the configurations s outside the set that H reaches, and <s|H|ψ> for each column ψ.

        A contribution H_st ψ_t is left out if it is below `threshold` for every column.
        """
        reached, elements = self.off_diagonal(configurations, np.abs(amplitudes).max(axis=1), threshold)
        image = (elements @ amplitudes).reshape(len(reached), amplitudes.shape[1])
        return reached[len(configurations) :], image[len(configurations) :]

    def off_diagonal(
        self, configurations: np.ndarray, sizes: np.ndarray, threshold: float
    ) -> tuple[np.ndarray, sparse.coo_array]:
        """Return the set followed by its neighbours, and the off-diagonal H_st from the set to all of these.

        `sizes` are the moduli of the amplitudes on the set. A term of H is not applied to the configuration t
        unless |coefficient| × sizes[t] exceeds `threshold`.
        """
        strings, coefficients, _ = self.terms
        moves = strings.moves
        # With the largest amplitudes first, each term acts on a leading part of the set.
        order = np.argsort(-sizes, kind="stable").astype(np.int32)
        reach = np.searchsorted(-sizes[order], -threshold / np.abs(coefficients[moves]))
        action = strings.select(moves).act(configurations[order], reach)

        reached, indices = distinct(np.concatenate([configurations, action.target]))
        count = len(configurations)
        values = coefficients[moves][action.string] * action.sign
        rows = indices[count:]
        columns = order[action.source]
        return reached, sparse.coo_array((values, (rows, columns)), shape=(len(reached), count))


def one_body_densities(
    layout: Layout, configurations: np.ndarray, amplitudes: np.ndarray
) -> list[np.ndarray]:
    """Return ρ_ij = <c†_j c_i> for the modes of each channel, averaged over the columns of `amplitudes`."""
    amplitudes = amplitudes / np.linalg.norm(amplitudes)
    occupations = np.sum(np.abs(amplitudes) ** 2, axis=1) @ unpack(configurations, layout.mode_count)
    densities = []
    for channel in layout.channels:
        hops = hops_within(configurations, channel, layout.mode_count)
        values = hops.sign * np.sum(amplitudes[hops.row].conj() * amplitudes[hops.column], axis=1)
        entries = (values, (hops.origin - channel[0], hops.to - channel[0]))
        half = sparse.coo_array(entries, shape=(channel.size, channel.size)).toarray()
        densities.append(half + half.conj().T + np.diag(occupations[channel]))
    return densities
