"""What the benchmarks share: a process for each measurement, and a table of the results."""

import json
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from typing import Any

_MEASURE = "--measure"
_TOTALS = ("imports, lattice", "total", "peak GB")


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def in_new_process(*arguments: Any) -> Any:
    """The script's `measure(*arguments)`, with an empty compiler cache, as just after installation."""
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, sys.argv[0], _MEASURE, json.dumps(arguments)]
        return json.loads(subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}))


def run(main: Callable[[], None], measure: Callable[..., Any]) -> None:
    if sys.argv[1:2] == [_MEASURE]:
        print(json.dumps(measure(*json.loads(sys.argv[2]))))
    else:
        main()


def print_table(title: str, columns: Mapping[str, Mapping[str, float]]) -> None:
    rows = list(dict.fromkeys(row for column in columns.values() for row in column))
    print(f"{title}, default options, {os.cpu_count()} cores; seconds")
    print(f"{'':22}" + "".join(f"{name:>12}" for name in columns))
    for row in sorted(rows, key=lambda row: row in _TOTALS):
        print(f"{row:22}" + "".join(f"{c[row]:12.2f}" if row in c else " " * 12 for c in columns.values()))
