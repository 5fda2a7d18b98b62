"""The `triqs-nqs` command: its arguments, its messages on failure, and its exit status."""

import argparse
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from ...dmft.job import Scan, job_identity, read_job
from ...pipeline.doubts import unsaid_doubts
from ...pipeline.request import installed_version
from ...support.errors import InputError
from ...support.files import reserved
from ...support.launcher import communicator, is_first_rank
from ...support.team import led_by_first_rank, on_every_rank
from .frameworks import add_subcommands, run_framework
from .run import run
from .scan import run_scan

# The exit statuses other than 0.
_FAILED = 1
_BAD_INPUT = 2
_NOT_CONVERGED = 3
_SIGNALLED = 128  # plus the number of the signal, as shells report it


class _Failure(NamedTuple):
    message: str
    status: int


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or with those of the process, and return its exit status."""
    given = _parser().parse_args(arguments)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: tqdm.write(f"warning: {message}", file=sys.stderr)
        return _run_own_job(given) if given.command == "run" else _run_job_of_framework(given)


def _run_own_job(given: argparse.Namespace) -> int:
    try:
        with _stopping_on_signals() as signals:
            if communicator() is not None:
                _require_one_job(given.file)
            return led_by_first_rank(lambda: _run_job_file(given.file, given.restart))
    except BaseException as error:
        failure = _explained(error, signals, given.restart)
        if failure is None:
            raise
    return _reported(failure)


def _run_job_of_framework(given: argparse.Namespace) -> int:
    try:
        results = run_framework(given)
    except InputError as error:
        return _reported(_Failure(str(error), _BAD_INPUT))
    except KeyboardInterrupt:
        return _reported(_Failure("interrupted.", _SIGNALLED + signal.SIGINT))
    except Exception:
        world = communicator()
        if world is not None:  # solid_dmft raises many errors on rank 0 alone, and the others would wait
            traceback.print_exc()
            world.Abort(_FAILED)
        raise
    doubtful = [str(index) for index, result in results.items() if not result.converged]
    if doubtful:
        message = f"the last solve of impurity {', '.join(doubtful)} is not converged. Its warnings say why."
        return _reported(_Failure(message, _NOT_CONVERGED))
    return 0


def _reported(failure: _Failure) -> int:
    """Print the message, and return the exit status."""
    if is_first_rank():
        print(f"triqs-nqs: {failure.message}", file=sys.stderr)
    return failure.status


def _explained(error: BaseException, signals: list[int], restart: bool) -> _Failure | None:
    """Return the message and exit status for an error, or None for a bug, which deserves its traceback."""
    command = "the command without --restart" if restart else "the same command"
    resumes = f"Finished iterations are on disk, and {command} goes on from them."
    # Compiled code and imports report a signal that hits them as another error.
    if signals or isinstance(error, KeyboardInterrupt):
        number = signals[0] if signals else signal.SIGINT
        return _Failure(f"interrupted. {resumes}", _SIGNALLED + number)
    if isinstance(error, InputError):
        return _Failure(str(error), _BAD_INPUT)
    if isinstance(error, OSError):
        return _Failure(
            f"cannot use {error.filename or 'a file'}: {error.strerror or error}. {resumes}", _FAILED
        )
    if isinstance(error, MemoryError):
        return _Failure(f"out of memory. Use a smaller `preset`. {resumes}", _FAILED)
    return None


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="triqs-nqs", description="Real-frequency impurity solver.")
    parser.add_argument("--version", action="version", version=installed_version())
    subcommands = parser.add_subparsers(dest="command", required=True)
    command = subcommands.add_parser(
        "run",
        help="solve one impurity, or run a DMFT loop or a scan of β or U",
        description="Solve what FILE.toml describes; write FILE.h5, FILE_spectra.dat and FILE.png here. "
        "A loop that was interrupted goes on from its last finished iteration.",
    )
    command.add_argument("file", metavar="FILE.toml", type=Path)
    command.add_argument(
        "--restart", action="store_true", help="start from the beginning; earlier output is renamed"
    )
    add_subcommands(subcommands)
    return parser


def _require_one_job(path: Path) -> None:
    """Raise InputError if the ranks were given different jobs, since only rank 0's is solved. Collective."""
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


def _run_job_file(path: Path, restart: bool) -> int:
    """Read and run a job, and return the exit status."""
    job = read_job(path)
    with reserved(path.stem):
        if isinstance(job, Scan):
            results = {f"{label}: ": result for label, result in run_scan(job, path.stem, restart).items()}
        else:
            results = {"": run(job, path.stem, restart).result}
    if not sys.stderr.isatty():  # a terminal shows them in the summary
        for place, result in results.items():
            for message in unsaid_doubts(result):
                print(f"warning: {place}{message}", file=sys.stderr)
    return 0 if all(result.converged for result in results.values()) else _NOT_CONVERGED


@contextmanager
def _stopping_on_signals() -> Iterator[list[int]]:
    """Make a batch queue's SIGTERM unwind as Ctrl-C does. Yield the list of the signals received so far."""
    received: list[int] = []

    def repeat_if_lost(failure: Any) -> None:
        """Repeat the signal if Python dropped its exception, as in a finaliser or JAX's collector hook."""
        if failure.exc_type is KeyboardInterrupt and received:
            threading.Timer(0.1, signal.raise_signal, received[:1]).start()
        else:
            previous_hook(failure)

    def stop(number: int, _frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    may_listen = threading.current_thread() is threading.main_thread() and is_first_rank()
    numbers = (signal.SIGINT, signal.SIGTERM) if may_listen else ()
    previous_handlers = {number: signal.signal(number, stop) for number in numbers}
    previous_hook = sys.unraisablehook
    sys.unraisablehook = repeat_if_lost
    try:
        yield received
    finally:
        sys.unraisablehook = previous_hook
        for number, handler in previous_handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)
