"""Running a job: what is printed and written after each solve, and going on where an earlier run stopped."""

import os
import shutil
import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ...dmft.job import Job
from ...dmft.loop import Loop, Position, iterate
from ...dmft.path_spectrum import path_spectrum
from ...dmft.update import Neighbour
from ...pipeline.result import Result
from ...pipeline.solve import solve
from ...support.errors import AccuracyWarning, InputError
from ...support.files import remove_partial_files, set_aside
from . import output, path_output, run_file
from .observables import error_bar, formatted, observables
from .run_file import Stored

_SOLVE_SUFFIXES = (".h5", *output.SUFFIXES)  # written after each solve
_SUFFIXES = (*_SOLVE_SUFFIXES, *path_output.SUFFIXES)


class _Solve(NamedTuple):
    """One finished solve. The last two fields are empty unless it is an iteration of a loop."""

    result: Result
    loop_figures: dict[str, float]
    position: Position | None


def run(job: Job, name: str, restart: bool, start: Neighbour | Result | None = None) -> Stored:
    """Run the job, write its output as NAME.*, and return what NAME.h5 then holds.

    Unless `restart`, it goes on from NAME.h5 if that comes from the same input. Otherwise it begins cold, or
    at `start`, the previous point of a scan. The caller has reserved the name.
    """
    for suffix in _SUFFIXES:
        remove_partial_files(Path(name + suffix))
    stored = None if restart else _resumable(name, job)
    stages = Path(name).with_name(f".{Path(name).name}.stages")
    if restart:
        shutil.rmtree(stages, ignore_errors=True)
    stored = _run(_keeping_stages(job, stages), name, stored, start)
    shutil.rmtree(stages, ignore_errors=True)
    return stored


def _keeping_stages(job: Job, folder: Path) -> Job:
    """Let a long solve save its stages in that folder, unless the input names one or samples its training."""
    options = job.solver_options
    of_preset = "sampled" if options.get("preset") in ("paper", "sampled") else "subspace"
    if options.get("training", of_preset) == "sampled":
        return job
    return replace(job, solver_options={"checkpoint": str(folder), **options})


def _run(job: Job, name: str, stored: Stored | None, start: Neighbour | Result | None) -> Stored:
    is_first = start is None  # what all points of a scan share is said once
    if is_first and job.assumption:
        print(job.assumption, flush=True)
    if stored is not None:
        output.write(name, stored.result, stored.history)  # a kill may have come between the files
    elif is_first:
        print(f"Solving {name}. The first solve takes longest: it compiles, and starts cold.", flush=True)
    if is_first and isinstance(job.task, Loop) and job.task.band.orbitals > 1:
        print(job.task.band.symmetry, flush=True)
    started = time.monotonic()
    for solved in _remaining_solves(job, stored, start):
        row = observables(solved.result) | solved.loop_figures
        row |= error_bar(solved.result) if solved.result.beta else {}
        row["seconds"] = time.monotonic() - started
        if stored is None:
            _set_old_output_aside(name)
        else:
            _remove_path_output(name)
        history = _extended_history(stored, solved.position, row)
        stored = Stored(job.digest, solved.result, history, solved.position)
        run_file.write(f"{name}.h5", stored)
        output.write(name, solved.result, history)
        _print_row(row, solved.position)
        started = time.monotonic()
    assert stored is not None
    if stored.position and stored.position.finished:
        _say_if_limited_by_noise(job, stored.history["change"][-1])
    print(stored.result.summary())
    _write_path_output(job, name, stored)
    suffixes = _SUFFIXES if job.bands_on_path else _SOLVE_SUFFIXES
    print("Wrote", ", ".join(name + suffix for suffix in suffixes if os.path.exists(name + suffix)))
    return stored


def _say_if_limited_by_noise(job: Job, change: float) -> None:
    if isinstance(job.task, Loop) and change >= job.task.largest_change:
        print(f"The loop ends above its tolerance: a change of {change:.1e} is within the solver's noise.")


def _write_path_output(job: Job, name: str, stored: Stored) -> None:
    """Compute A(k, ω) from the last iteration and write it, if the job has a path in k."""
    if job.bands_on_path is None:
        return
    assert isinstance(job.task, Loop)
    hoppings, path = job.bands_on_path
    print(f"Computing A(k, ω) along {'–'.join(path.labels)}.", flush=True)
    spectrum = path_spectrum(job.task, hoppings, path, stored.result, float(stored.history["mu"][-1]))
    path_output.write(name, spectrum, stored.result.converged)


def _remove_path_output(name: str) -> None:
    """Remove the A(k, ω) of an earlier iteration, which would pass for that of the newest."""
    for suffix in path_output.SUFFIXES:
        Path(name + suffix).unlink(missing_ok=True)


def _set_old_output_aside(name: str) -> None:
    backup = set_aside(name, _SUFFIXES)
    if backup:
        tqdm.write(f"Output named {name} was here already; it is now named {backup}.")


def _extended_history(
    stored: Stored | None, position: Position | None, row: dict[str, float]
) -> dict[str, np.ndarray]:
    """Return the columns of the loop's history with this row added. A single solve has none."""
    if position is None:
        return {}
    entries = {"iteration": position.done, **row}
    if stored is None or not stored.history:
        return {key: np.array([value]) for key, value in entries.items()}
    return {key: np.append(stored.history[key], value) for key, value in entries.items()}


def _print_row(row: dict[str, float], position: Position | None) -> None:
    figures = "  ".join(f"{key} {formatted(key, value)}" for key, value in row.items())
    tqdm.write(f"iteration {position.done:2d}  {figures}" if position else figures)
    sys.stdout.flush()


def _resumable(name: str, job: Job) -> Stored | None:
    """Return what an earlier run of the same input stored, if anything, and say what will be done with it."""
    path = f"{name}.h5"
    if not os.path.exists(path):
        return None
    try:
        stored = run_file.read(path, job.digest)
    except InputError as reason:
        print(f"Not resuming from {path}, which will be kept under another name. {reason}")
        return None
    position = stored.position
    loop = job.task
    if position and isinstance(loop, Loop):
        # The tolerance may have been lowered since.
        finished = position.finished and stored.history["change"][-1] < loop.largest_change_after(
            stored.result
        )
        stored = stored._replace(position=position._replace(finished=finished))
        if not finished and position.done < loop.iterations:
            print(f"Resuming {name} after iteration {position.done}.", flush=True)
            return stored
    print(f"{path} holds the result of this input already. To solve it again, pass --restart.")
    return stored


def _remaining_solves(job: Job, stored: Stored | None, start: Neighbour | Result | None) -> Iterator[_Solve]:
    """Do the solves that `stored` does not hold yet, and yield each as it is finished."""
    if isinstance(job.task, Loop):
        resumed = (stored.result, stored.position) if stored and stored.position else None
        assert not isinstance(start, Result)
        for iteration in iterate(job.task, job.solver_options, resumed, start):
            yield _Solve(
                iteration.result, {"mu": iteration.mu, "change": iteration.change}, iteration.position
            )
    elif stored is None:
        assert not isinstance(start, Neighbour)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # printed at the end, from the diagnostics
            result = solve(job.task, start=start, **job.solver_options)
        yield _Solve(result, {}, None)
