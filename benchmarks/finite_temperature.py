"""The time of default solves at finite temperature, beside three baselines.

    python benchmarks/finite_temperature.py warm
    python benchmarks/finite_temperature.py cores [--configurations N]
    python benchmarks/finite_temperature.py cthyb

`warm` gives the processor time of a warm solve for one orbital, over that of a warm solve at T = 0. It is the
second of two that follow a cold one, each at a 1% larger interaction. `cores` compares two cores, as threads
and as ranks, with one, for three orbitals. `cthyb` solves SrVO3, and scales the time of the stored CTHYB runs
to our estimated error. Record those on the same machine, with python_tests/data/record_srvo3.py.
"""

import argparse
import os
import shutil
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from materials import bethe_shell
from measuring import ROOT, in_new_process, run, use_one_core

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


def compare_with_cthyb() -> None:
    """CTHYB's error is the root mean square of its error bars on the stored frequencies, over |Σ − Σ_H|."""
    sys.path.append(str(ROOT / "python_tests" / "helpers"))
    from frozen_cthyb import mean_and_error, thermal_srvo3

    use_one_core()
    for beta in (10, 40):
        frozen, their_seconds = thermal_srvo3(beta)
        started = time.process_time()
        result = solve(frozen.problem, beta=beta, verbosity=0)
        seconds, error = time.process_time() - started, result.diagnostics["error_reached"]["imaginary_axis"]
        dynamic = (result.sigma_at(1j * frozen.omega)["up_0"] - result.sigma_at(1e9j)["up_0"])[:, 0, 0]
        noise = mean_and_error(frozen.runs)[1] / np.abs(dynamic)
        print(f"β = {beta}: ours {error:.2%} in {seconds:.0f} s; CTHYB in {their_seconds:.0f} s has")
        for name, theirs in (("first", noise[0]), (f"{noise.size} lowest", np.sqrt(np.mean(noise**2)))):
            needed = their_seconds * (theirs / error) ** 2
            print(
                f"  {theirs:.2%} at the {name} ω_n, and takes {needed / seconds:.2g} times our time",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("warm", "cores", "cthyb"))
    parser.add_argument("--configurations", type=int, default=120_000, help="of the bath, for `cores`")
    arguments = parser.parse_args()
    if arguments.what == "warm":
        compare_with_zero_temperature()
    elif arguments.what == "cthyb":
        compare_with_cthyb()
    else:
        compare_cores(arguments.configurations)


if __name__ == "__main__":
    warnings.simplefilter("ignore", AccuracyWarning)
    run(main, measure)
