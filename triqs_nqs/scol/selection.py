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
# |Im Σ(iω)| counts as at least this times ω, so that orbitals that hardly interact get no huge weight.
_LEAST_SLOPE = 1e-3
# Over the energy scale: added to a configuration's excitation energy, which says little where it is small.
_SMALLEST_GAP = 0.03
# The responses at all frequencies are compressed to this many principal components for each source or
# orbital, since H is applied to every one.
_COMPONENTS = 4
_NO_WORTH = 1e-15  # over the largest worth in the set: a configuration with less is rounding
# Contributions to H y are dropped below this fraction of the coupling that a configuration needs to be kept.
_THRESHOLD = 0.15


class Goal(NamedTuple):
    """The responses y = (z − H)⁻¹ Σ_i A_i† x_i ψ that the configurations are selected for."""

    z: np.ndarray  # in the upper half-plane; the branch of the adjoints uses −z*
    combinations: np.ndarray  # x, (2, n_z, sources, responses): at z, and at −z*
    weights: np.ndarray  # (n_z,): one over the size of the function whose error is to be small

    @classmethod
    def for_correlator(cls, known: Poles, scale: float) -> "Goal":
        """Return the goal for C(z), which is stationary in the response to each source.

        `known` is C so far. Each frequency has the weight 1/|C(z)|.
        """
        z = scale * _FREQUENCIES * _DIRECTION
        each_source = np.broadcast_to(np.eye(known.size), (2, z.size, known.size, known.size))
        sizes = np.linalg.norm(known(z), axis=(1, 2)) + np.finfo(float).tiny
        return cls(z, each_source, 1 / sizes)

    @classmethod
    def for_self_energy(cls, known: SelfEnergy, scale: float) -> "Goal":
        """Return the goal for Σ(z), which is stationary in the response to f† − d† Σ(z).

        The sources are (d†, f†), and `known` is Σ so far. Each frequency has the weight 1/|Im Σ(i|z|)|.
        """
        z = scale * _FREQUENCIES * _DIRECTION
        sigma = np.array([known(z), known(-z.conj())])
        identity = np.broadcast_to(np.eye(sigma.shape[-1]), sigma.shape)
        dynamic = known.poles(1j * scale * _FREQUENCIES)
        imaginary_part = np.linalg.norm(dynamic - conjugate_transpose(dynamic), axis=(1, 2)) / 2
        sizes = imaginary_part + _LEAST_SLOPE * scale * _FREQUENCIES
        return cls(z, np.concatenate([-sigma, identity], axis=2), 1 / sizes)

    def response(self, krylov: Krylov, adds: bool) -> np.ndarray:
        """Return a few columns r_k on the configurations s, with Σ_k |r_sk|² ≈ Σ_y weight × |y_s|².

        The responses are formed among the poles p of the Lanczos run, as y_p = Σ_i v*_ip x_i / (z − ε_p).
        Only their principal components are expanded on the configurations.
        """
        at_z, at_mirrored_z = self.combinations
        combinations = at_z if adds else at_mirrored_z.conj()
        count = combinations.shape[2]
        overlaps = krylov.poles.vectors.conj().T @ combinations
        responses = overlaps / (self.z[:, None] - krylov.poles.energies)[:, :, None]  # (n_z, poles, count)
        columns = np.hstack(list(responses * np.sqrt(self.weights)[:, None, None]))
        if not np.iscomplexobj(krylov.rotation):  # a real Hamiltonian keeps to real arithmetic
            columns = np.hstack([columns.real, columns.imag])
        axes, lengths, _ = np.linalg.svd(columns, full_matrices=False)
        return krylov.expanded((axes * lengths)[:, : _COMPONENTS * count])


def reselected(
    h: Hamiltonian, origin: float, configurations: np.ndarray, response: np.ndarray, kept: int, size: int
) -> np.ndarray:
    """Return the first `kept` configurations, and the `size` most useful of the others and the neighbours.

    With δ_s = |H_ss − origin|, a configuration of the set is worth |y_s|² δ_s. For a neighbour, perturbation
    theory gives |y_s| = |(H y)_s| / δ_s, so it is worth |(H y)_s|² / δ_s. Both are summed over the columns y
    of `response`.
    """

    def gaps(some: np.ndarray) -> np.ndarray:
        return np.abs(h.diagonal(some) - origin) + _SMALLEST_GAP * h.scale

    worth_inside = np.sum(np.abs(response) ** 2, axis=1) * gaps(configurations)
    if not worth_inside.any():
        return configurations
    threshold = _THRESHOLD * np.sqrt(_worth_of_last(worth_inside, size) * h.scale)
    outside, coupling = h.couplings_to_outside(configurations, response, threshold)
    worth = np.concatenate([worth_inside[kept:], np.sum(np.abs(coupling) ** 2, axis=1) / gaps(outside)])

    best = np.flatnonzero(worth > _NO_WORTH * worth_inside.max())
    if best.size > size:
        best = np.sort(best[np.argpartition(-worth[best], size)[:size]])
    chosen = np.concatenate([configurations[kept:], outside])[best]
    return np.concatenate([configurations[:kept], chosen])


def _worth_of_last(worth: np.ndarray, size: int) -> float:
    """Extrapolate to the worth of the last of `size` configurations, taking the k-th to fall as 1/k²."""
    rank = min(size, len(worth)) // 2 + 1
    return float(np.partition(worth, -rank)[-rank] * (rank / size) ** 2)
