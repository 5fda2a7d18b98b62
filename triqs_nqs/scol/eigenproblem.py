"""SCOL's generalised eigenproblem, H Ψ = E G Ψ, in the span of the states O_a ψ."""

import numpy as np
from scipy import linalg, sparse

from ..spectra.poles import Poles

# Directions in which the normalised states are this close to dependent are dropped.
_GRAM_CUTOFF = 1e-10


def projected_poles(matrix: sparse.csr_array, states: sparse.csc_array, probes: np.ndarray) -> Poles:
    """The poles of <probe_i| (z − matrix)⁻¹ |probe_j>, with the matrix projected on the columns of `states`.

    H_ab is <O_a† H O_b> itself. The commutator form would assume that ψ is an exact eigenstate.
    """
    norms = np.sqrt(abs(states).power(2).sum(axis=0))
    if not norms.any():
        return Poles.empty(len(probes))
    states = states[:, norms > 0] @ sparse.diags_array(1 / norms[norms > 0])
    bras = states.conj().T
    overlaps, axes = linalg.eigh((bras @ states).toarray(), driver="evd")
    keep = overlaps > _GRAM_CUTOFF * overlaps[-1]
    basis = axes[:, keep] / np.sqrt(overlaps[keep])
    energies, vectors = linalg.eigh(basis.conj().T @ ((bras @ (matrix @ states)) @ basis), driver="evd")
    return Poles(energies, (probes.conj() @ states) @ basis @ vectors)
