"""The Problem that a Solver's input and keywords describe."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...algebra.operators import Operator, as_operator
from ...problem.hybridization import Hybridization
from ...problem.matsubara_fit import ROUNDING
from ...problem.problem import Problem
from ...support.errors import InputError
from . import inputs


def build_problem(
    route: str, points: np.ndarray, arrays: Mapping[str, np.ndarray], h_int: Any, keywords: Mapping[str, Any]
) -> Problem:
    """`route` names the input, `arrays` are its data by block, and `points` its ω, ω_n or τ."""
    given: dict[str, Any] = {}
    rest = Operator()
    if route.startswith("Delta"):
        if keywords["h_loc0"] is None:
            raise InputError(f"{route} holds no levels, so solve needs h_loc0 too, with −μ in it.")
        given, rest = inputs.level_matrices(keywords["h_loc0"], {b: a.shape[1] for b, a in arrays.items()})
    read: dict[str, tuple[Any, Hybridization]] = {}
    for block, values in arrays.items():
        # A fit amplifies rounding, and would make equivalent blocks differ.
        twin = next((other for other in read if _equal(arrays[other], values)), None)
        try:
            read[block] = read[twin] if twin is not None else _read(route, points, values, keywords["eta"])
        except InputError as error:
            raise InputError(f"{route}[{block!r}]: {error}") from None
    thresholds = (keywords["off_diag_threshold"] or 0, keywords["imag_threshold"] or 0)
    # As in CTHYB, the thresholds clean up the levels that were read off G0, and never those that were given.
    levels = given or {b: inputs.without_small_elements(h, *thresholds) for b, (h, _) in read.items()}
    return Problem(as_operator("h_int", h_int) + rest, levels, {b: delta for b, (_, delta) in read.items()})


def _read(route: str, points: np.ndarray, values: np.ndarray, eta: float | None) -> tuple[Any, Hybridization]:
    match route:
        case "G0_iw":
            return inputs.from_g0_iw(points, values)
        case "G0_w":
            return inputs.from_g0_w(points, values, eta)
        case "Delta_tau":
            return None, inputs.from_delta_tau(points[-1], values)
        case "Delta_iw":
            return None, Hybridization.from_matsubara(points, values)
    return None, Hybridization.from_real_axis(points, values)


def _equal(first: np.ndarray, second: np.ndarray) -> bool:
    return first.shape == second.shape and bool(
        np.abs(first - second).max() <= ROUNDING * np.abs(first).max()
    )
