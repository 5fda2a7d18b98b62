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

_ROUNDING = 1e-15


def expectation(density_matrix: sparse.csr_array, terms: Mapping[String, complex]) -> complex:
    """tr(ρ O) for O = Σ coefficient × string."""
    states = np.unique(density_matrix.indices).astype(np.uint64)
    action = Strings.build(list(terms), 64).act(states[:, None])
    if not action.sign.size:
        return 0j
    elements = density_matrix[states[action.source].astype(int), action.target[:, 0].astype(int)]
    return complex(np.sum(np.array(list(terms.values()))[action.string] * action.sign * elements))


def one_body_density(density_matrix: sparse.csr_array, orbitals: np.ndarray) -> np.ndarray:
    """[i, j] = <c†_j c_i>."""
    rows = [[expectation(density_matrix, {((j,), (i,)): 1.0}) for j in orbitals] for i in orbitals]
    return np.array(rows) if np.iscomplexobj(density_matrix.data) else np.array(rows).real


def averaged_over_symmetries(density_matrix: sparse.csr_array, impurity: Impurity) -> sparse.csr_array:
    """The mean over the permutations of equivalent channels.

    The permutations that first move one channel represent the cosets of those that leave it in place, so a
    mean over each such family, last channel first, is the mean over the group.
    """
    mean = density_matrix
    for family in reversed(impurity.permutations.cosets):
        mean = sum((permuted(mean, *permutation) for permutation in family), start=mean) / (len(family) + 1)
    return sparse.csr_array(mean if np.iscomplexobj(density_matrix.data) else mean.real)


def in_given_orbitals(density_matrix: sparse.csr_array, impurity: Impurity) -> sparse.csr_array:
    """Rotated back from the working basis, with a one-body density that has every symmetry.

    A truncated state breaks the symmetries that are no permutations. Removing the asymmetric one-body part
    leaves the trace and the expectation value of every symmetric operator as they are.
    """
    basis, size = impurity.basis, len(impurity.basis)
    density = one_body_density(density_matrix, np.arange(size))
    defect = basis @ (impurity.average(density) - density) @ basis.conj().T
    if not np.array_equal(basis, np.eye(size)):
        density_matrix = sparse.csr_array(rotated(density_matrix, basis))
    density_matrix = density_matrix + _with_one_body_density(defect)
    return sparse.csr_array(density_matrix.real) if impurity.given_as_real else density_matrix


def _with_one_body_density(density: np.ndarray) -> sparse.csr_array:
    """The one-body operator that, read as a density matrix, has this traceless one-body density."""
    size, (rows, columns) = len(density), np.nonzero(np.abs(density) > _ROUNDING)
    strings: list[String] = [((i,), (j,)) for i, j in zip(rows.tolist(), columns.tolist(), strict=True)]
    action = Strings.build(strings, 64).act(np.arange(1 << size, dtype=np.uint64)[:, None])
    values = density[rows, columns][action.string] * action.sign / 2.0 ** (size - 2)
    places = action.target[:, 0].astype(int), action.source
    return sparse.csr_array((values, places), shape=(1 << size,) * 2)
