"""Solving at finite temperature, in stages that grow until Σ has converged, or until a limit is near."""

import math
import time
import warnings
from dataclasses import replace
from functools import partial

from ..bath.model import Model
from ..impurity.impurity import split_interaction
from ..spectra.self_energy import SelfEnergy
from ..support.deadline import OutOfTime, deadline
from ..support.errors import AccuracyWarning
from ..support.team import spread, team_size
from ..thermal.solution import Task, ThermalSolution, solve_model
from ..thermal.space import DENSE_MODES
from ..thermal.susceptibilities import Observed
from ..trust.sigma_error import in_quadrature
from ..trust.summary import errors_in_words
from ..trust.thermal import ThermalStage
from .progress import Progress
from .request import Request
from .result import Result
from .stage_file import WORTH_SAVING_SECONDS, StageFile
from .thermal_assembly import assembled
from .thermal_plan import GROWTH, SMALLEST_GROWTH, Plan, Record, Size, cost

_MOST_STAGES = 16  # ends a solve whose sectors no longer grow


def solve_in_thermal_stages(request: Request) -> Result:
    """Return the result of the first stage that suffices, or of the best that fits within the limits."""
    with Progress(shown=request.options.run.verbosity > 0) as progress:
        return _Climb(request, progress).result()


class _Climb:
    """One solve, with its finished stages."""

    def __init__(self, request: Request, progress: Progress) -> None:
        self.request = request
        self.progress = progress
        self.plan = Plan.of(request)
        self.observed = Observed.of_each(request.impurity, request.pairs)
        self.file = StageFile(request)
        self.best: ThermalStage | None = None  # after a change to a larger bath, that may not be the last
        self.history: list[Record] = []

    def result(self) -> Result:
        try:
            reason = self._climb()
        except (OutOfTime, MemoryError) as error:
            if self.best is None:
                raise
            reason = "max_time" if isinstance(error, OutOfTime) else "max_memory"
        if reason not in ("max_time", "max_memory"):  # after these, a call with a higher limit may go on
            self.file.remove()
        return self._assembled(reason)

    def _climb(self) -> str:
        """Run the stages, and return the reason for ending."""
        plan = self.plan
        stored = self.file.load()
        start = stored or self.request.start
        sigma = _in_working_basis(self.request, start)
        dense = plan.dense_size()
        if plan.baths.is_exact(dense.levels_per_orbital):
            self.best = self._run(dense, None, None)
            return "accuracy"
        if sigma is None:
            start, self.best = None, self._run(dense, None, None)
            sigma = self.best.sigma

        size = plan.first_size(sigma, start, resumes=stored is not None)
        stage = None
        saved_at = time.monotonic()
        has_warned = False
        while len(self.history) < _MOST_STAGES:
            stage = self._run(size, sigma, stage)
            following = plan.size_after(stage, size, self.history[-1])
            if following in ("accuracy", "sizes") or self._improves(stage):
                self.best = stage
            if isinstance(following, str):
                return following
            if not has_warned and (message := plan.out_of_reach(stage, self.history[-1])):
                has_warned = True
                warnings.warn(message, AccuracyWarning, stacklevel=2)
            if self.file.path and time.monotonic() - saved_at > WORTH_SAVING_SECONDS:
                self.file.save(self._assembled("interrupted"))
                saved_at = time.monotonic()
            size, sigma = following, stage.sigma
        return "preset"

    def _improves(self, stage: ThermalStage) -> bool:
        """Say whether a stage is better than the best. On the same bath the larger one always is."""
        if self.best is None or stage.solutions[0].model.layout == self.best.solutions[0].model.layout:
            return True
        return stage.shortfall(self.plan.accuracy) <= self.best.shortfall(self.plan.accuracy)

    def _run(self, size: Size, sigma: SelfEnergy | None, last: ThermalStage | None) -> ThermalStage:
        """Run one stage, which is compared with the `last`. Only the very first is exempt from `max_time`."""
        plan, request = self.plan, self.request
        assert request.beta is not None
        models = plan.models(size)
        layout = models[0].layout
        is_dense = layout.mode_count <= DENSE_MODES
        count = min(2 ** sum(layout.bath_sizes), 2**DENSE_MODES if is_dense else size.bath_configurations)
        growth = count / self.history[-1]["bath_configurations"] if last else GROWTH
        self._announce(f"{count} configurations of {sum(layout.bath_sizes)} bath levels", last, growth)
        sigmas = [sigma.on(channel.orbitals) for channel in request.impurity.channels] if sigma else None
        task = Task(request.beta, count, sigmas, plan.sampling(size, is_dense), self.observed, plan.points.z)
        started = time.monotonic()
        with deadline(plan.seconds_left() if self.best else math.inf):
            solutions = _solved(task, models)
        earlier = replace(last, earlier=None) if last else None
        least = (
            last.sources["size"]
            if last and last.earlier and last.solutions[0].model.layout != layout
            else 0.0
        )
        stage = ThermalStage(
            request.beta, plan.points, solutions, earlier, max(growth, SMALLEST_GROWTH), least
        )
        self.history.append(
            size._replace(bath_configurations=count)._asdict()
            | {
                "configurations": max(solution.configurations for solution in solutions),
                "states": sum(solution.summed_states + solution.sampled_states for solution in solutions),
                "seconds": time.monotonic() - started,
                "size_error": stage.shortfall(1.0, ["size"]),
                **plan.points.reached(in_quadrature(stage.sources)),
            }
        )
        return stage

    def _announce(self, size: str, last: ThermalStage | None, growth: float) -> None:
        text = f"stage {len(self.history) + 1}: {size}"
        if last is None or last.earlier is None:
            self.progress.announce(text)
            return
        text += f"; Σ so far is within {errors_in_words(self.history[-1])}"
        self.progress.announce(text, self.plan.progress(last), cost(self.history[-1], growth)[0])

    def _assembled(self, reason: str) -> Result:
        assert self.best is not None
        seconds, needed = cost(self.history[-1], GROWTH)
        is_short = reason not in ("accuracy", "sizes", "bath")
        course = {
            "accuracy": self.plan.accuracy,
            "stages": self.history,
            "stopped_by": reason,
            "next_stage": {"seconds": seconds, "gigabytes": needed / 1e9} if is_short else None,
        }
        return assembled(self.request, self.best, course)


def _solved(task: Task, models: list[Model]) -> list[ThermalSolution]:
    """Solve the shifts. All ranks share those that are left over after each has had the same number."""
    numbered = list(enumerate(models))
    even = len(models) - len(models) % team_size()
    rounds = (some for some in (numbered[:even], numbered[even:]) if some)
    return [solution for some in rounds for solution in spread(partial(solve_model, task), some)]


def _in_working_basis(request: Request, start: Result | None) -> SelfEnergy | None:
    """Return Σ of an earlier solve, if it has the same blocks. It only chooses the bath and its orbitals."""
    if start is None or [*map(len, start.problem.blocks.values())] != [
        *map(len, request.problem.blocks.values())
    ]:
        return None
    back = request.impurity.basis.conj().T
    sigma = start._self_energy
    static = back @ (sigma.static - split_interaction(start.problem)[1]) @ back.conj().T
    return SelfEnergy(static, sigma.poles.transformed(back), sigma.in_gap)
