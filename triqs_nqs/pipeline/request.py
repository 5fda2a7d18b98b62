"""The arguments of `solve`, checked before any work, and the same on every rank."""

import math
import time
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
from ..problem.operator_pairs import OperatorPair, checked_pairs
from ..problem.problem import Problem
from ..support import limits
from ..support.errors import InputError, frequency_mesh, real_number, whole_number
from ..support.team import on_every_rank
from ..trust.sigma_error import HIGHEST_RESOLUTION
from .ground_states import require_known_method
from .options import Options
from .result import Result

# Ranks are taken to have the same problem if its numbers agree to this, relative to the largest. Their
# rounding may differ.
_SAME_PROBLEM = 1e-5


@dataclass(frozen=True, kw_only=True)
class Request:
    """The checked arguments of `solve`, and the impurity that they describe."""

    problem: Problem
    impurity: Impurity
    beta: float | None
    omega: np.ndarray | None
    ground_state: str | Callable[[Any], Any]
    pairs: dict[str, OperatorPair]  # whose susceptibilities are asked for
    options: Options
    given: frozenset[str]  # the options that the user has set
    seed: int
    max_time: float | None
    started: float  # by time.monotonic, on this rank
    start: Result | None
    provenance: dict[str, Any]  # what a stored result says of how it was made


def agreed_request(*arguments: Any) -> Request:
    """Check the arguments of `solve`, given in its order, and that all ranks have one problem. Collective."""
    request, fingerprints = on_every_rank(partial(_checked_request, *arguments), fingerprint)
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
    beta: float | None,
    susceptibilities: Any,
    options: dict[str, Any],
) -> Request:
    """Return this rank's Request, or raise InputError for the first bad argument."""
    started = time.monotonic()
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, not a {type(problem).__name__}.")
    if not isinstance(start, Result | None):
        raise InputError(f"start must be a Result or None, not a {type(start).__name__}.")
    mesh = None
    if omega is not None:
        mesh = frequency_mesh("omega", omega)
        limits.require_at_most("Points in omega", mesh.size, limits.MESH_POINTS, "Use an uneven mesh.")
    is_cold = beta is None or (isinstance(beta, float) and beta == math.inf)
    beta = None if is_cold else real_number("beta", beta, above=0)
    pairs = checked_pairs(problem, susceptibilities)
    impurity = Impurity.from_problem(problem)
    seed = whole_number("seed", seed, least=0)
    method_name = ground_state if isinstance(ground_state, str) else _name_of(ground_state)
    stage_options = Options.choose(preset, len(impurity.levels), options)
    require_known_method(ground_state)
    if pairs and is_cold and not stage_options.scol.uses_lanczos:
        raise InputError(
            "Susceptibilities need Lanczos steps on a list of configurations. They are not available with "
            "preset='paper', a sampled `scol_estimator`, scol_form='commutator' or lanczos_steps=0."
        )
    resolution = stage_options.accuracy.resolution
    if resolution is not None and resolution > HIGHEST_RESOLUTION * impurity.scale:
        raise InputError(
            f"resolution is the lowest energy at which Σ must be accurate. {resolution:g} is far above the "
            f"problem's energy scale, {impurity.scale:.3g}. Are they in the same unit?"
        )
    return Request(
        problem=problem,
        impurity=impurity,
        beta=beta,
        omega=mesh,
        pairs=pairs,
        options=stage_options,
        given=frozenset(options),
        seed=seed,
        started=started,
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
    """Return the version of this package, or "unknown" if it is not installed."""
    try:
        return metadata.version("triqs_nqs")
    except metadata.PackageNotFoundError:  # a source tree on PYTHONPATH
        return "unknown"


def _name_of(function: Any) -> str:
    """Return the full name of a function, or of the class of a callable object."""
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}.{named.__qualname__}"


def fingerprint(request: Request) -> np.ndarray:
    """Return numbers that identify the problem: its levels, its interaction, and Δ at three frequencies.

    They are taken in the given orbitals, since noise can decide between equally good working bases.
    """
    problem = request.problem
    scale = request.impurity.scale
    _, one_body, terms = split_interaction(problem)
    levels = block_diag(*problem.h_loc0.values()) + one_body
    deltas = (delta(scale * np.array([0.1j, 1j, 1 + 1j])).ravel() for delta in problem.delta.values())
    interaction = [
        coefficient for _, coefficient in sorted(terms.items()) if abs(coefficient) > NOISE * scale
    ]
    return np.concatenate([levels.ravel(), interaction, *deltas])


def _require_one_problem(fingerprints: list[np.ndarray]) -> None:
    """Raise InputError if the ranks' problems differ, since all of them will get rank 0's result."""
    first = fingerprints[0]
    for rank, other in enumerate(fingerprints):
        if other.shape != first.shape or np.abs(other - first).max() > _SAME_PROBLEM * np.abs(first).max():
            raise InputError(f"MPI ranks 0 and {rank} were given different problems, but solve one together.")
