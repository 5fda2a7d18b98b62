"""A causal function close to a sum of poles whose residues may have either sign."""

from typing import NamedTuple

import numpy as np

from .poles import Poles

# An eigenvalue of a residue below this fraction of the largest residue is rounding error, of either sign.
_ROUNDING = 1e-13


class _Cluster(NamedTuple):
    """Neighbouring poles that are merged into one."""

    lowest_energy: float
    highest_energy: float
    first_moment: float  # Σ_k e_k tr R_k
    residue: np.ndarray  # Σ_k R_k

    def merged_with(self, above: "_Cluster") -> "_Cluster":
        """Return the union with the next cluster up in energy."""
        return _Cluster(
            lowest_energy=self.lowest_energy,
            highest_energy=above.highest_energy,
            first_moment=self.first_moment + above.first_moment,
            residue=self.residue + above.residue,
        )


def merged_until_causal(energies: np.ndarray, residues: np.ndarray) -> Poles:
    """Make Σ_k R_k / (z − e_k) causal, by merging each pole of negative weight with its nearest neighbour.

    `energies` must rise, and `residues` holds one Hermitian matrix for each. The total weight is kept if it
    is positive. A merged pole lies at Σ e_k tr R_k / Σ tr R_k, clipped to the range of its parts.
    """
    noise = _ROUNDING * np.abs(residues).max(initial=0)
    traces = np.trace(residues, axis1=1, axis2=2).real
    clusters = [
        _Cluster(lowest_energy=energy, highest_energy=energy, first_moment=energy * trace, residue=residue)
        for energy, trace, residue in zip(energies, traces, residues, strict=True)
    ]
    if not clusters:
        return Poles.empty(residues.shape[1])

    place = 0  # all clusters before it are causal
    while len(clusters) > 1 and place < len(clusters):
        is_causal = np.linalg.eigvalsh(clusters[place].residue)[0] >= -noise
        if is_causal:
            place += 1
            continue
        if _nearest_is_below(clusters, place):
            place -= 1
        above = clusters.pop(place + 1)
        clusters[place] = clusters[place].merged_with(above)
    return _poles_of(clusters, noise)


def _nearest_is_below(clusters: list[_Cluster], place: int) -> bool:
    """Tell whether the cluster at `place` is nearer to its lower neighbour than to its upper one."""
    if place == 0:
        return False
    if place == len(clusters) - 1:
        return True
    gap_below = clusters[place].lowest_energy - clusters[place - 1].highest_energy
    gap_above = clusters[place + 1].lowest_energy - clusters[place].highest_energy
    return gap_below < gap_above


def _poles_of(clusters: list[_Cluster], noise: float) -> Poles:
    """Return one pole for each eigenvalue above `noise` of each cluster's residue."""
    lowest = np.array([cluster.lowest_energy for cluster in clusters])
    highest = np.array([cluster.highest_energy for cluster in clusters])
    first_moments = np.array([cluster.first_moment for cluster in clusters])
    weights, eigenvectors = np.linalg.eigh(np.array([cluster.residue for cluster in clusters]))
    pole, direction = np.nonzero(weights > noise)
    mean_energies = first_moments[pole] / weights.sum(axis=1)[pole]
    vectors = eigenvectors[pole, :, direction].T * np.sqrt(weights[pole, direction])
    return Poles(np.clip(mean_energies, lowest[pole], highest[pole]), vectors)
