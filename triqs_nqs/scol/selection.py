"""Choosing the configurations of a branch by what they contribute to a correlator, or to Σ.

Each is stationary in a response y = (z − H)⁻¹ A† ψ: it is exact in any space that holds y, and a
configuration left out costs about |y_s|² times its energy. Strings give every excitation the same number of
configurations; selecting by y gives most to the excitations that matter.
"""

from typing import NamedTuple

import numpy as np

from ..fock.hamiltonian import Hamiltonian
from ..fock.lanczos import Krylov
from ..spectra.poles import Poles
from ..spectra.self_energy import SelfEnergy
from ..support.hermitian import conjugate_transpose

_FREQUENCIES = np.geomspace(4e-3, 0.5, 4)  # over the energy scale: from a Kondo scale to the Hubbard bands
_DIRECTION = np.exp(1j * np.pi / 4)  # of z: between the imaginary axis and the real one, to serve both
_LEAST_SLOPE = 1e-3  # of Σ, so that orbitals that hardly interact get no huge weight
# Over the energy scale: added to a configuration's energy, which says little where it is small.
_SMALLEST_GAP = 0.03
_COMPONENTS = 4  # of the responses at all frequencies that are kept, per orbital
_NO_WORTH = 1e-15  # relative to the largest
# Terms of H y are dropped below this fraction of the least useful y that is in the set already.
_THRESHOLD = 0.15


class Goal(NamedTuple):
    """The responses y = (z − H)⁻¹ Σ_i A_i† x_i ψ that the configurations are selected for."""

    z: np.ndarray  # in the upper half-plane; the branch of the adjoints uses −z*
    combinations: np.ndarray  # x, (2, n_z, sources, responses): at z, and at −z*
    weights: np.ndarray  # (n_z,): one over the size of the function whose error is to be small

    @classmethod
    def for_correlator(cls, known: Poles, scale: float) -> "Goal":
        """C(z) is stationary in the response to each source."""
        z = scale * _FREQUENCIES * _DIRECTION
        each_source = np.broadcast_to(np.eye(known.size), (2, z.size, known.size, known.size))
        return cls(z, each_source, 1 / (np.linalg.norm(known(z), axis=(1, 2)) + np.finfo(float).tiny))

    @classmethod
    def for_self_energy(cls, known: SelfEnergy, scale: float) -> "Goal":
        """For the sources (d†, f†). Σ(z) is stationary in the response to f† − d† Σ(z)."""
        z = scale * _FREQUENCIES * _DIRECTION
        sigma = np.array([known(z), known(-z.conj())])
        unit = np.broadcast_to(np.eye(sigma.shape[-1]), sigma.shape)
        dynamic = known.poles(1j * scale * _FREQUENCIES)
        sizes = (
            np.linalg.norm(dynamic - conjugate_transpose(dynamic), axis=(1, 2)) / 2
            + _LEAST_SLOPE * scale * _FREQUENCIES
        )
        return cls(z, np.concatenate([-sigma, unit], axis=2), 1 / sizes)

    def response(self, krylov: Krylov, adds: bool) -> np.ndarray:
        """Columns whose squares sum to those of the weighted responses, nearly."""
        combinations = self.combinations[0] if adds else self.combinations[1].conj()
        count = combinations.shape[2]
        overlaps = krylov.poles.vectors.conj().T @ combinations
        columns = overlaps / (self.z[:, None] - krylov.poles.energies)[:, :, None]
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
