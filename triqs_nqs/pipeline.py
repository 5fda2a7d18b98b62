"""`solve`: the stages in order."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import limits
from .bath.wilson import discretise
from .budget import Clock
from .discrete import DiscreteSolution, solve_discrete
from .errors import AccuracyWarning
from .ground_state.density_matrix import in_given_orbitals
from .ground_state.methods import Setting, exact, require_exact_to_fit
from .ground_state.model import Model
from .impurity import Channel, Impurity, split_interaction
from .options import Options
from .parallel.launcher import is_first_rank
from .parallel.team import led_by_first_rank, spread, team_size
from .problem import Problem
from .request import Request, agreed_request
from .result import Result, broadened_equation
from .spectra.poles import Poles
from .spectra.real_axis import resolving_mesh
from .spectra.self_energy import SelfEnergy
from .trust.diagnostics import diagnose

_FEW_POINTS = 10  # are probes, and no mesh
_STEPS_BESIDE_FAR_LEVELS = 5  # Lanczos spends most of its steps on them, and needs this many times more


def solve(
    problem: Problem,
    omega: ArrayLike | None = None,
    ground_state: str | Callable[[Any], Any] = "nqs",
    preset: str = "default",
    seed: int = 0,
    max_time: float | None = None,
    start: Result | None = None,
    **options: Any,
) -> Result:
    """Solve an impurity problem at zero temperature.

    omega: the real frequencies of `result.g` and `result.sigma`; by default a mesh that resolves them.
    ground_state: "nqs" (the network), "ci" or "exact" as cross-checks, or a function; see doc/api.md.
    preset: "fast", "default", "accurate" or "paper". Further keywords set single options; see doc/options.md.
    seed: the same seed gives the same result.
    max_time: seconds after which the search and the training stop, and the result is marked unconverged.
    start: an earlier result, whose networks are trained on.

    Under mpirun every rank must call it, with the same problem. All return the same result, which is
    computed with the other arguments of rank 0.
    """
    request = agreed_request(problem, omega, ground_state, preset, seed, max_time, start, options)
    result = led_by_first_rank(partial(_solve, request))
    messages = [*unsaid_doubts(result), *_mesh_doubts(result)]
    for message in messages if is_first_rank() else []:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return result


def unsaid_doubts(result: Result) -> list[str]:
    """The warnings and notes of the result, but for those that making its Δ has issued already."""
    said = {doubt for delta in result.problem.delta.values() for doubt in delta._doubts}
    notes = [note for note in result.diagnostics.get("notes", []) if note not in said]
    return [*result.diagnostics["warnings"], *notes]


def _mesh_doubts(result: Result) -> Iterator[str]:
    """The result is right on any mesh, but a plot or the next Δ would not be."""
    omega, width = result.omega, result.diagnostics["coherence_scale"]
    if width and omega.size > _FEW_POINTS and omega.min() < 0 < omega.max():
        step = np.diff(np.sort(omega[np.argsort(np.abs(omega))[:3]])).max()
        if step > width:
            yield (
                f"The real mesh is too coarse near zero: its step is {step:.2g}, and the quasiparticle peak "
                f"is about {width:.2g} wide. Refine the mesh."
            )


def _solve(request: Request) -> Result:
    clock = Clock()
    with clock.stage("discretisation"):
        models = discrete_models(request.impurity, request.options)
        _require_to_fit(request, models[-1])
    options = replace(request.options, training_steps=-(-request.options.training_steps // len(models)))
    if request.impurity.has_far_levels:
        options = replace(options, lanczos_steps=_STEPS_BESIDE_FAR_LEVELS * options.lanczos_steps)
    earlier = request.start._networks if request.start else [[]]
    settings = [
        Setting(model, options, np.random.default_rng([request.seed, shift]), earlier[shift % len(earlier)])
        for shift, model in enumerate(models)
    ]
    turns = -(-len(models) // team_size())
    seconds = request.max_time and request.max_time / turns
    solutions = spread(partial(solve_discrete, request.method, seconds=seconds), settings)
    return _result(request, solutions, clock)


def discrete_models(impurity: Impurity, options: Options) -> list[Model]:
    """One model for each z shift, or a single one if the bath is discrete as given."""

    def discrete(channel: Channel, shift: float) -> Poles:
        parts = [channel.poles]
        for directions, band in channel.bands:
            own = discretise(
                band, options.wilson_lambda, shift, options.lowest_energy, options.band_intervals
            )
            parts.append(own.transformed(directions))
        return Poles.joined(parts)

    def model(shift: float) -> Model:
        twins = impurity.representatives()  # they get the very same bath, so that the symmetry is exact
        baths = {twin: discrete(impurity.channels[twin], shift) for twin in set(twins)}
        return Model(impurity, [baths[twin] for twin in twins])

    continuous = any(channel.bands for channel in impurity.channels)
    count = options.z_shifts if continuous else 1
    intervals = 2 * np.log(options.lowest_energy) / -np.log(options.wilson_lambda) + options.band_intervals
    remedy = "Raise `wilson_lambda`, or lower `band_intervals` or `z_shifts`."
    limits.require_at_most(
        "Bath intervals in all z shifts", continuous * count * intervals, limits.INTERVALS, remedy
    )
    return [model((shift + 1) / count) for shift in range(count)]


def _require_to_fit(request: Request, model: Model) -> None:
    options = request.options
    if request.method is exact:
        require_exact_to_fit(model.with_at_most(options.bath_levels))
    channels = [(bath.size, min(bath.energies.size, options.bath_levels * bath.size)) for bath in model.baths]
    kept = max(levels / orbitals for orbitals, levels in channels)
    limits.require_at_most("Bath levels for each orbital", kept, limits.KEPT_LEVELS, "Lower `bath_levels`.")
    points = 0 if request.omega is None else request.omega.size
    limits.require_memory(limits.memory_needs(options, channels, points))


def _result(request: Request, solutions: list[DiscreteSolution], clock: Clock) -> Result:
    problem, impurity, options = request.problem, request.impurity, request.options
    with clock.stage("broadening"):
        combined = SelfEnergy.combine([solution.sigma for solution in solutions], 1 / len(solutions))
        working = impurity.average.self_energy(combined)
        sigma = _in_given_orbitals(working, impurity.basis, one_body=split_interaction(problem)[1])
        smooth, coarse = broadened_equation(problem, sigma, options.broadening, impurity.scale)
        fine, weights = resolving_mesh(smooth, coarse)
        omega = fine if request.omega is None else request.omega
        g, sigma_w = smooth(omega)
    network_energies = [own.network.mean for own in solutions if own.network]
    density_matrix = sum(solution.density_matrix for solution in solutions) / len(solutions)
    return Result(
        problem=problem,
        omega=omega,
        g=g,
        sigma=sigma_w,
        energy=impurity.constant + float(np.mean([solution.energy for solution in solutions])),
        network_energy=impurity.constant + float(np.mean(network_energies)) if network_energies else None,
        diagnostics=diagnose(request, solutions, working, weights, clock),
        _self_energy=sigma,
        _density_matrix=in_given_orbitals(density_matrix, impurity),
        _networks=[solution.networks for solution in solutions],
        _scale=impurity.scale,
    )


def _in_given_orbitals(sigma: SelfEnergy, basis: np.ndarray, one_body: np.ndarray) -> SelfEnergy:
    """With the one-body terms of h_int, which the stages count among the levels."""
    poles = sigma.poles.transformed(basis)
    return SelfEnergy(basis @ sigma.static @ basis.conj().T + one_body, poles, sigma.in_gap)
