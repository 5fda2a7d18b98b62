"""The commutator [H, O] of each SCOL operator O, as a sum of strings."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ..algebra.numbered import operator_of, terms_of
from ..algebra.operators import commutator
from ..algebra.strings import String
from ..fock.hamiltonian import Hamiltonian
from ..support.deadline import check_deadline

# Over the energy scale: weaker hoppings are left out, since each would add strings for next to no weight.
_NEGLIGIBLE = 1e-9

Hoppings = Sequence[Sequence[tuple[int, complex]]]  # for each mode k, the pairs (i, h_ik)


def expanded_commutators(h: Hamiltonian, strings: Sequence[String]) -> tuple[list[String], sparse.csr_array]:
    """Return a list of strings S that starts with the given O, and C such that [H, O_b] = Σ_c S_c C_cb."""
    interaction = operator_of(h.interaction_on_modes)
    impurity_modes = set(h.layout.impurity_modes.tolist())
    hoppings = [
        [(int(i), column[i]) for i in np.flatnonzero(np.abs(column) > _NEGLIGIBLE * h.scale)]
        for column in h.one_body.T
    ]
    all_strings = list(strings)
    row_of = {string: row for row, string in enumerate(strings)}
    elements: dict[tuple[int, int], complex] = defaultdict(float)
    for column, string in enumerate(strings):
        check_deadline()
        creators, annihilators = string
        terms = list(_one_body_commutator(string, hoppings))
        if impurity_modes.intersection(creators + annihilators):
            terms += terms_of(commutator(interaction, operator_of({string: 1.0}))).items()
        for term, coefficient in terms:
            if term not in row_of:
                row_of[term] = len(all_strings)
                all_strings.append(term)
            elements[row_of[term], column] += coefficient
    rows, columns = np.array(list(elements), int).reshape(-1, 2).T
    shape = (len(all_strings), len(strings))
    return all_strings, sparse.csr_array((list(elements.values()), (rows, columns)), shape=shape)


def _one_body_commutator(string: String, hoppings: Hoppings) -> Iterator[tuple[String, complex]]:
    """Yield the terms of [Σ h_ij c†_i c_j, string], each with its coefficient.

    One operator at a time is replaced: c†_k → Σ_i h_ik c†_i, and c_k → −Σ_i h*_ik c_i.
    """
    creators, annihilators = string
    for moved, sign, hopping in _with_one_moved(creators, hoppings, descending=False):
        yield (moved, annihilators), sign * hopping
    for moved, sign, hopping in _with_one_moved(annihilators, hoppings, descending=True):
        yield (creators, moved), -sign * np.conj(hopping)


def _with_one_moved(
    modes: tuple[int, ...], hoppings: Hoppings, descending: bool
) -> Iterator[tuple[tuple[int, ...], int, complex]]:
    """For each hop of one of the modes, yield the new modes in order, the sign of sorting them, and h_ik."""
    for position, mode in enumerate(modes):
        for target, hopping in hoppings[mode]:
            if target == mode or target not in modes:  # Pauli's principle
                moved = (*modes[:position], target, *modes[position + 1 :])
                ordered = tuple(sorted(moved, reverse=descending))
                yield ordered, _parity([ordered.index(m) for m in moved]), hopping


def _parity(permutation: list[int]) -> int:
    """Return +1 for an even permutation and −1 for an odd one."""
    inversions = sum(earlier > later for earlier, later in itertools.combinations(permutation, 2))
    return -1 if inversions % 2 else 1
