"""The arguments of `solve`, checked before any work, and the same on every rank."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from ..impurity.impurity import Impurity, split_interaction
from ..impurity.symmetry.matrices import NOISE
from ..problem.problem import Problem
from ..support import limits
from ..support.errors import InputError, frequency_mesh, real_number, whole_number
from ..support.team import on_every_rank
from .ground_states import method_for
from .options import Options
from .result import Result


@dataclass(frozen=True, kw_only=True)
class Request:
    problem: Problem
    impurity: Impurity
    omega: np.ndarray | None
    ground_state: str | Callable[[Any], Any]
    options: Options
    seed: int
    max_time: float | None
    start: Result | None
    provenance: dict[str, Any]  # what a stored result says of how it was made


def agreed_request(*arguments: Any) -> Request:
    """From the arguments of `solve`, in its order. Collective."""
    request, fingerprints = on_every_rank(partial(_checked_request, *arguments), _fingerprint)
    _require_one_problem(fingerprints)
    return request


def _checked_request(
    problem: Problem,
    omega: ArrayLike | None,
    ground_state: str | Callable[[Any], Any],
    preset: str,
    seed: int,
    max_time: float | None,
    start: Result | None,
    options: dict[str, Any],
) -> Request:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, not a {type(problem).__name__}.")
    if not isinstance(start, Result | None):
        raise InputError(f"start must be a Result or None, not a {type(start).__name__}.")
    mesh = None if omega is None else frequency_mesh("omega", omega)
    if mesh is not None:
        limits.require_at_most("Points in omega", mesh.size, limits.MESH_POINTS, "Use an uneven mesh.")
    impurity, seed = Impurity.from_problem(problem), whole_number("seed", seed, least=0)
    method_name = ground_state if isinstance(ground_state, str) else _name_of(ground_state)
    chosen = Options.choose(preset, len(impurity.levels), options)
    method_for(ground_state, chosen)  # an unknown name is refused here, on every rank
    return Request(
        problem=problem,
        impurity=impurity,
        omega=mesh,
        options=chosen,
        seed=seed,
        max_time=None if max_time is None else real_number("max_time", max_time, above=0),
        start=start,
        ground_state=ground_state,
        provenance={
            "version": installed_version(),
            "seed": seed,
            "ground_state": method_name,
            "preset": preset,
        },
    )


def installed_version() -> str:
    try:
        return metadata.version("triqs_nqs")
    except metadata.PackageNotFoundError:  # a source tree on PYTHONPATH
        return "unknown"


def _name_of(function: Any) -> str:
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}.{named.__qualname__}"


def _fingerprint(request: Request) -> np.ndarray:
    """In the given orbitals, since noise can decide between equally good working bases."""
    problem, scale = request.problem, request.impurity.scale
    _, one_body, terms = split_interaction(problem)
    levels = block_diag(*problem.h_loc0.values()) + one_body
    deltas = (delta(scale * np.array([0.1j, 1j, 1 + 1j])).ravel() for delta in problem.delta.values())
    interaction = [x for _, x in sorted(terms.items()) if abs(x) > NOISE * scale]
    return np.concatenate([levels.ravel(), interaction, *deltas])


def _require_one_problem(fingerprints: list[np.ndarray]) -> None:
    """All ranks get rank 0's result, which would be silently wrong for a rank with another problem."""
    first = fingerprints[0]
    for rank, own in enumerate(fingerprints):
        if own.shape != first.shape or np.abs(own - first).max() > 1e-5 * np.abs(first).max():
            raise InputError(f"MPI ranks 0 and {rank} were given different problems, but solve one together.")
