"""The terms of the Hamiltonian on which a rotation of the impurity orbitals acts: levels, Δ and h_int."""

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
    interaction: sparse.coo_array  # the M of Σ M_AB c†_A c_B, between sets of orbitals as in many_body.py

    @classmethod
    def of(cls, one_body: np.ndarray, terms: Mapping[String, complex]) -> "Local":
        """Build it from the one-body matrices and the interaction's `terms`, which are in normal order."""
        masks = np.array([[sum(1 << i for i in side) for side in string] for string in terms], int)
        created, annihilated = masks.reshape(-1, 2).T
        values = np.array(list(terms.values()), complex)
        states = 1 << one_body.shape[1]
        interaction = sparse.coo_array((values, (created, annihilated)), shape=(states, states))
        return cls(one_body, _without_noise(interaction))

    @property
    def size(self) -> int:
        """The number of spin-orbitals."""
        return self.one_body.shape[1]

    @property
    def is_real(self) -> bool:
        """Whether all coefficients are real, up to noise."""
        return np.isrealobj(real_if_possible(np.append(self.one_body, self.interaction.data), 1))

    @cached_property
    def sides(self) -> tuple[np.ndarray, np.ndarray]:
        """Two arrays [t, i] of 0 and 1: whether term t creates in orbital i, and whether it annihilates."""
        return members(self.interaction.row, self.size), members(self.interaction.col, self.size)

    @property
    def moves(self) -> np.ndarray:
        """[t, i] is the change that term t of the interaction makes to the occupation of orbital i."""
        created, annihilated = self.sides
        return created - annihilated

    def terms(self, scale: float) -> dict[String, complex]:
        """Return the coefficient of each normal-ordered string of the interaction, times `scale`."""
        values = real_if_possible(self.interaction.data, 1) * scale
        terms = {}
        for created, annihilated, value in zip(*self.sides, values.tolist(), strict=True):
            creators = tuple(np.flatnonzero(created).tolist())
            annihilators = tuple(np.flatnonzero(annihilated)[::-1].tolist())
            terms[creators, annihilators] = value
        return terms

    def in_basis(self, basis: np.ndarray) -> "Local":
        """Return the same Hamiltonian with the columns of the unitary `basis` as its orbitals."""
        interaction = _without_noise(rotated(self.interaction, conjugate_transpose(basis)))
        return Local(conjugate_transpose(basis) @ self.one_body @ basis, interaction)

    def conjugate(self) -> "Local":
        """Return the Hamiltonian with the complex conjugate of every coefficient."""
        return Local(self.one_body.conj(), self.interaction.conj())

    def equals(self, other: "Local") -> bool:
        """Tell whether all coefficients agree up to noise."""
        return bool(
            np.abs(self.one_body - other.one_body).max() <= NOISE
            and np.abs((self.interaction - other.interaction).data).max(initial=0) <= NOISE
        )

    @cached_property
    def two_body(self) -> np.ndarray:
        """The antisymmetric U of ¼ Σ U_ijkl c†_i c†_j c_l c_k. Terms with more operators are left out."""
        created, annihilated = self.sides
        is_two_body = created.sum(axis=1) == 2
        i, j = np.nonzero(created[is_two_body])[1].reshape(-1, 2).T
        k, m = np.nonzero(annihilated[is_two_body])[1].reshape(-1, 2).T
        tensor = np.zeros((self.size,) * 4, complex)
        tensor[i, j, k, m] = self.interaction.data[is_two_body]
        tensor -= tensor.swapaxes(0, 1)
        return tensor - tensor.swapaxes(2, 3)

    @cached_property
    def invariants(self) -> np.ndarray:
        """One-body matrices with which every symmetry commutes.

        They span the levels and Δ, the mean fields Σ_jl U_ijkl ρ_lj with each of these and the identity as
        ρ, and the second order Σ_jkl U_ijkl U*_mjkl.
        """
        u = self.two_body / (self.size * max(1, np.abs(self.two_body).max()))
        densities = np.concatenate([[np.eye(self.size)], self.one_body / max(1, np.abs(self.one_body).max())])
        mean_fields = np.tensordot(densities, u, axes=([1, 2], [3, 1]))
        by_first_index = u.reshape(self.size, -1)
        second_order = by_first_index @ conjugate_transpose(by_first_index)
        return condensed(np.concatenate([self.one_body, mean_fields, [second_order]]))

    @cached_property
    def charges(self) -> Charges:
        """The conserved functions of the single orbitals' occupations, each counted with its bath."""
        is_linked = np.abs(self.one_body).max(axis=0) > NOISE
        _, cluster_of = connected_components(is_linked, directed=False)
        _, first_of_cluster = np.unique(cluster_of, return_index=True)
        one_electron = np.eye(self.size, dtype=int)
        hops = one_electron - one_electron[first_of_cluster[cluster_of]]
        return Charges.left_by(np.vstack([hops, self.moves]))

    @cached_property
    def channels(self) -> list[np.ndarray]:
        """The sets of orbitals that hopping joins, or between which the interaction can move one electron."""
        orbitals_by_sector: dict[tuple[int, ...], list[int]] = {}
        for orbital, one_electron in enumerate(np.eye(self.size, dtype=int)):
            orbitals_by_sector.setdefault(self.charges.sector(one_electron), []).append(orbital)
        return [np.array(orbitals) for orbitals in orbitals_by_sector.values()]


def _without_noise(matrix: sparse.coo_array) -> sparse.coo_array:
    """Return the matrix without the elements that are no larger than the noise."""
    keep = np.abs(matrix.data) > NOISE
    return sparse.coo_array((matrix.data[keep], (matrix.row[keep], matrix.col[keep])), shape=matrix.shape)
