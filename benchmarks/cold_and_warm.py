"""The time of each part of a default solve, with the network and with `ci` as the baseline, on one core.

    python benchmarks/cold_and_warm.py [one-orbital | sr2ruo4 | hund]

"cold" is the first solve of a process. "warm" starts from it, at a 3% larger interaction. An earlier process
fills the compiler's cache. Totals are processor times, and the parts are scaled to match.
"""

import argparse
import time
from operator import itemgetter

from materials import bethe_shell, sr2ruo4
from measuring import in_new_process, peak_gigabytes, print_table, run, use_one_core

from triqs_nqs import Problem, solve

TARGETS = {"cold": 1.5, "warm": 1.2}
METHODS = ("nqs", "ci")
RUNS = 3  # the fastest counts, since the speed of a shared machine varies
PROBLEMS = {
    "one-orbital": lambda: bethe_shell(1, 2.0, 0.0),
    "sr2ruo4": lambda: sr2ruo4(19, spin_orbit=False),
    "hund": lambda: bethe_shell(3, 2.0, 0.3),
}


def measure(case: str, method: str, names: list[str]) -> dict[str, dict[str, float]]:
    problem = PROBLEMS[case]()
    result, figures = None, {}
    for name in names:
        started, used = time.perf_counter(), time.process_time()
        result = solve(problem, ground_state=method, start=result, verbosity=0)
        used = time.process_time() - used
        share_of_core = used / (time.perf_counter() - started)
        parts = {part: share_of_core * seconds for part, seconds in result.diagnostics["seconds"].items()}
        figures[name] = parts | {"total": used, "peak GB": peak_gigabytes()}
        levels = {block: 1.03 * h for block, h in problem.h_loc0.items()}
        problem = Problem(1.03 * problem.h_int, levels, problem.delta)
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", choices=PROBLEMS, default="one-orbital")
    case = parser.parse_args().case
    use_one_core()
    in_new_process(case, "nqs", ["compiling"])
    runs = [{method: in_new_process(case, method, list(TARGETS)) for method in METHODS} for _ in range(RUNS)]
    fastest = {
        f"{method} {name}": min((found[method][name] for found in runs), key=itemgetter("total"))
        for name in TARGETS
        for method in METHODS
    }
    print_table(case, fastest)
    for name, target in TARGETS.items():
        ratio = fastest[f"nqs {name}"]["total"] / fastest[f"ci {name}"]["total"]
        print(f"{name}: {ratio:.2f} times ci (target {target})")


if __name__ == "__main__":
    run(main, measure)
