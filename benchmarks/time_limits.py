"""How closely a solve keeps to `max_time`, on one core.

    python benchmarks/time_limits.py [CASE ...]

Each solve is the first of its process, and none can finish in its time. Run it twice, since a compilation
cannot be interrupted.
"""

import sys
import time
import warnings

from materials import bethe_shell, d7_shell
from measuring import in_new_process, run, use_one_core

from triqs_nqs import AccuracyWarning, solve

CASES = {
    "hund": (lambda: bethe_shell(3, 2.0, 0.3), "default", (0.001, 10)),
    "d7": (d7_shell, "default", (0.001, 30)),
    "paper": (lambda: bethe_shell(1, 2.0, 0.0), "paper", (40,)),
}


def measure(case: str, limit: float) -> str:
    make_problem, preset, _ = CASES[case]
    problem = make_problem()
    warnings.simplefilter("ignore", AccuracyWarning)
    started, used = time.perf_counter(), time.process_time()
    result = solve(problem, preset=preset, max_time=limit, verbosity=0)
    seconds, used = time.perf_counter() - started, time.process_time() - used
    sizes = [stage["configurations"] for stage in result.diagnostics["stages"]]
    sigma = next(iter(result.sigma_at([0.5j]).values()))[0, 0, 0]
    return f"{seconds:.1f} s ({used:.1f} s of the processor), stages {sizes}, Im Σ(0.5i) = {sigma.imag:.3f}"


def main() -> None:
    use_one_core()
    for case in sys.argv[1:] or CASES:
        for limit in CASES[case][2]:
            print(f"{case}, max_time={limit}: {in_new_process(case, limit)}", flush=True)


if __name__ == "__main__":
    run(main, measure)
