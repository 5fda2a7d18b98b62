"""Choosing the states that an index keeps: those that carry weight, and some that may come to carry it."""

import math
from collections.abc import Sequence

import numpy as np

_NOISE = 1e-14  # over the largest weight: a Gram matrix resolves no smaller ones
_RESERVED = 0.15  # new directions in a sector, over those that it keeps


def principal(matrix: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues of M M† above `least` in falling order, and their eigenvectors as columns.

    They come from the smaller Gram matrix, which is several times faster than a singular value decomposition.
    The light vectors are then not quite orthogonal.
    """
    is_tall = matrix.shape[0] > matrix.shape[1]
    gram = matrix.conj().T @ matrix if is_tall else matrix @ matrix.conj().T
    if gram.trace().real <= least:
        return np.zeros(0), matrix[:, :0]
    weights, vectors = np.linalg.eigh(gram)
    kept = np.flatnonzero(weights > max(least, _NOISE * weights[-1]))[::-1]
    weights, vectors = weights[kept], vectors[:, kept]
    return weights, matrix @ (vectors / np.sqrt(weights)) if is_tall else vectors


def heaviest(
    matrices: Sequence[np.ndarray], least: float, most: float, reserved: Sequence[int] | None = None
) -> list[np.ndarray]:
    """Return the `principal` vectors of each matrix that are among the `most` heaviest of all.

    Matrix i keeps reserved[i] of them in any case.
    """
    found = [principal(matrix, least) for matrix in matrices]
    weights = np.sort(np.concatenate([np.zeros(0), *(weights for weights, _ in found)]))[::-1]
    limit = weights[int(most)] if most < weights.size else 0
    return [
        vectors[:, : max(np.count_nonzero(weights > limit), own)]
        for (weights, vectors), own in zip(found, reserved or [0] * len(found), strict=True)
    ]


def outside(basis: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return the part of the vectors that is orthogonal to the basis."""
    return np.asarray(vectors - basis @ (basis.conj().T @ vectors))


def enriched(
    kept: Sequence[np.ndarray], offers: Sequence[np.ndarray], least: float, most: float
) -> list[np.ndarray]:
    """Return orthonormal bases of the `kept` vectors and of the `heaviest` new directions among the `offers`.

    Each sector that has weight gets some. Otherwise large offers to sectors that the state cannot enter would
    take all the room, sweep after sweep.
    """
    reserved = [math.ceil(_RESERVED * basis.shape[1]) for basis in kept]
    rests = [outside(basis, offered) for basis, offered in zip(kept, offers, strict=True)]
    joined = map(np.hstack, zip(kept, heaviest(rests, least, most, reserved), strict=True))
    return [np.linalg.qr(vectors).Q if vectors.size else vectors for vectors in joined]


def side_by_side(stack: np.ndarray) -> np.ndarray:
    """Join the matrices of several states, so that the weights of the result are the sums of theirs."""
    return stack.transpose(1, 0, 2).reshape(stack.shape[1], len(stack) * stack.shape[2])


def probes(stack: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return at most `count` random combinations of the rows, which have the same weights on average."""
    return (
        stack
        if len(stack) <= count
        else rng.choice([-1.0, 1.0], (count, len(stack))) @ stack / np.sqrt(count)
    )
