"""Functions that format 1 of the Solver's archive stored on a DLR mesh, without its cutoff and accuracy.

Those two are round numbers in practice, and only the right pair gives a mesh on which the data make sense.
"""

import bisect
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from ...problem.problem import Problem
from ...support.hermitian import conjugate_transpose
from .library import block_gf, green_functions, points_of

# The candidates. The likeliest cutoffs come first, and the accuracies are in the order of growing meshes.
_CUTOFFS = [first * unit for first in (1, 2, 5, 3, 4, 1.5, 6, 8, 2.5, 1.2) for unit in (10, 1, 100)]
_ACCURACIES = [10.0**-digits for digits in range(4, 16)]
_AGREEMENT = 1e-4  # relative; one wrong frequency misses by far more


def recovered(
    name: str, kind: str, arrays: Mapping[str, np.ndarray], usual_mesh: Any, problem: Problem | None
) -> Any:
    """Return the function on the mesh that it had or else, with a warning, on `usual_mesh`.

    `kind` names the class of the lost mesh. `problem` is given if this function was its Weiss field, which
    can then be rebuilt on any mesh. Any other function is zero on the usual mesh.
    """
    size = len(next(iter(arrays.values())))
    candidates = _dlr_meshes(usual_mesh.beta, size) if kind == "MeshDLRImFreq" else ()
    for mesh, is_symmetric in candidates:
        if problem is not None:
            fits = _agree(_weiss_field(problem, points_of(mesh)), arrays)
        else:  # on symmetric frequencies, any data look Hermitian
            fits = not is_symmetric and _is_hermitian(block_gf(mesh, arrays), mesh.beta)
        if fits:
            return block_gf(mesh, arrays)
    remedy = "It is zero" if problem is None else "It was rebuilt from the stored bath, on the usual mesh"
    warnings.warn(
        f"{name} was stored on a {kind} whose parameters were not saved, and could not be found. {remedy}; "
        f"its values are in the archive under functions/{name}/data.",
        stacklevel=2,
    )
    if problem is not None:
        return block_gf(usual_mesh, _weiss_field(problem, points_of(usual_mesh)))
    zeros = {block: np.zeros((len(usual_mesh), *values.shape[1:])) for block, values in arrays.items()}
    return block_gf(usual_mesh, zeros)


def _dlr_meshes(beta: float, size: int) -> Iterator[tuple[Any, bool]]:
    """Yield the candidate meshes with `size` points, and for each whether its frequencies are symmetric."""
    for is_symmetric in (False, True):
        for cutoff in _CUTOFFS:
            mesh_of = _meshes_by_accuracy(beta, float(cutoff), is_symmetric)
            place = bisect.bisect_left(_ACCURACIES, size, key=lambda accuracy: len(mesh_of(accuracy)))
            if place == len(_ACCURACIES):
                continue
            mesh = mesh_of(_ACCURACIES[place])
            if len(mesh) == size:
                yield mesh, is_symmetric


def _meshes_by_accuracy(beta: float, cutoff: float, is_symmetric: bool) -> Callable[[float], Any]:
    """Return the map from an accuracy to its DLR mesh, which builds each mesh only once."""
    kind = green_functions().MeshDLRImFreq
    return cache(lambda accuracy: kind(beta, "Fermion", cutoff, accuracy, is_symmetric))


def _weiss_field(problem: Problem, z: np.ndarray) -> dict[str, np.ndarray]:
    """Return G0 = (z − h_loc0 − Δ(z))⁻¹ by block."""
    return {
        block: np.linalg.inv(np.multiply.outer(z, np.eye(len(levels))) - levels - problem.delta[block](z))
        for block, levels in problem.h_loc0.items()
    }


def _is_hermitian(function: Any, beta: float) -> bool:
    """Return whether the DLR expansion has G(τ) = G(τ)†, which nothing in the expansion enforces."""
    expansions = {block: green_functions().make_gf_dlr(g) for block, g in function}
    in_time = {
        block: np.array([g(tau) for tau in np.linspace(0, beta, 9)]) for block, g in expansions.items()
    }
    return _agree({block: conjugate_transpose(values) for block, values in in_time.items()}, in_time)


def _agree(first: Mapping[str, np.ndarray], second: Mapping[str, np.ndarray]) -> bool:
    return all(np.abs(first[block] - x).max() <= _AGREEMENT * np.abs(x).max() for block, x in second.items())
