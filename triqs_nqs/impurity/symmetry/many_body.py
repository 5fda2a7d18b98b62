"""Rotations of the orbitals, applied to sparse matrices whose rows and columns are sets of orbitals.

Bit i of an index says whether orbital i is in the set, and c†_A has its creators in rising order. Such a
matrix can hold a density matrix Σ M_AB |A><B| or an interaction Σ M_AB c†_A c_B: both rotate alike.
"""

from functools import cache, reduce

import numpy as np
from scipy import sparse

from ...algebra.strings import members

_ROUNDING = 1e-15


def rotated(matrix: sparse.sparray, unitary: np.ndarray) -> sparse.coo_array:
    """With every c†_i replaced by Σ_j c†_j unitary[j, i]. The matrix must conserve charge."""
    given, size = sparse.coo_array(matrix), len(unitary)
    if not given.nnz:
        return given
    counts = members(given.row, size).sum(axis=1)
    parts = []
    for count in np.unique(counts):
        own = counts == count
        used, places = np.unique(np.append(given.row[own], given.col[own]), return_inverse=True)
        block = np.zeros((used.size, used.size), given.dtype)
        block[tuple(places.reshape(2, -1))] = given.data[own]
        minors, sets = _minors(unitary, _orbitals(used, size)), _sets(size, count)
        reached = minors.any(axis=1)
        image = minors[reached] @ block @ minors[reached].conj().T
        rows, columns = np.nonzero(np.abs(image) > _ROUNDING * np.abs(block).max())
        parts.append((image[rows, columns], sets[reached][rows], sets[reached][columns]))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return sparse.coo_array((values, (rows, columns)), shape=given.shape)


def permuted(matrix: sparse.sparray, images: np.ndarray, phases: np.ndarray) -> sparse.coo_array:
    """The same, but faster, for c†_i → phases[i] c†_images[i]."""
    given = sparse.coo_array(matrix)
    used, places = np.unique(np.append(given.row, given.col), return_inverse=True)
    filled = members(used, len(images))
    swaps = np.sum(filled * (filled @ np.triu(images[:, None] > images)), axis=1)
    factors = (-1.0) ** swaps * np.where(filled, phases, 1).prod(axis=1)
    targets, (rows, columns) = filled @ (1 << images), places.reshape(2, -1)
    values = factors[rows] * given.data * factors[columns].conj()
    return sparse.coo_array((values, (targets[rows], targets[columns])), shape=given.shape)


@cache
def _sets(size: int, count: int) -> np.ndarray:
    return np.flatnonzero(members(np.arange(1 << size), size).sum(axis=1) == count)


def _orbitals(sets: np.ndarray, size: int) -> np.ndarray:
    """One rising row for each of these equally large sets."""
    return np.nonzero(members(sets, size))[1].reshape(sets.size, -1)


def _minors(unitary: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """[A, k] = det unitary[A, columns[k]] for all sets A, by Laplace's expansion."""
    size, minors = len(unitary), np.ones((1, len(columns)))
    for count, column in enumerate(columns.T[::-1], start=1):
        sets, smaller, entries = _sets(size, count), _sets(size, count - 1), unitary[:, column]
        terms = (
            (-1) ** place * entries[row] * minors[np.searchsorted(smaller, sets ^ (1 << row))]
            for place, row in enumerate(_orbitals(sets, size).T)
        )
        minors = reduce(np.add, terms)
    return minors
