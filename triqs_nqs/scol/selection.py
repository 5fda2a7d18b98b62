"""Choosing the configurations of a branch by what they contribute to Σ.

Σ(z) is stationary in the response y = (z − H)⁻¹ (f† − d† Σ(z)) ψ: it is exact in any space that holds y, and
a configuration left out costs about |y_s|² times its energy. Strings give every excitation the same number
of configurations; selecting by y gives most to the excitations that Σ sees.
"""

from typing import NamedTuple

import numpy as np

from ..fock.hamiltonian import Hamiltonian
from .lanczos import Krylov

# Over the energy scale: added to a configuration's energy, which says little where it is small.
_SMALLEST_GAP = 0.03
_COMPONENTS = 4  # of the responses at all frequencies that are kept, per orbital
_NO_WORTH = 1e-15  # relative to the largest
# Terms of H y are dropped below this fraction of the least useful y that is in the set already.
_THRESHOLD = 0.15


class Goal(NamedTuple):
    """The best known Σ at some frequencies in the upper half-plane, and the size of the set to be chosen."""

    z: np.ndarray  # for particles; holes use −z*
    sigma: np.ndarray  # (2, n_z, n, n): at z, and at −z*
    weights: np.ndarray  # (n_z,): one over the size of Σ's dynamic part
    size: int

    def response(self, krylov: Krylov, adds: bool) -> np.ndarray:
        """Columns whose squares sum to those of the weighted responses, nearly."""
        sigma = self.sigma[0] if adds else self.sigma[1].conj()
        count = sigma.shape[1]
        d, f = np.split(krylov.poles.vectors.conj().T, 2, axis=1)
        columns = (f - d @ sigma) / (self.z[:, None] - krylov.poles.energies)[:, :, None]
        columns = np.hstack(list(columns * np.sqrt(self.weights)[:, None, None]))
        if not np.iscomplexobj(krylov.rotation):
            columns = np.hstack([columns.real, columns.imag])
        axes, lengths, _ = np.linalg.svd(columns, full_matrices=False)
        return krylov.expanded((axes * lengths)[:, : _COMPONENTS * count])


def reselected(
    h: Hamiltonian, origin: float, configurations: np.ndarray, response: np.ndarray, kept: int, size: int
) -> np.ndarray:
    """The first `kept` configurations, and the `size` most useful among the others and their neighbours."""

    def gaps(some: np.ndarray) -> np.ndarray:
        return np.abs(h.diagonal(some) - origin) + _SMALLEST_GAP * h.scale

    inside = np.sum(np.abs(response) ** 2, axis=1) * gaps(configurations)
    if not inside.any():
        return configurations
    # The worth of the k-th configuration falls about as 1/k².
    rank = min(size, len(inside)) // 2
    expected = np.partition(inside, -rank - 1)[-rank - 1] * ((rank + 1) / size) ** 2
    threshold = _THRESHOLD * np.sqrt(expected * h.scale)
    outside, coupling = h.leakage(configurations, response, threshold)
    worth = np.concatenate([inside[kept:], np.sum(np.abs(coupling) ** 2, axis=1) / gaps(outside)])
    best = np.flatnonzero(worth > _NO_WORTH * inside.max())
    if best.size > size:
        best = np.sort(best[np.argpartition(-worth[best], size)[:size]])
    return np.concatenate([configurations[:kept], np.concatenate([configurations[kept:], outside])[best]])
