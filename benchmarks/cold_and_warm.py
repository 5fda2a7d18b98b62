"""The time of each part of a default solve, with the network and with `ci` as the baseline, on one core.

    python benchmarks/cold_and_warm.py [one-orbital | sr2ruo4 | hund]

"cold" is the first solve of a process, and includes importing JAX. "warm" starts from it, at a 3% larger
interaction. An earlier process fills the compilers' caches.
"""

import argparse
import time

from materials import bethe_shell, sr2ruo4
from measuring import in_new_process, peak_gigabytes, print_table, run, use_one_core

from triqs_nqs import Problem, solve

TARGETS = {"cold": 1.5, "warm": 1.2}
PROBLEMS = {
    "one-orbital": lambda: bethe_shell(1, 2.0, 0.0),
    "sr2ruo4": lambda: sr2ruo4(19, spin_orbit=False),
    "hund": lambda: bethe_shell(3, 2.0, 0.3),
}


def measure(case: str, method: str, names: list[str]) -> dict[str, dict[str, float]]:
    problem = PROBLEMS[case]()
    result, figures = None, {}
    for name in names:
        started = time.perf_counter()
        result = solve(problem, ground_state=method, start=result, verbosity=0)
        totals = {"total": time.perf_counter() - started, "peak GB": peak_gigabytes()}
        figures[name] = result.diagnostics["seconds"] | totals
        levels = {block: 1.03 * h for block, h in problem.h_loc0.items()}
        problem = Problem(1.03 * problem.h_int, levels, problem.delta)
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", choices=PROBLEMS, default="one-orbital")
    case = parser.parse_args().case
    use_one_core()
    in_new_process(case, "nqs", ["compiling"])
    found = {method: in_new_process(case, method, list(TARGETS)) for method in ("nqs", "ci")}
    print_table(case, {f"{method} {name}": found[method][name] for name in TARGETS for method in found})
    for name, target in TARGETS.items():
        ratio = found["nqs"][name]["total"] / found["ci"][name]["total"]
        print(f"{name}: {ratio:.2f} times ci (target {target})")


if __name__ == "__main__":
    run(main, measure)
