"""From a stage at finite temperature to the Result."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..impurity.impurity import Impurity, split_interaction
from ..spectra.broadening import Broadening
from ..spectra.line_widths import Table
from ..spectra.self_energy import SelfEnergy
from ..spectra.susceptibility import Susceptibility
from ..spectra.thermal import corrected_gaussians, thermal_widths
from ..states.density_matrix import in_given_orbitals
from ..thermal.histogram import bin_step
from ..trust.thermal import ThermalStage, thermal_faults
from ..trust.verdict import LIMIT_WARNINGS, faults_of_input
from .assembly import sigma_in_given_orbitals
from .real_axis_spectra import real_axis_spectra
from .request import Request
from .result import Result
from .sharpness import aimed_width, limit_for_baths

_RELATIVE_WIDTH = 0.5  # of |ω|, near zero, unless `broadening` is given: a few levels span a factor 3 each
# Over the half-bandwidth, unless `line_width` is given. Of a particle and a pair, only one has a fine bath.
_LEAST_WIDTH = 0.25
_WIDER_CHI = 1.5  # χ has pairs of levels where Σ has triples, and so fewer poles
# By which the broadening may change each at its lowest Matsubara frequency. Less would bring back the ripple.
_CHANGE_OF_SIGMA = 0.005
_CHANGE_OF_CHI = 0.02
# From this |Σ| / |z − Δ| on, Σ may change ever less, since a wider peak puts false weight into the gap.
_INSULATING = 10
# All other options are for the ground state and its excitations.
_THERMAL_OPTIONS = {
    "accuracy",
    "resolution",
    "max_memory",
    "verbosity",
    "checkpoint",
    "configurations",
    "z_shifts",
    "broadening",
    "line_width",
}


def assembled(request: Request, stage: ThermalStage, course: dict[str, Any]) -> Result:
    """Make the Result of a stage. `course` holds the diagnostics of the stages, and why they ended."""
    started = time.monotonic()
    problem, impurity = request.problem, request.impurity
    _, one_body, _ = split_interaction(problem)
    compared = [stage.earlier] if stage.earlier and not stage.is_summed_exactly else []
    sigma, *comparisons = (
        sigma_in_given_orbitals(some.sigma, impurity.basis, one_body) for some in (stage, *compared)
    )
    relative = request.options.spectrum.broadening if "broadening" in request.given else _RELATIVE_WIDTH
    aim = aimed_width(request)
    if aim and "line_width" not in request.given:
        aim = max(aim, _LEAST_WIDTH * impurity.half_bandwidth)
    # The shifts count as one, since they interleave their levels only near zero.
    baths = [bath for solution in stage.solutions for bath in dict.fromkeys(solution.model.baths)]
    limit = limit_for_baths(request, aim, baths, 1, [], sigma.poles) if aim else None
    limit = limit and _hiding_the_bins(limit, impurity)
    given_baths = [delta.spectrum for delta in problem.delta.values()]
    broadening = Broadening(
        relative,
        _widths_of_sigma(sigma, impurity, stage.beta, relative, limit),
        impurity.scale,
        given_baths,
        True,
    )
    susceptibilities = {
        name: _with_widths(chi, stage.beta, broadening, limit) for name, chi in stage.susceptibilities.items()
    }
    spectra = real_axis_spectra(request, sigma, susceptibilities, broadening)

    figures = stage.figures() | course
    doubts = list(dict.fromkeys(doubt for delta in problem.delta.values() for doubt in delta._doubts))
    figures |= {
        "notes": [*doubts, *_unused(request)],
        "line_width": spectra.line_width,
        "fit_error": max(delta.fit_error for delta in problem.delta.values()),
        "spectral_weight": spectra.weights.total,
        "sum_rules": {"weight": abs(spectra.weights.total - 1), **figures["sum_rules"]},
        "seconds": {
            "thermal sums": sum(record["seconds"] for record in course["stages"]),
            "broadening": time.monotonic() - started,
        },
        "options": request.options.as_keywords()
        | {"broadening": relative, "line_width": aim, "z_shifts": len(stage.solutions)},
    }
    limited = [LIMIT_WARNINGS[course["stopped_by"]]] if course["stopped_by"] in LIMIT_WARNINGS else []
    faults = [*faults_of_input(figures, doubts, 0.0), *limited, *thermal_faults(figures)]
    return Result(
        problem=problem,
        beta=stage.beta,
        omega=spectra.omega,
        g=spectra.g,
        sigma=spectra.sigma,
        energy=impurity.constant + float(np.mean([solution.energy for solution in stage.solutions])),
        network_energy=None,
        diagnostics={"warnings": faults, **figures, **request.provenance},
        _self_energy=sigma,
        _susceptibilities=susceptibilities,
        _comparisons=comparisons,
        _density_matrix=in_given_orbitals(stage.density_matrix, impurity),
        _networks=[[]],
        _warm_start=None,
        _width_limit=broadening.limit,
        _scale=impurity.scale,
        _has_thermal_states=True,
    )


def _unused(request: Request) -> Iterator[str]:
    names = sorted(request.given - _THERMAL_OPTIONS) + ["ground_state"] * callable(request.ground_state)
    if names:
        yield f"At this temperature these options have no effect: {', '.join(names)}."


def _hiding_the_bins(limit: Table, impurity: Impurity) -> Table:
    """Return the limit, raised to the width of the bins in which a continuum's poles were collected."""
    step = bin_step(2 * max(channel.orbitals.size for channel in impurity.channels), impurity)
    bins = np.minimum(step * np.abs(limit.omega), impurity.half_bandwidth / 2)
    has_bands = any(channel.bands for channel in impurity.channels)
    return limit._replace(values=np.maximum(limit.values, bins)) if has_bands else limit


def _relative_change(new: np.ndarray, old: np.ndarray) -> float:
    return float(np.linalg.norm(new - old) / (np.linalg.norm(old) + np.finfo(float).tiny))


def _widths_of_sigma(
    sigma: SelfEnergy, impurity: Impurity, beta: float, relative: float, limit: Table | None
) -> Table:
    z = np.array([1j * np.pi / beta])
    exact = sigma.poles(z)
    free = np.linalg.norm(z * np.eye(len(sigma.static)) - impurity.delta(z))
    allowed = _CHANGE_OF_SIGMA / max(np.linalg.norm(exact) / free / _INSULATING, 1)

    def mismatch(widths: Table) -> float:
        return _relative_change(corrected_gaussians(sigma.poles, widths)(z), exact) / allowed

    return thermal_widths(sigma.poles, beta, relative, limit, mismatch)


def _with_widths(
    chi: Susceptibility, beta: float, broadening: Broadening, limit: Table | None
) -> Susceptibility:
    z = np.array([2j * np.pi / beta])

    def mismatch(widths: Table) -> float:
        return (
            _relative_change(replace(chi, width_limit=widths).on_real_axis(z, broadening), chi(z))
            / _CHANGE_OF_CHI
        )

    return replace(
        chi,
        width_limit=thermal_widths(
            chi.poles, beta, _WIDER_CHI * broadening.relative, limit and limit.times(_WIDER_CHI), mismatch
        ),
    )
