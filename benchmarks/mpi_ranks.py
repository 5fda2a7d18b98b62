"""Two MPI ranks on two cores against one rank on one, for the real-frequency Bethe example.

    python benchmarks/mpi_ranks.py

Needs TRIQS, mpirun and Linux. Times are of the whole script, start-up included.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

EXAMPLE = Path(__file__).resolve().parents[1] / "example_dmft" / "bethe_real_axis.py"


def seconds_with(ranks: int) -> float:
    cores = sorted(os.sched_getaffinity(0))[:ranks]
    launcher = ["mpirun", "-np", str(ranks)] if ranks > 1 else []
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        output = subprocess.check_output(
            [*launcher, sys.executable, EXAMPLE],
            cwd=folder,
            text=True,
            preexec_fn=lambda: os.sched_setaffinity(0, cores),
        )
        seconds = time.perf_counter() - started
    print(
        f"{ranks} rank(s): {seconds:.1f} s, {output.count('iteration')} iterations, {output.splitlines()[-1]}"
    )
    return seconds


if __name__ == "__main__":
    print(f"speed-up: {seconds_with(1) / seconds_with(2):.2f} (target 1.5)")
