"""SCOL's generalised eigenproblem, H Ψ = E G Ψ, in the span of the states O_a ψ."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..spectra.poles import Poles
from ..support.hermitian import hermitian_part

# Directions in which the normalised states are this close to dependent are dropped.
_GRAM_CUTOFF = 1e-10
_SIGNIFICANCE = 2.0
_RESIDUALS = 200.0


def inexactness(variance: float, scale: float) -> float:
    """The least norm² of a state O ψ for which the commutator form holds.

    That form drops <O† O (H − E)>, which can shift the state's energy by √(variance / norm²).
    """
    return _RESIDUALS * variance / scale**2


def noisy_poles(
    replicas: Sequence[np.ndarray], errors: np.ndarray | None, least_norm: float, probes: np.ndarray
) -> list[Poles]:
    """The poles of <probe_i| (z − H)⁻¹ |probe_j> for each pair of Gram and Hamiltonian matrices.

    `probes` are rows of coefficients of the first operators. The first pair decides which directions are
    kept: those whose norm² is above `least_norm`, and well above the noise from the Gram matrix's `errors`.
    """
    gram = replicas[0][0]
    live = np.flatnonzero(gram.diagonal().real > 0)
    if not live.size:
        return [Poles.empty(len(probes))] * len(replicas)
    norms = np.sqrt(gram.diagonal().real[live] + least_norm)
    overlaps, axes = linalg.eigh(gram[np.ix_(live, live)] / np.outer(norms, norms), driver="evd")
    axes = axes / norms[:, None]
    floor = _GRAM_CUTOFF * overlaps[-1] + least_norm * np.sum(np.abs(axes) ** 2, axis=0)
    if errors is not None:
        noise = np.sum((errors[np.ix_(live, live)] / norms) ** 2, axis=1) @ np.abs(axes) ** 2
        floor = floor + _SIGNIFICANCE * np.sqrt(noise)
    keep = overlaps > floor
    basis = np.zeros((len(gram), keep.sum()), axes.dtype)
    basis[live] = axes[:, keep] / np.sqrt(overlaps[keep])
    return [_poles(gram, matrix, basis, probes) for gram, matrix in replicas]


def _poles(gram: np.ndarray, matrix: np.ndarray, basis: np.ndarray, probes: np.ndarray) -> Poles:
    if not basis.size:
        return Poles.empty(len(probes))
    overlaps, axes = linalg.eigh(basis.conj().T @ gram @ basis, driver="evd")
    basis = basis @ axes[:, overlaps > 0.1] / np.sqrt(overlaps[overlaps > 0.1])
    energies, vectors = linalg.eigh(hermitian_part(basis.conj().T @ matrix @ basis), driver="evd")
    return Poles(energies, probes.conj() @ gram[: probes.shape[1]] @ basis @ vectors)
