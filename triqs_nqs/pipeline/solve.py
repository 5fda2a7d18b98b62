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
# Lanczos spends most of its steps on bath levels that lie far away, and then needs this many times more.
_LANCZOS_FACTOR_FOR_FAR_LEVELS = 5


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
    """Solve an impurity problem at zero temperature, on the real-frequency axis.

    Under ``mpirun`` every rank must call it, with the same problem. All return the same result, which is
    computed with the other arguments of rank 0.

    Args:
        problem: The interaction, the levels and the hybridisation, as a :class:`Problem`.
        omega: The real frequencies of ``result.g`` and ``result.sigma``. By default, an uneven mesh that
            resolves the spectrum.
        ground_state: ``"nqs"`` for the neural network, ``"ci"`` for selected configuration interaction, which
            is faster, or ``"exact"`` for small sectors; or a function that is given a sector and returns its
            ground state.
        preset: ``"fast"``, ``"default"``, ``"accurate"``, or ``"paper"``, which samples.
        seed: The same seed gives the same result on the same machine, unless ``max_time`` runs out.
        max_time: Seconds within which the sector search and the training must stop. The other stages always
            finish, so a solve can take longer. If it runs out, the result is marked unconverged.
        start: An earlier :class:`Result`, from whose networks the training starts.
        **options: Single options, which override those of the preset.

    Returns:
        A :class:`Result` with G, Σ, static observables and diagnostics.

    Raises:
        InputError: If an argument is invalid, or the solve would exceed the limits or the memory.

    Warns:
        AccuracyWarning: If something limits how far the result can be trusted.
    """
    request = agreed_request(problem, omega, ground_state, preset, seed, max_time, start, options)
    result = led_by_first_rank(partial(_solve, request))
    messages = [*unsaid_doubts(result), *mesh_doubts(result)]
    if is_first_rank():
        for message in messages:
            warnings.warn(message, AccuracyWarning, stacklevel=2)
    return result


def _solve(request: Request) -> Result:
    """Discretise the bath once for each z shift, solve each discrete model, and combine the solutions."""
    clock = Clock()
    with clock.stage("discretisation"):
        models = discrete_models(request.impurity, request.options.bath)
        require_to_fit(request, models[-1])
    options = _options_per_shift(request, len(models))
    method = method_for(request.ground_state, options)
    shifts_per_rank = math.ceil(len(models) / team_size())
    seconds = None if request.max_time is None else request.max_time / shifts_per_rank
    solutions = spread(partial(solve_discrete, method, options, seconds), _settings(request, models))
    return assembled(request, solutions, clock)


def solve_discrete(method: Method, options: Options, seconds: float | None, setting: Setting) -> Solution:
    """Find the ground states and Σ of one discrete model, with `seconds` as its share of `max_time`."""
    clock = Clock(seconds)
    impurity = setting.model.impurity
    with clock.stage("sector search"):
        model = setting.model.with_compressed_baths(options.bath.most_levels)
        sectors = search_sectors(model, options.states.pilot_size, clock.share(_SHARE_OF_SEARCH))
    ground = ground_states(sectors, method, replace(setting, model=model), options, clock)
    with clock.stage("SCOL"):
        excited = self_energy(ground.ensemble, options.scol, clock, setting.rng)
    with clock.stage("error estimate"):
        fast_options = Options.choose("fast", len(impurity.levels), {}).scol
        controls = control_sigmas(ground.ensemble, ground.pilots, options.scol, fast_options)
    dropped_energy = setting.model.filled_energy - model.filled_energy  # lost in compressing the bath
    return Solution(
        energy=dropped_energy + ground.ensemble.energy,
        network_energy=dropped_energy + ground.network_energy.mean if ground.network_energy else None,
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


def _options_per_shift(request: Request, shifts: int) -> Options:
    """Return the options for one z shift: its share of the training steps, and enough Lanczos steps."""
    training = request.options.training
    training = replace(training, steps=math.ceil(training.steps / shifts))
    scol = request.options.scol
    if request.impurity.has_far_levels and scol.lanczos_steps:
        scol = replace(scol, lanczos_steps=_LANCZOS_FACTOR_FOR_FAR_LEVELS * scol.lanczos_steps)
    return replace(request.options, training=training, scol=scol)


def _settings(request: Request, models: list[Model]) -> list[Setting]:
    """Return a Setting for each z shift, with its own random numbers and its networks from `start`."""
    networks = request.start._networks if request.start else [[]]
    return [
        Setting(
            model,
            request.options.states,
            np.random.default_rng([request.seed, shift]),
            networks[shift % len(networks)],
        )
        for shift, model in enumerate(models)
    ]
