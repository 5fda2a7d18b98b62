"""The density of states of a tight-binding model, by linear interpolation in simplices of the k mesh."""

import itertools

import numpy as np

from ..support.compilation import kernel
from .hoppings import Hoppings
from .lattice import Band

_BINS = 800  # of the density of states, across all bands


def mean_band(hoppings: Hoppings, points: int) -> Band:
    """Return one orbital with the mean density of states of all, from `points` k points per direction."""
    energies = np.linalg.eigvalsh(hoppings.on_mesh(points))
    axes = range(hoppings.dimension)
    size = len(hoppings.levels)
    step = np.ptp(energies) / _BINS
    edges = energies.min() + step * np.arange(-1, _BINS + 2)  # an empty bin at each end
    states = np.zeros(edges.size - 1)
    for order in itertools.permutations(axes):  # each path along the edges of a cell spans one simplex
        corners = [energies]
        for axis in order:
            corners.append(np.roll(corners[-1], -1, axis))
        simplices = np.stack([corner.ravel() for corner in corners], axis=1)
        simplices.sort()
        _add_states(simplices, edges, states)
    mesh = (edges[1:] + edges[:-1]) / 2
    rough = Band.tabulated(mesh, states)
    # Interpolation narrows the bands. Restoring the exact mean and variance undoes most of that error.
    centre = np.trace(hoppings.levels).real / size
    variance = (np.trace(hoppings.weight).real + np.var(np.linalg.eigvalsh(hoppings.levels)) * size) / size
    stretch = np.sqrt(variance / rough.weight[0, 0])
    return Band.tabulated(centre + (mesh - rough.centre) * stretch, states)


@kernel(error_model="numpy")
def _add_states(simplices: np.ndarray, edges: np.ndarray, states: np.ndarray) -> None:
    """Add to each bin its share of each simplex, which is a row of rising corner energies."""
    corners = simplices.shape[1]
    below = np.empty(corners)
    for energies in simplices:
        edge = np.searchsorted(edges, energies[0], side="right")
        counted = 0.0  # the share of this simplex that lower bins have got
        while edges[edge] < energies[-1]:
            # The share below x follows from those of two faces, by the recurrence of B-splines.
            x = edges[edge]
            for i in range(corners):
                below[i] = 1.0 if energies[i] <= x else 0.0
            for span in range(1, corners):
                for i in range(corners - span):
                    if energies[i] <= x < energies[i + span]:
                        share = (x - energies[i]) / (energies[i + span] - energies[i])
                        below[i] = share * below[i] + (1 - share) * below[i + 1]
            states[edge - 1] += below[0] - counted
            counted = below[0]
            edge += 1
        states[edge - 1] += 1 - counted
