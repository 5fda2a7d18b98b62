"""`solve`: the stages in order.

Problem → Impurity → discrete model → Ensemble → poles of Σ → Result
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..bath.model import Model, discrete_models
from ..problem.problem import Problem
from ..scol.self_energy import self_energy
from ..states.methods import Method, Setting
from ..states.search import search_sectors
from ..support.clock import Clock
from ..support.errors import AccuracyWarning
from ..support.launcher import is_first_rank
from ..support.team import led_by_first_rank, spread, team_size
from ..trust.control import control_sigmas
from ..trust.diagnostics import Shift
from ..trust.evidence import Evidence
from .assembly import Solution, assembled
from .doubts import mesh_doubts, unsaid_doubts
from .ground_states import ground_states, method_for
from .memory import require_to_fit
from .options import Options
from .request import Request, agreed_request
from .result import Result

_SHARE_OF_SEARCH = 0.4  # of max_time; a wrong sector would spoil all that follows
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
    messages = [*unsaid_doubts(result), *mesh_doubts(result)]
    for message in messages if is_first_rank() else []:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return result


def _solve(request: Request) -> Result:
    clock = Clock()
    with clock.stage("discretisation"):
        models = discrete_models(request.impurity, request.options.bath)
        require_to_fit(request, models[-1])
    options = _for_each_shift(request, len(models))
    method = method_for(request.ground_state, options)
    seconds = request.max_time and request.max_time / math.ceil(len(models) / team_size())
    solutions = spread(partial(_solve_discrete, method, options, seconds), _settings(request, models))
    return assembled(request, solutions, clock)


def _solve_discrete(method: Method, options: Options, seconds: float | None, setting: Setting) -> Solution:
    clock, impurity = Clock(seconds), setting.model.impurity
    with clock.stage("sector search"):
        model = setting.model.with_at_most(options.bath.most_levels)
        sectors = search_sectors(model, options.states.pilot_size, clock.share(_SHARE_OF_SEARCH))
    ground = ground_states(sectors, method, replace(setting, model=model), options, clock)
    with clock.stage("SCOL"):
        excited = self_energy(ground.ensemble, options.scol, clock, setting.rng)
    with clock.stage("error estimate"):
        sound = Options.choose("fast", len(impurity.levels), {}).scol
        controls = control_sigmas(ground.ensemble, ground.pilots, options.scol, sound)
    left_out = setting.model.filled_energy - model.filled_energy  # of the levels that compression dropped
    return Solution(
        energy=left_out + ground.ensemble.energy,
        network_energy=left_out + ground.network_energy.mean if ground.network_energy else None,
        sigma=excited.on_all_orbitals(impurity),
        networks=ground.networks,
        record=Shift(
            evidence=Evidence.of(model, sectors, ground.ensemble, excited, controls),
            density_matrix=ground.ensemble.density_matrix,
            network_energy=ground.network_energy,
            training_steps=ground.training_steps,
            clock=clock,
        ),
    )


def _for_each_shift(request: Request, shifts: int) -> Options:
    """The shifts share the training steps."""
    training, scol = request.options.training, request.options.scol
    if request.impurity.has_far_levels and scol.lanczos_steps:
        scol = replace(scol, lanczos_steps=_STEPS_BESIDE_FAR_LEVELS * scol.lanczos_steps)
    return replace(
        request.options, training=replace(training, steps=math.ceil(training.steps / shifts)), scol=scol
    )


def _settings(request: Request, models: list[Model]) -> list[Setting]:
    """Each shift has its own random numbers, and starts from the networks of its earlier solve."""
    networks = request.start._networks if request.start else [[]]
    return [
        Setting(
            model,
            request.options.states,
            np.random.default_rng([request.seed, k]),
            networks[k % len(networks)],
        )
        for k, model in enumerate(models)
    ]
