"""The impurity's many-body density matrix: expectation values, and its average over symmetries.

Bit i of a row or column is the filling of orbital i; states have their creators in rising order.
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from ..algebra.strings import String
from ..fock.strings import Strings
from ..impurity.impurity import Impurity
from ..impurity.symmetry.many_body import permuted, rotated

_ROUNDING = 1e-15  # smaller elements of a one-body density count as zero
_ONE_WORD = 64  # modes: a row number of the density matrix is read as a configuration of one word


def expectation(density_matrix: sparse.csr_array, terms: Mapping[String, complex]) -> complex:
    """Return tr(ρ O) = Σ_st ρ_st <t|O|s> for the operator O = Σ coefficient × string."""
    states = np.flatnonzero(np.bincount(density_matrix.indices)).astype(np.uint64)
    action = Strings.build(list(terms), _ONE_WORD).act(states[:, None])
    if not action.sign.size:
        return 0j
    rows = states[action.source].astype(int)
    columns = action.target[:, 0].astype(int)
    coefficients = np.array(list(terms.values()))[action.string]
    return complex(np.sum(coefficients * action.sign * density_matrix[rows, columns]))


def one_body_density(density_matrix: sparse.csr_array, orbitals: np.ndarray) -> np.ndarray:
    """Return the matrix n_ij = <c†_j c_i> of the given orbitals. It is real if ρ is."""
    rows = [[expectation(density_matrix, {((j,), (i,)): 1.0}) for j in orbitals] for i in orbitals]
    return np.array(rows) if np.iscomplexobj(density_matrix.data) else np.array(rows).real


def half_filled_hartree(interaction: Mapping[String, complex], size: int) -> np.ndarray:
    """Return the Hartree–Fock term m of a two-body interaction, for the one-body density ½ × identity."""
    hartree = np.zeros((size, size), np.result_type(float, *interaction.values()))
    for ((a, b), (c, d)), coefficient in interaction.items():
        for i, j, k, m, sign in ((a, d, b, c, 1), (b, c, a, d, 1), (a, c, b, d, -1), (b, d, a, c, -1)):
            hartree[i, j] += sign * coefficient * (k == m) / 2
    return hartree


def averaged_over_symmetries(density_matrix: sparse.csr_array, impurity: Impurity) -> sparse.csr_array:
    """Return the mean of P ρ P† over the permutations P of equivalent channels.

    The permutations that first move one channel represent the cosets of those that leave it in place, so a
    mean over each such family, last channel first, is the mean over the group.
    """
    mean = density_matrix
    for family in reversed(impurity.permutations.cosets):
        total = mean  # the identity, which the family does not list
        for permutation in family:
            total = total + permuted(mean, *permutation)
        mean = total / (len(family) + 1)
    return sparse.csr_array(mean if np.iscomplexobj(density_matrix.data) else mean.real)


def in_given_orbitals(density_matrix: sparse.csr_array, impurity: Impurity) -> sparse.csr_array:
    """Rotate ρ from the working basis to the user's orbitals, and give its one-body density every symmetry.

    A truncated state breaks the symmetries that are no permutations. Removing the asymmetric one-body part
    leaves the trace and the expectation value of every symmetric operator as they are.
    """
    basis = impurity.basis
    size = len(basis)
    density = one_body_density(density_matrix, np.arange(size))
    correction = basis @ (impurity.average(density) - density) @ basis.conj().T
    if not np.array_equal(basis, np.eye(size)):
        density_matrix = sparse.csr_array(rotated(density_matrix, basis))
    density_matrix = density_matrix + _with_one_body_density(correction)
    return sparse.csr_array(density_matrix.real) if impurity.given_as_real else density_matrix


def _with_one_body_density(density: np.ndarray) -> sparse.csr_array:
    """Return X = Σ_ij n_ij c†_i c_j / 2^(N − 2) for a traceless matrix n of N orbitals.

    It has tr X = 0 and tr(X c†_j c_i) = n_ij, so adding it to ρ adds n to the one-body density.
    """
    size = len(density)
    dimension = 1 << size
    rows, columns = np.nonzero(np.abs(density) > _ROUNDING)
    strings: list[String] = [((i,), (j,)) for i, j in zip(rows.tolist(), columns.tolist(), strict=True)]
    action = Strings.build(strings, _ONE_WORD).act(np.arange(dimension, dtype=np.uint64)[:, None])
    values = density[rows, columns][action.string] * action.sign / 2.0 ** (size - 2)
    targets = action.target[:, 0].astype(int)
    return sparse.csr_array((values, (targets, action.source)), shape=(dimension, dimension))
