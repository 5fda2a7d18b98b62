"""SCOL's generalised eigenproblem H x = ε S x in the span of the states φ_a = O_a ψ.

S_ab = <φ_a|φ_b> is the Gram matrix, and H_ab = <φ_a|H − E|φ_b>. The states are nearly dependent, so the
problem is solved only in the directions in which S is clearly positive.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..spectra.poles import Poles
from ..support.deadline import check_deadline
from ..support.hermitian import hermitian_part

# Over the largest eigenvalue of the normalised Gram matrix: smaller ones would magnify rounding errors.
_GRAM_CUTOFF = 1e-10
# Standard deviations by which an eigenvalue of a sampled Gram matrix must exceed zero.
_SIGNIFICANCE = 2.0
# The commutator form keeps states whose energy it shifts by less than 1/√200, or 7%, of the energy scale.
_INEXACTNESS_MARGIN = 200.0
# A replica drops a direction whose norm² is below this, where all samples together give 1.
_LEAST_REPLICA_NORM = 0.1


def inexactness(variance: float, scale: float) -> float:
    """Return the least norm² of a state O ψ for which the commutator form holds.

    That form drops <O† O (H − E)>, which can shift the state's energy by √(variance / norm²).
    """
    return _INEXACTNESS_MARGIN * variance / scale**2


def generalised_poles(
    replicas: Sequence[np.ndarray], errors: np.ndarray | None, least_norm: float, probes: np.ndarray
) -> list[Poles]:
    """Return the poles of <probe_i| (z − H + E)⁻¹ |probe_j> for each replica, which is a pair (S, H).

    Each row of `probes` gives a state by its coefficients of the first φ_a. The first replica decides which
    directions are kept: those whose norm² is above `least_norm`, and well above the noise from the standard
    deviations `errors` of S.
    """
    gram, _ = replicas[0]
    if not np.any(gram.diagonal().real > 0):
        return [Poles.empty(len(probes))] * len(replicas)
    basis = _significant_directions(gram, errors, least_norm)
    return [_poles(gram, hamiltonian, basis, probes) for gram, hamiltonian in replicas]


def _significant_directions(gram: np.ndarray, errors: np.ndarray | None, least_norm: float) -> np.ndarray:
    """Return columns X with X† S X = 1, which span the directions in which S is clearly positive."""
    nonzero = np.flatnonzero(gram.diagonal().real > 0)
    norms = np.sqrt(gram.diagonal().real[nonzero] + least_norm)
    eigenvalues, axes = linalg.eigh(gram[np.ix_(nonzero, nonzero)] / np.outer(norms, norms), driver="evd")
    axes = axes / norms[:, None]  # as coefficients of the φ_a themselves

    floor = _GRAM_CUTOFF * eigenvalues[-1] + least_norm * np.sum(np.abs(axes) ** 2, axis=0)
    if errors is not None:
        variances = np.sum((errors[np.ix_(nonzero, nonzero)] / norms) ** 2, axis=1) @ np.abs(axes) ** 2
        floor = floor + _SIGNIFICANCE * np.sqrt(variances)
    keep = eigenvalues > floor
    basis = np.zeros((len(gram), keep.sum()), axes.dtype)
    basis[nonzero] = axes[:, keep] / np.sqrt(eigenvalues[keep])
    return basis


def _poles(gram: np.ndarray, hamiltonian: np.ndarray, basis: np.ndarray, probes: np.ndarray) -> Poles:
    """Solve H x = ε S x within the columns of `basis`. The pole at ε has the vector <probe_i|x>."""
    check_deadline()
    if not basis.size:
        return Poles.empty(len(probes))
    # The basis is orthonormal for the first replica only, so it is made so for this one.
    eigenvalues, axes = linalg.eigh(basis.conj().T @ gram @ basis, driver="evd")
    keep = eigenvalues > _LEAST_REPLICA_NORM
    basis = basis @ axes[:, keep] / np.sqrt(eigenvalues[keep])
    energies, vectors = linalg.eigh(hermitian_part(basis.conj().T @ hamiltonian @ basis), driver="evd")
    return Poles(energies, probes.conj() @ gram[: probes.shape[1]] @ basis @ vectors)
