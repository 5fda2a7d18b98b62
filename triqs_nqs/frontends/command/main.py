"""The `triqs-nqs` command: its arguments, its messages on failure, and its exit status."""

import argparse
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ...dmft.job import job_identity, read_job
from ...pipeline.doubts import unsaid_doubts
from ...pipeline.request import installed_version
from ...support.errors import InputError
from ...support.launcher import communicator, is_first_rank
from ...support.team import led_by_first_rank, on_every_rank
from .run import run

_FAILED, _BAD_INPUT, _NOT_CONVERGED, _SIGNALLED = 1, 2, 3, 128


def main(arguments: Sequence[str] | None = None) -> int:
    given = _parser().parse_args(arguments)
    same = "the command without --restart" if given.restart else "the same command"
    resumes = f"Finished iterations are on disk, and {same} goes on from them."
    try:
        with warnings.catch_warnings(), _stopping_on_signals() as received:
            warnings.showwarning = lambda message, *_: tqdm.write(f"warning: {message}", file=sys.stderr)
            if communicator() is not None:
                _require_one_job(given.file)
            return led_by_first_rank(lambda: _status(given.file, given.restart))
    except BaseException as error:
        # Compiled code and imports report a signal that hits them as another error.
        if received or isinstance(error, KeyboardInterrupt):
            message, status = f"interrupted. {resumes}", _SIGNALLED + (received or [signal.SIGINT])[0]
        elif isinstance(error, InputError):
            message, status = str(error), _BAD_INPUT
        elif isinstance(error, OSError):
            message, status = (
                f"cannot use {error.filename or 'a file'}: {error.strerror or error}. {resumes}",
                _FAILED,
            )
        elif isinstance(error, MemoryError):
            message, status = f"out of memory. Use a smaller `preset`. {resumes}", _FAILED
        else:
            raise
    if is_first_rank():
        print(f"triqs-nqs: {message}", file=sys.stderr)
    return status


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="triqs-nqs", description="Real-frequency impurity solver at T = 0.")
    parser.add_argument("--version", action="version", version=installed_version())
    command = parser.add_subparsers(dest="command", required=True).add_parser(
        "run",
        help="solve one impurity, or run a DMFT loop",
        description="Solve what FILE.toml describes; write FILE.h5, FILE_spectra.dat and FILE.png here. "
        "A loop that was interrupted goes on from its last finished iteration.",
    )
    command.add_argument("file", metavar="FILE.toml", type=Path)
    command.add_argument(
        "--restart", action="store_true", help="start from the beginning; earlier output is renamed"
    )
    return parser


def _require_one_job(path: Path) -> None:
    """Only rank 0's file is solved, so any other would be lost. Collective."""
    _, jobs = on_every_rank(lambda: (path, job_identity(path)), lambda job: job)
    first_path, first_identity = jobs[0]
    for rank, (other_path, identity) in enumerate(jobs):
        if identity is None or first_identity is None:  # the file may lie on rank 0's node alone
            same = other_path == first_path
        else:
            same = identity == first_identity and other_path.stem == first_path.stem
        if not same:
            raise InputError(
                f"MPI ranks 0 and {rank} were given different jobs ({first_path} and {other_path}), but the "
                "ranks of one mpirun solve one problem together. Start each job with a command of its own."
            )


def _status(path: Path, restart: bool) -> int:
    result = run(read_job(path), path.stem, restart)
    if not sys.stderr.isatty():  # a terminal shows them in the summary
        for message in unsaid_doubts(result):
            print(f"warning: {message}", file=sys.stderr)
    return 0 if result.converged else _NOT_CONVERGED


@contextmanager
def _stopping_on_signals() -> Iterator[list[int]]:
    """A batch queue's SIGTERM unwinds as Ctrl-C does. Yields the signals received so far."""
    received: list[int] = []

    def repeat_if_lost(failure: Any) -> None:
        """Python drops an exception that is raised in a finaliser, or in JAX's hook on the collector."""
        if failure.exc_type is KeyboardInterrupt and received:
            threading.Timer(0.1, signal.raise_signal, received[:1]).start()
        else:
            hook(failure)

    def stop(number: int, _frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    may_listen = threading.current_thread() is threading.main_thread() and is_first_rank()
    numbers = (signal.SIGINT, signal.SIGTERM) if may_listen else ()
    before = {number: signal.signal(number, stop) for number in numbers}
    hook, sys.unraisablehook = sys.unraisablehook, repeat_if_lost
    try:
        yield received
    finally:
        sys.unraisablehook = hook
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
