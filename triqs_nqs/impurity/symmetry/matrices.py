"""Linear algebra on sets of Hermitian one-body matrices, which are stacked along the first axis."""

import numpy as np

from ...support.hermitian import conjugate_transpose, hermitian_part

# Couplings and differences this much smaller than the energy scale are noise, as from a fit or a k sum.
# Dropping them keeps them from growing over DMFT iterations.
NOISE = 1e-6
# This many random sums stand for a whole set of matrices: two generic ones generate its algebra.
_SUMS = 4
# Closer eigenvalues are degenerate. The margin over the noise keeps a multiplet that it splits together.
_DEGENERATE = 100 * NOISE


def packed(matrices: np.ndarray) -> np.ndarray:
    """Return Hermitian matrices M as the real vectors Re M + Im M, which have the same inner products."""
    return (matrices.real + matrices.imag).reshape(*matrices.shape[:-2], matrices.shape[-1] ** 2)


def unpacked(vectors: np.ndarray) -> np.ndarray:
    """Return the Hermitian matrices of these real vectors. This is the inverse of `packed`."""
    size = round(np.sqrt(vectors.shape[-1]))
    return hermitian_part((1 + 1j) * vectors.reshape(*vectors.shape[:-1], size, size))


def real_if_possible(array: np.ndarray, scale: float) -> np.ndarray:
    """Return the real part if the imaginary part is noise next to `scale`, or else the array itself."""
    return array.real.copy() if np.abs(array.imag).max(initial=0) <= NOISE * scale else array


def condensed(matrices: np.ndarray) -> np.ndarray:
    """Return at most n² matrices with the same span, and the same sum of squares of every element."""
    triangle = np.linalg.qr(packed(matrices), mode="r")
    _, singular_values, axes = np.linalg.svd(triangle, full_matrices=False)
    return unpacked((singular_values[:, None] * axes)[singular_values > NOISE / 10])


def random_sum(matrices: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a sum of the matrices with real, normally distributed coefficients."""
    return np.tensordot(rng.normal(size=len(matrices)), matrices, axes=1)


def null_space(matrix: np.ndarray) -> np.ndarray:
    """Return orthonormal rows v with matrix @ v = 0 up to noise. The matrix must not be wider than tall."""
    _, singular_values, axes = np.linalg.svd(np.linalg.qr(matrix, mode="r"))
    return axes[singular_values < NOISE].conj()


def intertwiners(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of the X with left[k] X = X right[k] for all k."""
    identity = np.eye(left.shape[1])
    weights = np.random.default_rng(0).normal(size=(_SUMS, len(left))) / _SUMS
    left_sums = np.tensordot(weights, left, axes=1)
    right_sums = np.tensordot(weights, right, axes=1)
    equations = [
        np.kron(a, identity) - np.kron(identity, b.T) for a, b in zip(left_sums, right_sums, strict=True)
    ]
    return null_space(np.vstack(equations)).reshape(-1, *identity.shape)


def commutant(matrices: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of the Hermitian matrices that commute with all of these."""
    basis = intertwiners(matrices, matrices)
    parts = packed(hermitian_part(np.concatenate([basis, 1j * basis])))
    _, _, axes = np.linalg.svd(parts, full_matrices=False)
    return unpacked(axes[: len(basis)])


def projected(matrix: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return Σ_a B_a tr(B_a† M), the projection of the matrix M on the orthonormal `basis` B."""
    coefficients = np.tensordot(basis.conj(), matrix, axes=2)
    return np.tensordot(coefficients, basis, axes=1)


def generic_diagonal(size: int) -> np.ndarray:
    """Return a diagonal matrix with rising entries between which no simple relation holds."""
    return np.diag(np.sqrt(np.arange(size) + np.pi / 10))


def eigenspaces(matrix: np.ndarray) -> list[np.ndarray]:
    """Return the eigenspaces of a Hermitian matrix of order one, each as orthonormal columns."""
    values, vectors = np.linalg.eigh(real_if_possible(matrix, 1e-6))  # drops no more than rounding error
    return np.split(vectors, np.flatnonzero(np.diff(values) > _DEGENERATE) + 1, axis=1)


def irreducible_spaces(matrices: np.ndarray) -> list[np.ndarray]:
    """Return the smallest spaces that none of the matrices connect, each as orthonormal columns.

    They are eigenspaces of matrices that commute with all. Where there is a choice, they follow the axes.
    """
    size = matrices.shape[1]
    commuting = commutant(matrices)
    spaces = eigenspaces(projected(generic_diagonal(size), commuting))
    if len(spaces) == 1 and len(commuting) > 1:  # the diagonal happens to be blind to the split
        spaces = eigenspaces(random_sum(commuting, np.random.default_rng(0)))
    if len(spaces) == 1:
        return [np.eye(size)]
    irreducible = []
    for space in spaces:
        restricted = conjugate_transpose(space) @ matrices @ space
        irreducible += [space @ part for part in irreducible_spaces(restricted)]
    return irreducible


def isotypic_spaces(matrices: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Return the irreducible spaces with equivalent ones joined, which involves no choice.

    They are the eigenspaces of Σ_a X_a R X_a, with X_a the commutant's basis and R a random element of it.
    """
    commuting = commutant(matrices)
    return eigenspaces(np.sum(commuting @ random_sum(commuting, rng) @ commuting, axis=0))


def nearest_unitary(matrix: np.ndarray) -> np.ndarray:
    """Return the unitary factor of the matrix's polar decomposition."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def random_unitary(size: int, rng: np.random.Generator) -> np.ndarray:
    """Return a unitary matrix drawn from the Haar measure."""
    return nearest_unitary(rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size)))


def exp_i(hermitian: np.ndarray) -> np.ndarray:
    """Return the unitary exp(iX) of a Hermitian matrix X."""
    values, vectors = np.linalg.eigh(hermitian)
    return (vectors * np.exp(1j * values)) @ conjugate_transpose(vectors)
