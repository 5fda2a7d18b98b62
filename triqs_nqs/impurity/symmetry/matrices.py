"""Linear algebra on sets of Hermitian one-body matrices, which are stacked along the first axis."""

import numpy as np

from ...support.hermitian import conjugate_transpose, hermitian_part

# Couplings and differences this much smaller than the energy scale are noise, as from a fit or a k sum.
# Dropping them keeps them from growing over DMFT iterations.
NOISE = 1e-6
# This many random sums stand for a whole set of matrices: two generic ones generate its algebra.
_SUMS = 4


def packed(matrices: np.ndarray) -> np.ndarray:
    """Hermitian matrices as real vectors, with the same inner products."""
    return (matrices.real + matrices.imag).reshape(*matrices.shape[:-2], matrices.shape[-1] ** 2)


def unpacked(vectors: np.ndarray) -> np.ndarray:
    size = round(np.sqrt(vectors.shape[-1]))
    return hermitian_part((1 + 1j) * vectors.reshape(*vectors.shape[:-1], size, size))


def real_if_possible(array: np.ndarray, scale: float) -> np.ndarray:
    return array.real.copy() if np.abs(array.imag).max(initial=0) <= NOISE * scale else array


def condensed(matrices: np.ndarray) -> np.ndarray:
    """At most n² matrices with the same span and the same sum of squares of every element."""
    _, sizes, axes = np.linalg.svd(np.linalg.qr(packed(matrices), mode="r"), full_matrices=False)
    return unpacked((sizes[:, None] * axes)[sizes > NOISE / 10])


def random_sum(matrices: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.tensordot(rng.normal(size=len(matrices)), matrices, axes=1)


def null_space(matrix: np.ndarray) -> np.ndarray:
    """Orthonormal rows v with matrix @ v = 0 up to noise. The matrix must not be wide."""
    _, sizes, axes = np.linalg.svd(np.linalg.qr(matrix, mode="r"))
    return axes[sizes < NOISE].conj()


def intertwiners(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the X with left[k] X = X right[k] for all k."""
    one = np.eye(left.shape[1])
    weights = np.random.default_rng(0).normal(size=(_SUMS, len(left))) / _SUMS
    sums = zip(np.tensordot(weights, left, axes=1), np.tensordot(weights, right, axes=1), strict=True)
    equations = np.vstack([np.kron(a, one) - np.kron(one, b.T) for a, b in sums])
    return null_space(equations).reshape(-1, *one.shape)


def commutant(matrices: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the Hermitian matrices that commute with all of these."""
    basis = intertwiners(matrices, matrices)
    parts = packed(hermitian_part(np.concatenate([basis, 1j * basis])))
    return unpacked(np.linalg.svd(parts, full_matrices=False)[2][: len(basis)])


def projected(matrix: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return np.tensordot(np.tensordot(basis.conj(), matrix, axes=2), basis, axes=1)


def generic_diagonal(size: int) -> np.ndarray:
    """Rising entries between which no simple relation holds."""
    return np.diag(np.sqrt(np.arange(size) + np.pi / 10))


def eigenspaces(matrix: np.ndarray) -> list[np.ndarray]:
    """Each as orthonormal columns, for a matrix of order one."""
    values, vectors = np.linalg.eigh(real_if_possible(matrix, 1e-6))
    return np.split(vectors, np.flatnonzero(np.diff(values) > 100 * NOISE) + 1, axis=1)


def irreducible_spaces(matrices: np.ndarray) -> list[np.ndarray]:
    """The smallest spaces that none of the matrices connect; along the axes, where there is a choice."""
    free = commutant(matrices)
    spaces = eigenspaces(projected(generic_diagonal(matrices.shape[1]), free))
    if len(spaces) == 1 and len(free) > 1:  # the diagonal happens to be blind to the split
        spaces = eigenspaces(random_sum(free, np.random.default_rng(0)))
    if len(spaces) == 1:
        return [np.eye(matrices.shape[1])]
    return [
        own @ part for own in spaces for part in irreducible_spaces(conjugate_transpose(own) @ matrices @ own)
    ]


def isotypic_spaces(matrices: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """The irreducible spaces, with equivalent ones joined: these involve no choice."""
    free = commutant(matrices)
    return eigenspaces(np.sum(free @ random_sum(free, rng) @ free, axis=0))


def nearest_unitary(matrix: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def random_unitary(size: int, rng: np.random.Generator) -> np.ndarray:
    return nearest_unitary(rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size)))


def exp_i(hermitian: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(hermitian)
    return (vectors * np.exp(1j * values)) @ conjugate_transpose(vectors)
