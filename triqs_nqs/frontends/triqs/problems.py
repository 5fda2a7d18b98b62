"""The Problem that a Solver's input and keywords describe."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...algebra.operators import Operator, as_operator
from ...problem.hybridization import Hybridization
from ...problem.matsubara_fit import ROUNDING
from ...problem.problem import Problem
from ...support.errors import InputError
from . import inputs


class _Block(NamedTuple):
    """What the input says about one block."""

    levels: np.ndarray | None  # only a G0 holds them
    delta: Hybridization


def build_problem(
    route: str, points: np.ndarray, arrays: Mapping[str, np.ndarray], h_int: Any, keywords: Mapping[str, Any]
) -> Problem:
    """Return the Problem for the input that `route` names, such as "G0_iw".

    `arrays` are its data by block, and `points` its ω, ω_n or τ. Terms of h_loc0 that fit in no block are
    added to h_int.
    """
    levels: dict[str, Any] = {}
    other_terms = Operator()
    if route.startswith("Delta"):
        if keywords["h_loc0"] is None:
            raise InputError(f"{route} holds no levels, so solve needs h_loc0 too, with −μ in it.")
        sizes = {name: values.shape[1] for name, values in arrays.items()}
        levels, other_terms = inputs.level_matrices(keywords["h_loc0"], sizes)
    blocks = _read_blocks(route, points, arrays, keywords["eta"])
    if not levels:
        # As in CTHYB, the thresholds clean up levels that were read off G0, and never those that were given.
        thresholds = (keywords["off_diag_threshold"] or 0, keywords["imag_threshold"] or 0)
        levels = {
            name: inputs.without_small_elements(block.levels, *thresholds) for name, block in blocks.items()
        }
    deltas = {name: block.delta for name, block in blocks.items()}
    return Problem(as_operator("h_int", h_int) + other_terms, levels, deltas)


def _read_blocks(
    route: str, points: np.ndarray, arrays: Mapping[str, np.ndarray], eta: float | None
) -> dict[str, _Block]:
    """Read all blocks. Equal ones are read once, since a fit would amplify their rounding differences."""
    blocks: dict[str, _Block] = {}
    for name, values in arrays.items():
        equivalent = next((other for other in blocks if _equal_up_to_rounding(arrays[other], values)), None)
        if equivalent is not None:
            blocks[name] = blocks[equivalent]
            continue
        try:
            blocks[name] = _read_block(route, points, values, eta)
        except InputError as error:
            raise InputError(f"{route}[{name!r}]: {error}") from None
    return blocks


def _read_block(route: str, points: np.ndarray, values: np.ndarray, eta: float | None) -> _Block:
    match route:
        case "G0_iw":
            return _Block(*inputs.from_g0_iw(points, values))
        case "G0_w":
            return _Block(*inputs.from_g0_w(points, values, eta))
        case "Delta_tau":
            return _Block(None, inputs.from_delta_tau(beta=points[-1], delta=values))
        case "Delta_iw":
            return _Block(None, Hybridization.from_matsubara(points, values))
        case _:  # Delta_w
            return _Block(None, Hybridization.from_real_axis(points, values))


def _equal_up_to_rounding(first: np.ndarray, second: np.ndarray) -> bool:
    if first.shape != second.shape:
        return False
    return bool(np.abs(first - second).max() <= ROUNDING * np.abs(first).max())
