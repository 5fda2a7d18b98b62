"""What the benchmarks share: a process for each measurement, and a table of the results."""

import json
import os
import resource
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
KEPT = ROOT / "build" / "benchmarks"  # results of long runs, which later calls reuse
_MEASURE = "--measure"
_TOTALS = ("total", "peak GB")


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def processor_seconds() -> float:
    """Of this process and of those that it has run. Other work on the same core does not count."""
    return sum(os.times()[:4])


def use_one_core() -> None:
    """For this process and those that it starts."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])


def in_new_process(*arguments: Any, cache: str | None = None, launcher: Sequence[str] = ()) -> Any:
    """The script's `measure(*arguments)`. An empty folder as the compilers' `cache` is a new installation."""
    command = [*launcher, sys.executable, sys.argv[0], _MEASURE, json.dumps(arguments)]
    folders = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), cache) if cache else {}
    return json.loads(subprocess.check_output(command, env=os.environ | folders))


def run(main: Callable[[], None], measure: Callable[..., Any]) -> None:
    if sys.argv[1:2] == [_MEASURE]:
        if (figures := measure(*json.loads(sys.argv[2]))) is not None:  # under MPI, one rank answers
            print(json.dumps(figures))
    else:
        main()


def print_table(title: str, columns: Mapping[str, Mapping[str, float]]) -> None:
    rows = list(dict.fromkeys(row for column in columns.values() for row in column))
    print(f"{title}, default options, {len(os.sched_getaffinity(0))} core(s); seconds")
    print(f"{'':22}" + "".join(f"{name:>12}" for name in columns))
    for row in sorted(rows, key=lambda row: row in _TOTALS):
        print(f"{row:22}" + "".join(f"{c[row]:12.2f}" if row in c else " " * 12 for c in columns.values()))
