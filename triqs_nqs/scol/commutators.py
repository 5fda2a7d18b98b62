"""[H, O] for each SCOL operator, as a sum of strings."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ..algebra.numbered import operator_of, terms_of
from ..algebra.operators import commutator
from ..algebra.strings import String
from ..fock.hamiltonian import Hamiltonian

_NEGLIGIBLE = 1e-9  # over the energy scale


def expanded_commutators(h: Hamiltonian, strings: Sequence[String]) -> tuple[list[String], sparse.csr_array]:
    """A longer list of strings S, which starts with the given O, and C with [H, O_b] = Σ_c S_c C_cb."""
    interaction = operator_of(h.interaction_on_modes)
    local = set(h.layout.impurity.tolist())
    hops = [
        [(int(i), column[i]) for i in np.flatnonzero(np.abs(column) > _NEGLIGIBLE * h.scale)]
        for column in h.one_body.T
    ]
    listed, index = list(strings), {string: row for row, string in enumerate(strings)}
    entries: dict[tuple[int, int], complex] = defaultdict(float)
    for column, string in enumerate(strings):
        terms = list(_hopped(string, hops))
        if local.intersection(string[0] + string[1]):
            terms += terms_of(commutator(interaction, operator_of({string: 1.0}))).items()
        for term, x in terms:
            if index.setdefault(term, len(listed)) == len(listed):
                listed.append(term)
            entries[index[term], column] += x
    places = tuple(np.array(list(entries), int).reshape(-1, 2).T)
    return listed, sparse.csr_array((list(entries.values()), places), shape=(len(listed), len(strings)))


def _hopped(
    string: String, hops: Sequence[Sequence[tuple[int, complex]]]
) -> Iterator[tuple[String, complex]]:
    """The commutator with the one-body terms: c†_k → Σ_i h_ik c†_i, and c_k → −Σ_i h*_ik c_i."""
    for side, modes in enumerate(string):
        for place, mode in enumerate(modes):
            for target, x in hops[mode]:
                if target == mode or target not in modes:
                    moved = (*modes[:place], target, *modes[place + 1 :])
                    ordered = tuple(sorted(moved, reverse=bool(side)))
                    sign = _parity([ordered.index(own) for own in moved])
                    yield (
                        ((string[0], ordered), -sign * np.conj(x))
                        if side
                        else ((ordered, string[1]), sign * x)
                    )


def _parity(order: list[int]) -> int:
    return -1 if sum(a > b for k, a in enumerate(order) for b in order[k + 1 :]) % 2 else 1
