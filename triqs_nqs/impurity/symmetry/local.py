"""All that a rotation of the impurity orbitals acts on."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...algebra.charges import Charges
from ...algebra.strings import String, members
from ...support.hermitian import conjugate_transpose
from .many_body import rotated
from .matrices import NOISE, condensed, real_if_possible


@dataclass(frozen=True, eq=False)
class Local:
    """The Hamiltonian as the impurity sees it, in units of the energy scale."""

    one_body: np.ndarray  # the levels, then matrices that span the values of Δ
    interaction: sparse.coo_array  # as in many_body.py

    @classmethod
    def of(cls, one_body: np.ndarray, terms: Mapping[String, complex]) -> "Local":
        """`terms` must be in normal order."""
        sets = np.array([[sum(1 << i for i in side) for side in string] for string in terms], int)
        values, shape = np.array(list(terms.values()), complex), (1 << one_body.shape[1],) * 2
        return cls(one_body, _without_noise(sparse.coo_array((values, sets.reshape(-1, 2).T), shape=shape)))

    @property
    def size(self) -> int:
        return self.one_body.shape[1]

    @property
    def is_real(self) -> bool:
        return np.isrealobj(real_if_possible(np.append(self.one_body, self.interaction.data), 1))

    @cached_property
    def sides(self) -> tuple[np.ndarray, np.ndarray]:
        """[t, i] says whether term t creates in orbital i; and the same for annihilating."""
        return members(self.interaction.row, self.size), members(self.interaction.col, self.size)

    def terms(self, scale: float) -> dict[String, complex]:
        values = real_if_possible(self.interaction.data, 1) * scale
        return {
            (tuple(np.flatnonzero(created).tolist()), tuple(np.flatnonzero(removed)[::-1].tolist())): x
            for created, removed, x in zip(*self.sides, values.tolist(), strict=True)
        }

    def in_basis(self, basis: np.ndarray) -> "Local":
        """With the columns of `basis` as the orbitals."""
        interaction = _without_noise(rotated(self.interaction, conjugate_transpose(basis)))
        return Local(conjugate_transpose(basis) @ self.one_body @ basis, interaction)

    def conjugate(self) -> "Local":
        return Local(self.one_body.conj(), self.interaction.conj())

    def equals(self, other: "Local") -> bool:
        return bool(
            np.abs(self.one_body - other.one_body).max() <= NOISE
            and np.abs((self.interaction - other.interaction).data).max(initial=0) <= NOISE
        )

    @cached_property
    def two_body(self) -> np.ndarray:
        """The antisymmetric U of ¼ Σ U_ijkl c†_i c†_j c_l c_k."""
        own = self.sides[0].sum(axis=1) == 2
        tensor = np.zeros((self.size,) * 4, complex)
        (i, j), (k, m) = (np.nonzero(side[own])[1].reshape(-1, 2).T for side in self.sides)
        tensor[i, j, k, m] = self.interaction.data[own]
        tensor -= tensor.swapaxes(0, 1)
        return tensor - tensor.swapaxes(2, 3)

    @cached_property
    def invariants(self) -> np.ndarray:
        """One-body matrices with which every symmetry commutes: those given, and low orders of Σ."""
        u = self.two_body / (self.size * max(1, np.abs(self.two_body).max()))
        densities = np.concatenate([[np.eye(self.size)], self.one_body / max(1, np.abs(self.one_body).max())])
        mean_fields = np.tensordot(densities, u, axes=([1, 2], [3, 1]))
        flat = u.reshape(self.size, -1)
        return condensed(np.concatenate([self.one_body, mean_fields, [flat @ conjugate_transpose(flat)]]))

    @cached_property
    def charges(self) -> Charges:
        """Among the functions of the single orbitals' occupations, each counted with its bath."""
        linked = np.abs(self.one_body).max(axis=0) > NOISE
        labels, units = connected_components(linked, directed=False)[1], np.eye(self.size, dtype=int)
        hops = units - units[np.unique(labels, return_index=True)[1][labels]]
        return Charges.left_by(np.vstack([hops, self.sides[0] - self.sides[1]]))

    @cached_property
    def channels(self) -> list[np.ndarray]:
        """Orbitals joined by hopping, or between which the interaction can move a single electron."""
        sectors = [self.charges.sector(one_electron) for one_electron in np.eye(self.size, dtype=int)]
        return [np.flatnonzero([own == sector for own in sectors]) for sector in dict.fromkeys(sectors)]


def _without_noise(matrix: sparse.coo_array) -> sparse.coo_array:
    keep = np.abs(matrix.data) > NOISE
    return sparse.coo_array((matrix.data[keep], (matrix.row[keep], matrix.col[keep])), shape=matrix.shape)
