"""The impurity's many-body density matrix: expectation values, and its average over symmetries.

Bit i of a row or column is the filling of orbital i; states have their creators in rising order.
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from ..fock.strings import String, Strings
from ..impurity import Impurity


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


def symmetrised(density_matrix: sparse.csr_array, impurity: Impurity) -> sparse.csr_array:
    """The mean over the permutations of equivalent channels.

    The generators that first move one channel represent the cosets of those that leave it in place, so a
    mean over each such family, last channel first, is the mean over the group.
    """
    for channel in reversed(range(len(impurity.channels))):
        family = [p for p in impurity.symmetries if np.argmax(np.array(p) != range(len(p))) == channel]
        unitaries = [_unitary(permutation, impurity) for permutation in family]
        images = [unitary @ density_matrix @ unitary.T for unitary in unitaries]
        density_matrix = sum(images, start=density_matrix) / (len(images) + 1)
    return sparse.csr_array(density_matrix)


def _unitary(permutation: tuple[int, ...], impurity: Impurity) -> sparse.csr_array:
    size = len(impurity.levels)
    image = np.empty(size, int)
    for channel, target in enumerate(permutation):
        image[impurity.channels[channel].orbitals] = impurity.channels[target].orbitals
    states = np.arange(1 << size)
    filled = (states[:, None] >> np.arange(size)) & 1
    swaps = np.sum(filled * (filled @ np.triu(image[:, None] > image)), axis=1)
    return sparse.csr_array(((-1.0) ** swaps, (filled @ (1 << image), states)))
