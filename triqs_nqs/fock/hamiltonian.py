"""The many-body Hamiltonian of impurity and bath, acting on sets of configurations."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..algebra.strings import String
from ..bath.layout import Layout
from .configurations import distinct, impurity_states, mask_of, sum_over_filled, unpack
from .hashes import hasher
from .pairs import Hops, Scatterings
from .strings import Strings

# Over the energy scale: smaller terms of H are the rounding left by a change of basis, and are dropped.
_ROUNDING = 1e-13


class HamiltonianTerms(NamedTuple):
    """The terms of H = Σ_t coefficients[t] × strings[t]."""

    strings: Strings
    coefficients: np.ndarray
    is_one_body: np.ndarray  # false for the terms of the interaction


class Moves(NamedTuple):
    """The terms of H that change a configuration, in the form that the search for neighbours needs."""

    coefficients: np.ndarray  # with the sign that does not depend on the configuration
    flipped: np.ndarray  # the modes that change, as a mask
    hashes: np.ndarray  # of that mask
    flipped_orbitals: np.ndarray  # the same on the impurity's orbitals
    level_changes: np.ndarray  # of Σ_m h_mm n_m
    # Move t touches modes[starts[t] : starts[t + 1]]. The last two have all bits set where they are true.
    starts: np.ndarray
    modes: np.ndarray
    needs_hole: np.ndarray
    changes: np.ndarray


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


@lru_cache(maxsize=8)
def _atomic_energies(orbitals: int, interaction: tuple[tuple[String, complex], ...]) -> np.ndarray:
    """Return <a|H_int|a> for each state a of the impurity, whose bit i is the filling of orbital i."""
    strings = Strings.build([string for string, _ in interaction], orbitals)
    coefficients = np.array([coefficient for _, coefficient in interaction])
    states = np.arange(2**orbitals, dtype=np.uint64)[:, None]
    return strings.select(~strings.moves).diagonal(states, coefficients[~strings.moves])


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H = Σ_ij h_ij c†_i c_j + the interaction, which acts on impurity orbitals alone."""

    layout: Layout
    one_body: np.ndarray  # h, (modes, modes), zero between channels
    interaction: Mapping[String, complex]  # strings of impurity orbitals
    scale: float  # a typical energy, to which tolerances refer

    def __getstate__(self) -> dict[str, object]:
        """Return the fields alone. Another rank derives the tables faster than it would receive them."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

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

    @cached_property
    def atomic_energies(self) -> np.ndarray:
        """<a|H_int|a> for each of the `impurity_states` a."""
        return _atomic_energies(self.layout.impurity_modes.size, tuple(self.interaction.items()))

    def diagonal(self, configurations: np.ndarray) -> np.ndarray:
        """Return <s|H|s> for each configuration s."""
        level_energies = sum_over_filled(configurations, self.one_body.diagonal().real)
        return level_energies + self.atomic_energies[impurity_states(self.layout, configurations)]

    @cached_property
    def hops(self) -> list[Hops]:
        """The one-body terms of each channel."""
        tables = []
        earlier = 0
        for modes in self.layout.channels:
            present = np.abs(self.one_body[np.ix_(modes, modes)]) > _ROUNDING * self.scale
            numbers = np.where(present, earlier + present.cumsum().reshape(present.shape) - 1, -1)
            tables.append(Hops(int(modes[0]), mask_of(modes, self.layout.mode_count), numbers))
            earlier += present.sum()
        return tables

    @cached_property
    def scatterings(self) -> Scatterings:
        """The terms of the interaction that move electrons, such as spin flip and pair hopping."""
        strings, _, is_one_body = self.terms
        numbers = np.flatnonzero(strings.moves & ~is_one_body)
        changes = impurity_states(self.layout, strings.flipped[numbers])
        numbers = numbers[np.argsort(changes, kind="stable")]
        chosen = strings.select(numbers)
        return Scatterings(
            starts=np.append(0, np.bincount(changes, minlength=self.atomic_energies.size).cumsum()),
            touched=impurity_states(self.layout, chosen.touched),
            filled=impurity_states(self.layout, chosen.filled),
            flipped=chosen.flipped,
            crossed=chosen.crossed,
            is_negative=chosen.sign < 0,
            terms=numbers,
        )

    @cached_property
    def moves(self) -> Moves:
        """All terms that move electrons."""
        strings = self.terms.strings.select(self.terms.strings.moves)
        levels = self.one_body.diagonal().real
        emptied = strings.flipped & strings.filled
        move, modes = np.divmod(np.flatnonzero(unpack(strings.touched, len(levels))), len(levels))

        def has_mode(masks: np.ndarray) -> np.ndarray:
            return np.uint64(0) - (masks[move, modes // 64] >> (modes % 64).astype(np.uint64) & np.uint64(1))

        return Moves(
            coefficients=self.terms.coefficients[self.terms.strings.moves] * strings.sign,
            flipped=strings.flipped,
            hashes=hasher(strings.flipped.shape[1])(strings.flipped),
            flipped_orbitals=impurity_states(self.layout, strings.flipped),
            level_changes=sum_over_filled(strings.flipped, levels) - 2 * sum_over_filled(emptied, levels),
            starts=np.searchsorted(move, np.arange(len(strings) + 1)).astype(np.uint64),
            modes=modes.astype(np.uint64),
            needs_hole=~has_mode(strings.filled),
            changes=has_mode(strings.flipped),
        )

    def off_diagonal(self, configurations: np.ndarray) -> tuple[np.ndarray, sparse.coo_array]:
        """Return a small set and its neighbours, and the off-diagonal H_st from the set to all these."""
        strings, coefficients, _ = self.terms
        action = strings.select(strings.moves).act(configurations)
        reached, indices = distinct(np.concatenate([configurations, action.target]))
        count = len(configurations)
        values = coefficients[strings.moves][action.string] * action.sign
        return reached, sparse.coo_array(
            (values, (indices[count:], action.source)), shape=(len(reached), count)
        )
