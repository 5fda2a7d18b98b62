"""The time of default solves at finite temperature, beside two baselines.

    python benchmarks/finite_temperature.py warm
    python benchmarks/finite_temperature.py cores [--configurations N]

`warm` gives the processor time of a warm solve for one orbital, over that of a warm solve at T = 0. It is the
second of two that follow a cold one, each at a 1% larger interaction. `cores` compares two cores, as threads
and as ranks, with one, for three orbitals.
"""

import argparse
import os
import shutil
import sys
import time
import warnings
from pathlib import Path

from materials import bethe_shell
from measuring import in_new_process, run, use_one_core

from triqs_nqs import AccuracyWarning, Problem, solve
from triqs_nqs.support.launcher import is_first_rank

BETAS = (5, 10, 20, 50, 100, 400)
WARM_TARGET, CORES_TARGET = 5, 1.8


def warm_seconds(beta: float | None) -> tuple[float, float]:
    """Return the processor seconds of a cold and of a warm solve."""
    problem, result, seconds = bethe_shell(1, 3.0, 0.0), None, []
    for _ in range(3):
        started = time.process_time()
        result = solve(problem, beta=beta, start=result, verbosity=0)
        seconds.append(time.process_time() - started)
        levels = {block: 1.01 * h for block, h in problem.h_loc0.items()}
        problem = Problem(1.01 * problem.h_int, levels, problem.delta)
    return seconds[0], seconds[-1]


def compare_with_zero_temperature() -> None:
    use_one_core()
    solve(bethe_shell(1, 3.0, 0.0), beta=50, verbosity=0)  # loads the compiled kernels
    cold, baseline = warm_seconds(None)
    print(f"T = 0: cold {cold:.1f} s, warm {baseline:.2f} s")
    for beta in BETAS:
        cold, warm = warm_seconds(beta)
        ratio = f"{warm / baseline:.1f} times T = 0 (target {WARM_TARGET})"
        print(f"βD = {beta}: cold {cold:.1f} s, warm {warm:.2f} s, {ratio}", flush=True)


def measure(configurations: int, cores: int) -> float | None:
    """Return the seconds of a solve on so many cores, after a small one has loaded the kernels."""
    if cores == 1:
        use_one_core()
    problem = bethe_shell(3, 2.0, 0.3)
    for size in (1000, configurations):
        started = time.perf_counter()
        solve(problem, beta=20, configurations=size, verbosity=0)
    return time.perf_counter() - started if is_first_rank() else None


def compare_cores(configurations: int) -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    one = in_new_process(configurations, 1)
    print(f"one core: {one:.0f} s", flush=True)
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    for name, launcher in (("two threads", []), ("two ranks", [mpirun, "-np", "2"])):
        two = in_new_process(configurations, 2, launcher=launcher)
        print(f"{name}: {two:.0f} s, {one / two:.2f} times as fast (target {CORES_TARGET})", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("warm", "cores"))
    parser.add_argument("--configurations", type=int, default=12_000, help="of the bath, for `cores`")
    arguments = parser.parse_args()
    if arguments.what == "warm":
        compare_with_zero_temperature()
    else:
        compare_cores(arguments.configurations)


if __name__ == "__main__":
    warnings.simplefilter("ignore", AccuracyWarning)
    run(main, measure)
