"""`solve`: the stages in order."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from .bath.wilson import discretise
from .budget import Clock
from .diagnostics import diagnose
from .discrete import DiscreteSolution, solve_discrete
from .errors import AccuracyWarning
from .ground_state.methods import Setting
from .ground_state.model import Model
from .impurity import Impurity
from .options import Options
from .parallel.launcher import is_first_rank
from .parallel.team import led_by_first_rank, spread, team_size
from .problem import Problem
from .request import Request, agreed_request
from .result import Result, broadened_equation
from .spectra.continuum import Continuum
from .spectra.poles import Poles
from .spectra.real_axis import resolving_mesh
from .spectra.self_energy import SelfEnergy


def solve(
    problem: Problem,
    omega: ArrayLike | None = None,
    ground_state: str = "nqs",
    preset: str = "default",
    seed: int = 0,
    max_time: float | None = None,
    start: Result | None = None,
    **options: Any,
) -> Result:
    """Solve an impurity problem at zero temperature.

    omega: the real frequencies of `result.g` and `result.sigma`; by default a mesh that resolves them.
    ground_state: "nqs" (the network), or "ci" or "exact" as cross-checks.
    preset: "fast", "default" or "accurate". Further keywords set single options; see doc/options.md.
    seed: the same seed gives the same result.
    max_time: seconds after which the search and the training stop, and the result is marked unconverged.
    start: an earlier result, whose networks are trained on.

    Under mpirun every rank must call it, with the same problem. All return the same result, which is
    computed with the other arguments of rank 0.
    """
    request = agreed_request(problem, omega, ground_state, preset, seed, max_time, start, options)
    result = led_by_first_rank(partial(_solve, request))
    for message in result.diagnostics["warnings"] if is_first_rank() else []:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return result


def _solve(request: Request) -> Result:
    clock = Clock()
    with clock.stage("discretisation"):
        models = _discrete_models(request.impurity, request.options)
    options = replace(request.options, training_steps=-(-request.options.training_steps // len(models)))
    earlier = request.start._networks if request.start else [[]]
    settings = [
        Setting(model, options, np.random.default_rng([request.seed, shift]), earlier[shift % len(earlier)])
        for shift, model in enumerate(models)
    ]
    turns = -(-len(models) // team_size())
    seconds = request.max_time and request.max_time / turns
    solutions = spread(partial(solve_discrete, request.method, seconds=seconds), settings)
    return _result(request, solutions, clock)


def _discrete_models(impurity: Impurity, options: Options) -> list[Model]:
    """One model for each z shift, or a single one if the bath is discrete as given."""

    def discrete(bath: Poles | Continuum, shift: float) -> Poles:
        if isinstance(bath, Poles):
            return bath
        return discretise(bath, options.wilson_lambda, shift, options.lowest_energy, options.band_intervals)

    def model(shift: float) -> Model:
        baths: list[Poles] = []
        for channel, twin in zip(impurity.channels, impurity.representatives(), strict=True):
            if twin < len(baths):  # the very same bath, so that the symmetry is exact
                baths.append(baths[twin])
                continue
            parts = [discrete(bath, shift) for bath in channel.baths]
            baths.append(
                Poles(np.concatenate([p.energies for p in parts]), block_diag(*(p.vectors for p in parts)))
            )
        return Model(impurity, baths)

    continuous = any(isinstance(b, Continuum) and b.density.any() for c in impurity.channels for b in c.baths)
    count = options.z_shifts if continuous else 1
    return [model((shift + 1) / count) for shift in range(count)]


def _result(request: Request, solutions: list[DiscreteSolution], clock: Clock) -> Result:
    problem, impurity, options = request.problem, request.impurity, request.options
    with clock.stage("broadening"):
        sigma = SelfEnergy.combine([solution.sigma for solution in solutions], 1 / len(solutions))
        one_body = impurity.levels - block_diag(*problem.h_loc0.values())  # of h_int
        sigma = replace(sigma, static=sigma.static + one_body)
        smooth, coarse = broadened_equation(problem, sigma, options.broadening, impurity.scale)
        fine, weight = resolving_mesh(smooth, coarse)
        omega = fine if request.omega is None else request.omega
        g, sigma_w = smooth(omega)
    network_energies = [own.network_energy for own in solutions if own.network_energy is not None]
    return Result(
        problem=problem,
        omega=omega,
        g=g,
        sigma=sigma_w,
        energy=impurity.constant + float(np.mean([solution.energy for solution in solutions])),
        network_energy=impurity.constant + float(np.mean(network_energies)) if network_energies else None,
        diagnostics=diagnose(impurity, solutions, sigma, weight, options, clock),
        _self_energy=sigma,
        _density_matrix=sum(solution.density_matrix for solution in solutions) / len(solutions),
        _networks=[solution.networks for solution in solutions],
        _scale=impurity.scale,
    )
