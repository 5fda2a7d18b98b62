"""What a network is trained for: the lowest eigenstates, or the responses to some sources.

Either is a small linear problem for one cell or one embedding, while all the others are held fixed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..fock.davidson import improved_eigenpairs
from .bases import principal

SMALLEST_GAP = 0.05  # over the energy scale: keeps first-order amplitudes and preconditioners finite
# Iterations for a cell, and for an embedding, which is cheap. Converging either is wasted while the others
# still change.
_EIGEN_ITERATIONS = (4, 12)
_RESPONSE_ITERATIONS = (1, 3)
_COMPONENT_CUTOFF = 300  # over the cutoff; a lighter component has no hidden state above it
_ALWAYS_KEPT = 0.03  # the weight of a component; the sources alone have more
_MOST_COMPONENTS = 6  # of the residuals, for each source
_DEPENDENT = 100  # over the rounding: a unit vector with a smaller square outside the basis adds nothing


class Problem(NamedTuple):
    """H without its constant, and the sources, in an orthonormal basis. Vectors are rows."""

    times: Callable[[np.ndarray], np.ndarray]
    diagonal: np.ndarray
    sources: np.ndarray


class Objective(Protocol):
    energy: float  # of the ground state, without the constant of H

    def improved(self, problem: Problem, guess: np.ndarray, cutoff: float, is_cheap: bool) -> np.ndarray:
        """Return better states. Weights below `cutoff` in them are going to be dropped."""


@dataclass
class Lowest:
    """As many of the lowest eigenstates as the guess has. `energy` is their mean."""

    scale: float
    energy: float

    def improved(self, problem: Problem, guess: np.ndarray, cutoff: float, is_cheap: bool) -> np.ndarray:
        tolerance, gap = self.scale * np.sqrt(cutoff), SMALLEST_GAP * self.scale
        iterations = _EIGEN_ITERATIONS[is_cheap]
        found = improved_eigenpairs(problem.times, problem.diagonal, guess.T, tolerance, gap, iterations)
        self.energy = float(found.energies.mean())
        return np.ascontiguousarray(found.vectors.T)


@dataclass
class Responses:
    """The states y = (z − H + E)⁻¹ Σ_i x_i A_i†ψ, for several z and x, as their principal components.

    Each x is scaled so that a weight lost from y is about the relative error that it causes.
    """

    scale: float
    energy: float
    z: np.ndarray
    combinations: np.ndarray  # x, (sources, len(z))

    def improved(self, problem: Problem, guess: np.ndarray, cutoff: float, is_cheap: bool) -> np.ndarray:
        """Solve within the span of the guess and the sources, and add the preconditioned residuals to it."""
        least = min(_COMPONENT_CUTOFF * cutoff, _ALWAYS_KEPT)
        iterations = _RESPONSE_ITERATIONS[is_cheap]
        # These two hold most of the memory of a sweep. Their rounding is far below any useful cutoff.
        single = np.complex64 if np.iscomplexobj(guess) else np.float32
        capacity = len(problem.sources) + len(guess) + iterations * _MOST_COMPONENTS * len(problem.sources)
        basis, images = np.empty((2, capacity, problem.diagonal.size), guess.dtype if is_cheap else single)
        used = 0
        more = np.concatenate([problem.sources, guess], dtype=basis.dtype)
        for iterations_left in reversed(range(1 + iterations)):
            for vector in _orthonormal(more, basis[:used]):
                basis[used], images[used] = vector, problem.times(vector) - self.energy * vector
                used += 1
            h = (basis[:used].conj() @ images[:used].T).astype(guess.dtype)
            energies, rotation = np.linalg.eigh(h)
            overlaps = rotation.conj().T @ (basis[:used].conj() @ problem.sources.T.astype(basis.dtype))
            responses = rotation @ (overlaps @ self.combinations / (self.z - energies[:, None]))
            if not iterations_left:
                break
            # The basis holds the sources, so the residuals are the parts of H y outside it.
            squares = images[:used].conj() @ images[:used].T - h.conj().T @ h
            weighted = _columns(responses / (np.abs(self.z) + self.scale), guess.dtype)
            weights, axes = np.linalg.eigh(weighted.conj().T @ squares @ weighted)
            chosen = (weighted @ axes[:, weights > least][:, -_MOST_COMPONENTS * len(problem.sources) :]).T
            if not chosen.size:
                break
            more = chosen.astype(basis.dtype) @ images[:used]
            more -= (chosen @ h.T).astype(basis.dtype) @ basis[:used]
            more /= np.maximum(problem.diagonal - self.energy, 0) + 2 * SMALLEST_GAP * self.scale
        del images, more
        weights, axes = principal(_columns(responses, guess.dtype), least)
        return np.asarray(
            ((axes * np.sqrt(weights)).T.astype(basis.dtype) @ basis[:used]).astype(guess.dtype)
        )


def _columns(responses: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Split complex columns into their two parts if H is real, so that the arithmetic stays real."""
    return responses if dtype.kind == "c" else np.hstack([responses.real, responses.imag])


def _orthonormal(vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return orthonormal rows for what the vectors add to the basis. The vectors are overwritten."""
    vectors /= np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), np.finfo(vectors.dtype).tiny)
    least = _DEPENDENT * np.finfo(vectors.dtype).eps
    for _ in range(2):  # the second pass removes the rounding of the first
        if len(basis):
            vectors -= (vectors @ basis.conj().T) @ basis
        weights, axes = np.linalg.eigh(vectors.conj() @ vectors.T)
        vectors = (axes[:, weights > least] / np.sqrt(weights[weights > least])).T @ vectors
    return vectors
