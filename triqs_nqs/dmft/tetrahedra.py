"""The density of states of a tight-binding model, by linear interpolation in simplices of the k mesh."""

import itertools

import numpy as np

from ..support.compilation import kernel
from .hoppings import Hoppings
from .lattice import Band

_BINS = 800


def mean_band(hoppings: Hoppings, points: int) -> Band:
    """One orbital with the mean density of states of all, from `points` k points per direction."""
    energies = np.linalg.eigvalsh(hoppings.on_mesh(points))
    axes, size = range(hoppings.dimension), len(hoppings.levels)
    step = np.ptp(energies) / _BINS
    edges = energies.min() + step * np.arange(-1, _BINS + 2)  # an empty bin at each end
    states = np.zeros(edges.size - 1)
    for order in itertools.permutations(axes):  # each path along the edges of a cell spans one simplex
        corners = itertools.accumulate(order, lambda e, axis: np.roll(e, -1, axis), initial=energies)
        _add_states(np.sort(np.stack([e.ravel() for e in corners], axis=1)), edges, states)
    mesh = (edges[1:] + edges[:-1]) / 2
    rough = Band.tabulated(mesh, states)
    # Interpolation narrows the bands. Restoring the exact mean and variance undoes most of that error.
    centre = np.trace(hoppings.levels).real / size
    variance = (np.trace(hoppings.weight).real + np.var(np.linalg.eigvalsh(hoppings.levels)) * size) / size
    return Band.tabulated(centre + (mesh - rough.centre) * np.sqrt(variance / rough.weight[0, 0]), states)


@kernel(error_model="numpy")
def _add_states(simplices: np.ndarray, edges: np.ndarray, states: np.ndarray) -> None:
    """Add to each bin its share of each simplex, which is a row of rising corner energies."""
    corners = simplices.shape[1]
    below = np.empty(corners)
    for e in simplices:
        edge, counted = np.searchsorted(edges, e[0], side="right"), 0.0
        while edges[edge] < e[-1]:
            # The share below x follows from those of two faces, by the recurrence of B-splines.
            x = edges[edge]
            for i in range(corners):
                below[i] = e[i] <= x
            for span in range(1, corners):
                for i in range(corners - span):
                    if e[i] <= x < e[i + span]:
                        share = (x - e[i]) / (e[i + span] - e[i])
                        below[i] = share * below[i] + (1 - share) * below[i + 1]
            states[edge - 1] += below[0] - counted
            edge, counted = edge + 1, below[0]
        states[edge - 1] += 1 - counted
