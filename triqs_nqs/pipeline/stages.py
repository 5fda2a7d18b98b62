"""Solving in stages that grow until Σ has converged, or until a limit is near.

Each stage starts from what the last has learnt, and its distance from the last estimates its error.
"""

import math
import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..bath.model import discrete_models
from ..bath.options import BathOptions
from ..scol.correlators import Effort
from ..states.methods import Setting
from ..states.stored_network import StoredNetwork
from ..support.clock import Clock
from ..support.deadline import OutOfTime, deadline
from ..support.options import from_keywords
from ..support.team import keep_only, spread, team_size
from ..trust.diagnostics import assess
from ..trust.sigma_error import CONVERGENCE_POWER
from ..trust.summary import errors_in_words
from ..trust.verdict import LIMIT_WARNINGS
from .assembly import assembled, solved_record
from .ground_states import method_for
from .ladder import GROWTH, Ladder
from .memory import StageMemory, require_to_fit
from .progress import Progress
from .request import Request
from .result import Result
from .shift import Footing, Step, first_footing, solve_stage
from .stage import Stage
from .stage_file import WORTH_SAVING_SECONDS, StageFile
from .warm_start import WarmStart

# Of a stage's time from one level to the next: more steps and a colder cache add to GROWTH.
_TIME_GROWTH = 4.0
_TIME_MARGIN = 1.3  # on the expected time, since a stage that runs out of it is lost
# Where a whole level does not fit, these parts of one are tried. A smaller step would say little of the
# error.
_STEPS_IN_LEVELS = (1.0, 0.8, 0.6, 0.4)
# The last stage must end this long before `max_time`, which leaves time to assemble the result.
_RESERVED_SHARE = 0.05
_RESERVED_SECONDS = 5.0
_REORIENTING_STAGE = 3  # by then Σ is far better than the one that chose the orbitals, and the sets are small
_LEVEL_DECIMALS = 2  # so that parts of levels add up to whole ones exactly
_MOST_REFINEMENTS = 2  # of the bath; each about doubles the cost

Networks = list[list[StoredNetwork]]  # by z shift


def solve_in_stages(request: Request) -> Result:
    """Return the result of the last stage that is needed, or that fits within the limits."""
    with Progress(shown=request.options.run.verbosity > 0) as progress:
        return _Climb(request, progress).result()


class _Climb:
    """One solve, with its last finished stage."""

    def __init__(self, request: Request, progress: Progress) -> None:
        self.request = request
        self.progress = progress
        self.clock = Clock()  # of the work that the z shifts share
        self.file = StageFile(request)
        self.stage: Stage | None = None
        self.history: list[dict[str, Any]] = []
        self.next_stage: dict[str, float] | None = None  # what it would take
        self.saved_at = request.started
        self.saved_level = -math.inf

    def result(self) -> Result:
        request = self.request
        ladder = Ladder.of(request)
        stored = self.file.load()
        start = stored or request.start
        warm = start._warm_start if start else None
        level = _first_level(ladder, warm, resumes=stored is not None)
        if stored:
            self.saved_level = level
        elif start:
            level = self._lowered_to_max_time(ladder, level, start)
        if stored:
            bath = from_keywords(BathOptions, stored.diagnostics["options"])
            bath = replace(bath, level_spacing=ladder.options.bath.level_spacing)
            ladder = replace(ladder, options=replace(ladder.options, bath=bath))
        networks = start._networks if start else [[]]
        try:
            for refinements in range(_MOST_REFINEMENTS + 1):
                reason = self._climb(
                    ladder, level, warm, networks, may_refine=refinements < _MOST_REFINEMENTS
                )
                if reason != "finer bath":
                    break
                assert self.stage is not None
                ladder, level = self.stage.with_finer_bath(), self.stage.level - 1
                warm = self.stage.warm_start(1 / GROWTH)
                networks = [solution.networks for solution in self.stage.solutions]
        except (OutOfTime, MemoryError) as error:
            if self.stage is None:
                raise
            reason = "max_time" if isinstance(error, OutOfTime) else "max_memory"

        assert self.stage is not None
        if self.stage.suffices:
            reason = "accuracy"
        if reason not in ("max_time", "max_memory"):  # after these, a call with a higher limit may go on
            self.file.remove()
        elif stored and self.stage.level <= self.saved_level:  # nothing has been gained over it
            return _ended_by(reason, stored if request.omega is None else stored._on_mesh(request.omega))
        return self._assembled(self.stage, reason, 1 / GROWTH)

    def _climb(
        self, ladder: Ladder, level: float, warm: WarmStart | None, networks: Networks, may_refine: bool
    ) -> str:
        """Run stages on one discretisation of the bath, from that level on. Return the reason for ending."""
        self.progress.announce("searching for the ground state")
        with deadline(self._seconds_left() if self.stage else math.inf):
            footings = self._first_footings(ladder, level, warm, networks)
        is_warm = any(footing.guide.trails for footing in footings)
        level = level if is_warm else ladder.first
        memory = StageMemory(ladder, footings)
        while level > ladder.first and not memory.holds(level + 1):
            level = max(level - 1, ladder.first)

        last: Stage | None = None
        count = 0
        while True:
            count += 1
            try:
                with deadline(self._seconds_left() - self._seconds_for_stopgap(footings)):
                    last = self._run(ladder, level, footings, memory, last, count == _REORIENTING_STAGE)
            except OutOfTime:
                if self.stage is None:
                    pilots = [footing.with_pilots_alone() for footing in footings]
                    self.stage = self._run(ladder, ladder.stopgap, pilots, memory, None, reorients=False)
                return "max_time"
            footings = last.footings
            memory = StageMemory(ladder, footings)
            self.next_stage = {
                "seconds": _TIME_GROWTH * last.seconds,
                "gigabytes": memory.gigabytes(level + 1),
            }
            has_estimate = count > 1 or ladder.first == 0
            if has_estimate or self.stage is None:  # else the result on the coarser bath is still the better
                self.stage = last
            keep_only(
                deposit for footing in (*footings, *self.stage.footings) for deposit in footing.deposits
            )
            if has_estimate and (reason := last.reason_to_end(may_refine)):
                return reason
            if has_estimate and level > self.saved_level:
                self._save_if_worth_it()
            step = self._step_that_fits(last, memory)
            if isinstance(step, str):
                return step
            level = round(level + step, _LEVEL_DECIMALS)

    def _first_footings(
        self, ladder: Ladder, level: float, warm: WarmStart | None, networks: Networks
    ) -> list[Footing]:
        request = self.request
        with self.clock.stage("discretisation"):
            models = discrete_models(request.impurity, ladder.options.bath)
            require_to_fit(request, ladder.at(ladder.earliest_end), models[-1])
        options = ladder.for_one_shift(ladder.method, len(models))
        method = method_for(request.ground_state, options)
        seconds = self._seconds_left() / math.ceil(len(models) / team_size())
        tasks = [
            (
                Setting(
                    model,
                    options.states,
                    np.random.default_rng([request.seed, k]),
                    networks[k % len(networks)],
                ),
                warm.shifts[k * len(warm.shifts) // len(models)] if warm else None,
            )
            for k, model in enumerate(models)
        ]
        return spread(
            partial(first_footing, method, options, seconds, ladder.at(level).states.configurations), tasks
        )

    def _run(
        self,
        ladder: Ladder,
        level: float,
        footings: list[Footing],
        memory: StageMemory,
        last: Stage | None,
        reorients: bool,
    ) -> Stage:
        """Run one stage on all z shifts."""
        options = ladder.for_one_shift(level, len(footings))
        self._announce(ladder, level, last)
        goes_on = ladder.stopgap < level < ladder.last
        goes_on = goes_on and (
            ladder.is_fixed or memory.leaves_response(level, level + min(_STEPS_IN_LEVELS))
        )
        step = Step(
            options=options,
            pairs=self.request.pairs,
            effort=Effort(
                leaves_trails=True,
                leaves_response=goes_on,
                branches_at_once=memory.branches_at_once(level, goes_on),
            ),
            grows_states=level > ladder.method,
            reorients=reorients and options.scol.selects,
            compares_further=ladder.is_fixed and level == 0,
        )
        started = time.monotonic()
        outcomes = spread(partial(solve_stage, step), footings)
        seconds = time.monotonic() - started
        solutions = [solution for _, solution in outcomes]
        with self.clock.stage("error estimate"):
            growth = GROWTH ** (level - last.level) if last else GROWTH
            assessment = assess(solved_record(self.request, ladder, level, solutions, growth))
        self.history.append(
            {
                "configurations": max(solution.record.evidence.configurations for solution in solutions),
                "excited_configurations": max(s.record.evidence.excited_configurations for s in solutions),
                "z_shifts": len(solutions),
                "seconds": seconds,
                **assessment.figures["error_reached"],
            }
        )
        return Stage(
            ladder=ladder,
            level=level,
            footings=[footing for footing, _ in outcomes],
            solutions=solutions,
            assessment=assessment,
            seconds=seconds,
            is_prepared=goes_on,
        )

    def _announce(self, ladder: Ladder, level: float, last: Stage | None) -> None:
        options = ladder.at(level)
        excited = f" and {options.scol.excited_configurations} excited" if options.scol.selects else ""
        text = f"stage {len(self.history) + 1}: {options.states.configurations}{excited} configurations"
        if last is None:
            self.progress.announce(text)
            return
        figures = last.assessment.figures
        if last.solutions[0].record.evidence.comparisons:
            text += f"; Σ so far is within {errors_in_words(figures['error_reached'])}"
        end = max(min(last.level + last.levels_needed, ladder.last), level, ladder.earliest_end)
        expected = last.seconds * _TIME_GROWTH ** (level - last.level)
        self.progress.announce(text, _TIME_GROWTH ** (last.level - end), expected)

    def _seconds_left(self) -> float:
        max_time = self.request.max_time
        if max_time is None:
            return math.inf
        reserve = min(_RESERVED_SHARE * max_time, _RESERVED_SECONDS)
        return self.request.started + max_time - reserve - time.monotonic()

    def _seconds_for_stopgap(self, footings: list[Footing]) -> float:
        """Return the time to keep for the stopgap, until there is a stage to return."""
        in_turn = math.ceil(len(footings) / team_size())
        return 0.0 if self.stage else in_turn * max(footing.stopgap_seconds for footing in footings)

    def _lowered_to_max_time(self, ladder: Ladder, level: float, start: Result) -> float:
        """Lower the first level of a warm start until two stages should fit, by the times of that solve."""
        for last in start.diagnostics.get("stages", [])[-1:]:
            its_level = ladder.level_of(start.diagnostics["options"]["configurations"])
            seconds = _TIME_MARGIN * last["seconds"] * (1 + _TIME_GROWTH)
            while (
                level > ladder.first and seconds * _TIME_GROWTH ** (level - its_level) > self._seconds_left()
            ):
                level -= 1
        return level

    def _step_that_fits(self, stage: Stage, memory: StageMemory) -> float | str:
        """Return the largest step in levels that time and memory allow, or the name of the limit."""
        room = stage.ladder.last - stage.level
        for step in _STEPS_IN_LEVELS:
            step = room if room < step + min(_STEPS_IN_LEVELS) and step == 1 else min(step, room)
            has_memory = stage.ladder.is_fixed or (stage.is_prepared and memory.holds(stage.level + step))
            if has_memory and _TIME_MARGIN * stage.seconds * _TIME_GROWTH**step < self._seconds_left():
                return step
        return "max_time" if has_memory else "max_memory"

    def _save_if_worth_it(self) -> None:
        assert self.stage is not None
        if self.file.path and time.monotonic() - self.saved_at > WORTH_SAVING_SECONDS:
            self.file.save(self._assembled(self.stage, "interrupted", 1.0))
            self.saved_at = time.monotonic()

    def _assembled(self, stage: Stage, reason: str, fraction: float) -> Result:
        """Return the stage's Result, which hands on that `fraction` of its sets."""
        is_short = reason not in ("accuracy", "sizes", "bath")
        course = {
            "stages": self.history,
            "stopped_by": reason,
            "next_stage": self.next_stage if is_short else None,
        }
        options = stage.ladder.at(stage.level)
        warm_start = stage.warm_start(fraction)
        return assembled(
            self.request, options, stage.solutions, stage.assessment, course, warm_start, self.clock
        )


def _ended_by(reason: str, stored: Result) -> Result:
    """Return a saved stage as the result of a solve that a limit has ended."""
    warnings = [text for text in stored.diagnostics["warnings"] if text != LIMIT_WARNINGS["interrupted"]]
    changed = {"stopped_by": reason, "warnings": [LIMIT_WARNINGS[reason], *warnings]}
    return replace(stored, diagnostics=stored.diagnostics | changed)


def _first_level(ladder: Ladder, warm: WarmStart | None, resumes: bool) -> float:
    """Return the level that the carried sets suit. It is lower if a smaller stage promises to be enough."""
    if warm is None:
        return ladder.first
    level = round(ladder.level_of(warm.configurations), _LEVEL_DECIMALS)
    if resumes:
        return max(min(level, ladder.last - min(_STEPS_IN_LEVELS)), ladder.first)
    spare_levels = math.log(ladder.target.accuracy / max(warm.error, 1e-30), GROWTH) / CONVERGENCE_POWER
    level = round(level) - (0 if ladder.is_fixed else max(math.floor(spare_levels), 0))
    return max(min(level, ladder.last - 1), ladder.first)
