"""The `triqs-nqs` command."""

import argparse
import logging
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

from tqdm import tqdm

from ..budget import logger
from ..errors import AccuracyWarning, InputError
from ..operators import n
from ..parallel.launcher import is_first_rank
from ..parallel.team import led_by_first_rank
from ..pipeline import solve
from ..problem import Problem
from ..result import Result
from . import output
from .job import Job, read_job
from .loop import Loop, iterate

_BAD_INPUT, _NOT_CONVERGED, _INTERRUPTED = 2, 3, 130
_FORMATS = {"change": ".1e", "seconds": ".1f"}


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="triqs-nqs", description="Real-frequency impurity solver at T = 0.")
    parser.add_argument("--version", action="version", version=version("triqs_nqs"))
    run = parser.add_subparsers(dest="command", required=True).add_parser(
        "run",
        help="solve one impurity, or run a DMFT loop",
        description="Solve what FILE.toml describes; write FILE.h5, FILE_spectra.dat and FILE.png here.",
    )
    run.add_argument("file", metavar="FILE.toml", type=Path)
    path = parser.parse_args(arguments).file
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: tqdm.write(f"warning: {message}", file=sys.stderr)
            return led_by_first_rank(lambda: _run(read_job(path), path.stem))
    except (InputError, OSError) as error:
        message, status = str(error), _BAD_INPUT
    except KeyboardInterrupt:
        message, status = "interrupted. Finished iterations are on disk.", _INTERRUPTED
    if is_first_rank():
        print(f"triqs-nqs: {message}", file=sys.stderr)
    return status


def _run(job: Job, name: str) -> int:
    history: list[dict[str, float]] = []
    print(f"Solving {name}. The first solve takes longest: it compiles, and starts cold.", flush=True)
    if isinstance(job.task, Loop) and job.task.band.orbitals > 1:
        print(job.task.band.symmetry, flush=True)
    with _progress() as bar:
        started = time.monotonic()
        for count, (result, loop_state) in enumerate(_solutions(job), start=1):
            row = _observables(result) | loop_state | {"seconds": time.monotonic() - started}
            if loop_state:
                history.append({"iteration": count} | row)
            if count == 1 and (backup := output.set_aside(name)):
                tqdm.write(f"Output named {name} was here already; it is now named {backup}.")
            output.write(name, result, history)
            prefix = f"iteration {count:2d}  " if loop_state else ""
            tqdm.write(
                prefix + "  ".join(f"{key} {value:{_FORMATS.get(key, '.5f')}}" for key, value in row.items())
            )
            sys.stdout.flush()
            bar.update()
            started = time.monotonic()
    for message in result.diagnostics["warnings"]:
        print(f"warning: {message}", file=sys.stderr)
    files = ", ".join(str(path) for path in output.paths(name) if path.exists())
    print(f"{'Converged' if result.converged else 'NOT converged'}. Wrote {files}")
    return 0 if result.converged else _NOT_CONVERGED


def _solutions(job: Job) -> Iterator[tuple[Result, dict[str, float]]]:
    if isinstance(job.task, Problem):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # printed at the end, from the diagnostics
            result = solve(job.task, **job.solver_options)
        yield result, {}
    else:
        for iteration in iterate(job.task, job.solver_options):
            yield iteration.result, {"mu": iteration.mu, "change": iteration.change}


def _observables(result: Result) -> dict[str, float]:
    """With several orbitals: the total n, the mean double occupancy, and n and Z of each."""
    fillings = (result.density["up"] + result.density["down"]).diagonal().real
    doubles = [result.expectation(n("up", a) * n("down", a)).real for a in range(len(fillings))]
    row = {"n": float(fillings.sum()), "double_occupancy": sum(doubles) / len(doubles)}
    for name, values in (("n", fillings), ("Z", result.quasiparticle_weight["up"])):
        row |= {name + output.orbital_suffix(a, len(values)): float(x) for a, x in enumerate(values)}
    return row


@contextmanager
def _progress() -> Iterator[tqdm]:
    """A status line on a terminal, which names the solver's current stage."""
    with tqdm(bar_format="[{elapsed}] {n_fmt} solves done{postfix}", disable=None, leave=False) as bar:
        handler, level = logging.Handler(), logger.level
        handler.emit = lambda record: bar.set_postfix_str(record.getMessage())  # type: ignore[method-assign]
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        try:
            yield bar
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)
