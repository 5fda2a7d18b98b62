"""Choosing between thermal states and the ground state, which is the answer far below all energy scales."""

import math
import time
from dataclasses import replace

import numpy as np

from ..bath.model import discrete_models
from ..impurity.impurity import Impurity
from ..impurity.symmetry.many_body import rotated
from ..spectra.poles import Poles
from ..support.clock import Clock
from ..thermal.space import DENSE_MODES
from ..trust.temperature import thermal_doubt
from ..trust.thermal import LINE_LEEWAY, density_of
from .options import Options
from .request import Request
from .result import Result
from .stages import solve_in_stages
from .thermal_stages import solve_in_thermal_stages

# Of β × the bath's half-width, or the energy scale if that is less. Below it thermal states are cheap, and
# only a weakly correlated metal is cold.
_COLD = 500
_SHARE_OF_TIME = 0.6  # of `max_time`, for the ground state; the thermal states may still be needed


def solve_at_temperature(request: Request) -> Result:
    """Return the result at `request.beta`, from whichever states are expected to give the smaller error."""
    beta, start = request.beta, request.start
    assert beta is not None
    was_thermal = start is not None and start._has_thermal_states and start.converged and start.beta == beta
    if beta * _width(request.impurity) < _COLD or was_thermal or _is_small(request.impurity):
        return solve_in_thermal_stages(request)

    max_time = request.max_time and _SHARE_OF_TIME * request.max_time
    cold = solve_in_stages(replace(request, beta=None, max_time=max_time))
    seconds_left = request.started + (request.max_time or math.inf) - time.monotonic()
    error = _thermal_error(request, cold, beta, seconds_left / 2)
    if error <= cold.diagnostics["accuracy"]:
        return _at_temperature(cold, beta, error)
    thermal = solve_in_thermal_stages(
        replace(request, start=start if start and start._has_thermal_states else cold)
    )
    cold_error, thermal_error = (
        result.diagnostics["error_reached"]["imaginary_axis"] for result in (cold, thermal)
    )
    return (
        thermal
        if thermal.converged or thermal_error < math.hypot(error, cold_error)
        else _at_temperature(cold, beta, error)
    )


def _width(impurity: Impurity) -> float:
    return min(impurity.half_bandwidth, impurity.scale)


def _is_small(impurity: Impurity) -> bool:
    """Say whether the whole model can be diagonalised."""
    baths: list[Poles] = [channel.poles for channel in impurity.channels]
    modes = len(impurity.levels) + sum(bath.energies.size for bath in baths)
    return not any(channel.bands for channel in impurity.channels) and modes <= DENSE_MODES


def low_lying_states(result: Result, beta: float, seconds: float | None) -> str | None:
    """Return a sentence if other states of the impurity lie within a few T of the result's ground state."""
    impurity = Impurity.from_problem(result.problem)
    options = Options.choose("fast", len(impurity.levels), {})
    (model,) = discrete_models(impurity, options.bath)
    in_working_basis = rotated(result._density_matrix, impurity.basis.conj().T)
    ground = max(result.diagnostics["degeneracy"]) * in_working_basis  # the sum over the ground states
    return thermal_doubt(model, ground, 1 / beta, options.states.pilot_size, Clock(seconds))


def _thermal_error(request: Request, cold: Result, beta: float, seconds: float) -> float:
    """Estimate the relative change of Σ(iπT) by the temperature. It is infinite if other states take part.

    A Fermi liquid's Im Σ gains the rate (πT)² / 2ZT_c, next to the slope's πT / Z, where T_c is the
    coherence scale. Any other weight of G near zero shows as a change of the density.
    """
    coherence = cold.diagnostics["coherence_scale"] or math.inf
    shifts = [
        np.abs(
            density_of(lambda z, name=name: cold.g_at(z)[name], beta, request.impurity.scale) - density
        ).max()
        for name, density in cold.density.items()
    ]
    error = max(
        math.pi / (2 * beta * coherence), 2 * (max(shifts) - cold.diagnostics["sum_rules"]["density"])
    )
    return math.inf if error > 1 or low_lying_states(cold, beta, seconds) else float(error)


def _at_temperature(cold: Result, beta: float, error: float) -> Result:
    """Return the result of T = 0 as that at β, with the `error` of doing so among its own."""
    figures = cold.diagnostics
    reached = figures["error_reached"]
    changed = {
        "temperature_error": error,
        "sampling_error": 0.0,
        "error_reached": {
            "imaginary_axis": math.hypot(reached["imaginary_axis"], error),
            "rays": math.hypot(reached["rays"], LINE_LEEWAY * error),
        },
    }
    if error > figures["accuracy"]:
        doubt = (
            f"This is the solution at T = 0. Heating would change Σ by about {error:.0%}, and thermal "
            "states were less accurate than that. Set `accuracy` to let them go on."
        )
        changed["warnings"] = [doubt, *figures["warnings"]]
    return replace(cold, beta=beta, diagnostics=figures | changed)
