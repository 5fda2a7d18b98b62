"""`solve`: the stages in order."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag
from threadpoolctl import threadpool_limits

from .bath.wilson import discretise
from .budget import Clock
from .diagnostics import diagnose
from .discrete import DiscreteSolution, solve_discrete
from .errors import AccuracyWarning, InputError, frequency_mesh, real_number, unknown_name, whole_number
from .ground_state.methods import Method, Setting, exact, selected_ci
from .ground_state.model import Model
from .impurity import Impurity
from .options import Options
from .problem import Problem
from .result import Result, dyson_equation
from .spectra.continuum import Continuum
from .spectra.poles import Poles
from .spectra.real_axis import on_real_axis, resolving_mesh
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
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, not a {type(problem).__name__}.")
    if not isinstance(start, Result | None):
        raise InputError(f"start must be a Result or None, not a {type(start).__name__}.")
    mesh = None if omega is None else frequency_mesh("omega", omega)
    seed = whole_number("seed", seed, least=0)
    clock = Clock(None if max_time is None else real_number("max_time", max_time, above=0))
    impurity = Impurity.from_problem(problem)
    settings = Options.choose(preset, len(impurity.levels), options)
    method = _method(ground_state)
    # The matrices are small: BLAS threads would only spin, and fight with JAX's.
    with threadpool_limits(1, user_api="blas"):
        with clock.stage("discretisation"):
            models = _discrete_models(impurity, settings)
        solutions: list[DiscreteSolution] = []
        for shift, model in enumerate(models):
            known = [*(start._networks if start else []), *(s.networks for s in solutions)]
            memories = known[shift] if start and shift < len(start._networks) else known[-1] if known else []
            share, rng = clock.share(1 / (len(models) - shift)), np.random.default_rng([seed, shift])
            solutions.append(solve_discrete(method, Setting(model, settings, share, rng, memories)))
        result = _result(problem, impurity, solutions, mesh, settings, clock)
    for message in result.diagnostics["warnings"]:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return result


def _method(name: str) -> Method:
    if name == "nqs":
        from .ground_state.neural import neural  # JAX takes seconds to import, and only this needs it

        return neural
    cross_checks: dict[str, Method] = {"ci": selected_ci, "exact": exact}
    if name not in list(cross_checks):
        raise unknown_name("ground_state", name, ["nqs", *cross_checks])
    return cross_checks[name]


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


def _result(
    problem: Problem,
    impurity: Impurity,
    solutions: list[DiscreteSolution],
    mesh: np.ndarray | None,
    options: Options,
    clock: Clock,
) -> Result:
    with clock.stage("broadening"):
        sigma = SelfEnergy.combine([solution.sigma for solution in solutions], 1 / len(solutions))
        one_body = impurity.levels - block_diag(*problem.h_loc0.values())  # of h_int
        sigma = replace(sigma, static=sigma.static + one_body)
        baths = {name: delta.spectrum for name, delta in problem.delta.items()}
        smooth, coarse = on_real_axis(
            dyson_equation(problem, sigma), sigma, baths, options.broadening, impurity.scale
        )
        fine, weight = resolving_mesh(smooth, coarse)
        omega = fine if mesh is None else mesh
        g, sigma_w = smooth(omega)
    network_energies = [solution.mean(lambda found: found.network_energy or 0.0) for solution in solutions]
    trained = any(solution.networks for solution in solutions)
    return Result(
        problem=problem,
        omega=omega,
        g=g,
        sigma=sigma_w,
        energy=impurity.constant
        + float(np.mean([s.mean(lambda found: found.state.energy) for s in solutions])),
        network_energy=impurity.constant + float(np.mean(network_energies)) if trained else None,
        diagnostics=diagnose(impurity, solutions, sigma, weight, options, clock),
        _self_energy=sigma,
        _density_matrix=sum(solution.density_matrix for solution in solutions) / len(solutions),
        _networks=[solution.networks for solution in solutions],
        _scale=impurity.scale,
    )
