"""`solve`, the entry point.

Problem → Impurity → discrete model → Ensemble → poles of Σ → Result
"""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from ..problem.problem import Problem
from ..support.errors import AccuracyWarning
from ..support.launcher import is_first_rank
from ..support.team import led_by_first_rank
from .cold_limit import solve_at_temperature
from .doubts import mesh_doubts, unsaid_doubts
from .request import agreed_request
from .result import Result
from .stages import solve_in_stages


def solve(
    problem: Problem,
    omega: ArrayLike | None = None,
    ground_state: str | Callable[[Any], Any] = "nqs",
    preset: str = "default",
    seed: int = 0,
    max_time: float | None = None,
    start: Result | None = None,
    *,
    beta: float | None = None,
    susceptibilities: Mapping[str, Any] | None = None,
    **options: Any,
) -> Result:
    """Solve an impurity problem on the real-frequency axis.

    The calculation grows in stages until Σ has the accuracy that is asked for, or until a limit is near.

    Under ``mpirun`` every rank must call it, with the same problem. All return the same result, which is
    computed with the other arguments of rank 0.

    Args:
        problem: The interaction, the levels and the hybridisation, as a :class:`Problem`.
        omega: The real frequencies of ``result.g`` and ``result.sigma``. By default, an uneven mesh that
            resolves the spectrum.
        ground_state: ``"nqs"`` for the neural network, ``"ci"`` for selected configuration interaction alone,
            or ``"exact"`` for small sectors; or a function that is given a sector and returns its ground
            state.
        preset: ``"fast"``, ``"default"`` or ``"accurate"``, which aim at errors of 10%, 2% and 0.5%, and
            limit the size. ``"paper"`` is the sampled method at the size of a GPU, and ``"sampled"`` at that
            of a laptop.
        seed: The same seed gives the same result on the same machine, unless ``max_time`` runs out.
        max_time: Seconds for the whole solve. If they run out, the last finished stage is returned, and is
            marked unconverged. If not even the first finishes, a rough Σ from small states takes its
            place.
        start: An earlier :class:`Result`. Its sector, configurations and networks are reused where they fit.
        beta: The inverse temperature. ``None`` and ``inf`` mean T = 0.
        susceptibilities: By name, an operator of the impurity or a pair (A, B) of them, such as
            ``{"spin": S_z}``. They must conserve charge. A single B stands for (B†, B).
        **options: Single options, which override those of the preset. The main ones are:

            - ``accuracy``, the relative error of Σ − Σ_H to reach. It lifts the preset's limit on the size.
            - ``resolution``, the lowest energy at which that must hold.
            - ``line_width``, the resolution of the spectrum to aim at, as an energy.
            - ``max_memory``, the gigabytes for each rank.

    Returns:
        A :class:`Result` with G, Σ, static observables and diagnostics.

    Raises:
        InputError: If an argument is invalid, or the solve would exceed the limits or the memory.

    Warns:
        AccuracyWarning: If something limits how far the result can be trusted.
    """
    request = agreed_request(
        problem, omega, ground_state, preset, seed, max_time, start, beta, susceptibilities, options
    )
    result = led_by_first_rank(partial(solve_at_temperature if request.beta else solve_in_stages, request))
    messages = [*unsaid_doubts(result), *mesh_doubts(result)]
    if is_first_rank():
        for message in messages:
            warnings.warn(message, AccuracyWarning, stacklevel=2)
    return result
