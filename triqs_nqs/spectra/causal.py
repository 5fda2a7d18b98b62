"""The causal function nearest to a sum of poles whose residues may have either sign."""

import numpy as np

from .poles import Poles

_ROUNDING = 1e-13  # of the largest residue


def merged_until_causal(energies: np.ndarray, residues: np.ndarray) -> Poles:
    """Each negative residue joins its nearest neighbour, until all are positive. The total weight is kept.

    `energies` must rise. A merged pole lies at the mean energy of its parts, as far as that is between them.
    """
    noise = _ROUNDING * np.abs(residues).max(initial=0)
    traces = np.trace(residues, axis1=1, axis2=2).real
    groups = [
        (e, e, e * trace, residue) for e, trace, residue in zip(energies, traces, residues, strict=True)
    ]
    place = 0
    while place < len(groups) > 1:
        if np.linalg.eigvalsh(groups[place][3])[0] >= -noise:
            place += 1
            continue
        below = groups[place][0] - groups[place - 1][1] if place else np.inf
        above = groups[place + 1][0] - groups[place][1] if place + 1 < len(groups) else np.inf
        place -= below < above
        left, right = groups[place : place + 2]
        groups[place : place + 2] = [(left[0], right[1], left[2] + right[2], left[3] + right[3])]
    if not groups:
        return Poles.empty(residues.shape[1])
    lowest, highest, moments, merged = map(np.array, zip(*groups, strict=True))
    weights, axes = np.linalg.eigh(merged)
    pole, direction = np.nonzero(weights > noise)
    centres = np.clip(moments[pole] / weights.sum(axis=1)[pole], lowest[pole], highest[pole])
    return Poles(centres, axes[pole, :, direction].T * np.sqrt(weights[pole, direction]))
