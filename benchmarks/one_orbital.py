"""The time of each stage for one orbital, with the network and with `ci` as the baseline.

    python benchmarks/one_orbital.py

Every method runs in a new process with an empty compiler cache, so "cold" is the very first solve after
installation, imports included. "warm" is the next DMFT iteration, started from it.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time

TARGET_SECONDS = {"cold": 45, "warm": 10}


def measure(method: str) -> dict[str, dict[str, float]]:
    started = time.perf_counter()
    from triqs_nqs.dmft.lattice import Band
    from triqs_nqs.dmft.loop import Loop, iterate

    iterations = iterate(Loop(band=Band.bethe(1.0), interaction=2.0, mu=1.0), {"ground_state": method})
    figures = {}
    for run in TARGET_SECONDS:
        stages = next(iterations).result.diagnostics["seconds"]
        total = time.perf_counter() - started
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        figures[run] = stages | {
            "imports, lattice": total - sum(stages.values()),
            "total": total,
            "peak GB": peak,
        }
        started = time.perf_counter()
    return figures


def in_new_process(method: str) -> dict[str, dict[str, float]]:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        return json.loads(subprocess.check_output([sys.executable, __file__, method], env=environment))


def main() -> None:
    network, baseline = in_new_process("nqs"), in_new_process("ci")
    columns = {
        f"{name} {run}": own[run]
        for run in TARGET_SECONDS
        for name, own in (("nqs", network), ("ci", baseline))
    }
    rows = list(dict.fromkeys(row for column in columns.values() for row in column))
    print(f"Bethe lattice, U = 2D, default options, {os.cpu_count()} cores; seconds")
    print(f"{'':22}" + "".join(f"{name:>10}" for name in columns))
    for row in sorted(rows, key=lambda row: row in ("imports, lattice", "total", "peak GB")):
        print(f"{row:22}" + "".join(f"{c[row]:10.2f}" if row in c else " " * 10 for c in columns.values()))
    for run, target in TARGET_SECONDS.items():
        seconds = network[run]["total"]
        print(f"{run}: {seconds:.1f} s (target {target} s), {seconds / baseline[run]['total']:.2f} times ci")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(sys.argv[1])))
    else:
        main()
