"""A default solve of three orbitals on 1, 2, 4 and 8 ranks, and from that a model for 64.

    python benchmarks/many_ranks.py [RANKS ...]

Needs mpirun and Linux. One rank gets one core, and more ranks share all cores. A rank's work is its processor
time without that spent waiting, so it means the same when ranks share cores. Its memory is the growth of its
peak over that after a tiny solve. Two solves side by side show what two cores can give at best on this
machine.
"""

import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from shutil import which

import numpy as np
from measuring import in_new_process, peak_gigabytes, run
from paper_runs import half_filled

from triqs_nqs import solve
from triqs_nqs.support import crew, team

MODELLED = 64


def measure(core: int | None = None) -> dict | None:
    if core is not None:
        os.sched_setaffinity(0, [core])
    waited = [0.0]

    def timed(wait):
        def waiting(*arguments, **keywords):
            started = time.thread_time()
            answer = wait(*arguments, **keywords)
            waited[0] += time.thread_time() - started
            return answer

        return waiting

    crew._wait, team._receive = timed(crew._wait), timed(team._receive)
    problem = half_filled(3, 2.0, 0.3)
    solve(problem, [0.0], configurations=2000, excited_configurations=4000, training_steps=1, verbosity=0)
    before = np.array([time.perf_counter(), time.process_time() - waited[0], peak_gigabytes()])
    result = solve(problem, verbosity=0)
    used = np.array([time.perf_counter(), time.process_time() - waited[0], peak_gigabytes()]) - before
    world = team.communicator()
    seconds, work, memory = np.transpose(world.allgather(used) if world else [used]).tolist()
    sigma = result.sigma_at([0.03j, 0.3j])["up"][:, 0, 0].imag.tolist()
    return (
        None
        if world and world.rank
        else {"seconds": max(seconds), "work": work, "GB": memory, "sigma": sigma}
    )


def main() -> None:
    cores = sorted(os.sched_getaffinity(0))
    mpirun = which("mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    os.environ |= {"PYTHONWARNINGS": "ignore", "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
    one = in_new_process(cores[0])
    print(f"1 rank: {one['seconds']:.1f} s, {one['GB'][0]:.2f} GB", flush=True)
    with ThreadPoolExecutor(2) as pool:
        side_by_side = np.mean([found["seconds"] for found in pool.map(in_new_process, cores[:2])])
    print(
        f"two such solves side by side: {side_by_side:.1f} s, "
        f"so two cores give {2 * one['seconds'] / side_by_side:.2f}"
    )
    for ranks in map(int, sys.argv[1:] or (2, 4, 8)):
        found = in_new_process(launcher=[mpirun, "-np", str(ranks)])
        share = max(found["work"]) / sum(found["work"])
        print(
            f"{ranks} ranks: {found['seconds']:.1f} s, speed-up {one['seconds'] / found['seconds']:.2f}. "
            f"The largest rank has {share:.0%} of the work, "
            f"which is {max(found['work']) / one['work'][0]:.0%} of one rank's, and "
            f"{max(found['GB']) / one['GB'][0]:.0%} of its memory; the median rank has "
            f"{np.median(found['GB']) / one['GB'][0]:.0%}. Σ differs by "
            f"{np.abs(np.divide(found['sigma'], one['sigma']) - 1).max():.1e}.",
            flush=True,
        )
    # Rank 0's excess over a helper stays serial.
    helper = np.median(found["work"][1:])
    serial = (found["work"][0] - helper) / sum(found["work"])
    print(
        f"serial fraction {serial:.2f}; by Amdahl's law {MODELLED} ranks give at most "
        f"{1 / (serial + (1 - serial) / MODELLED):.1f}"
    )


if __name__ == "__main__":
    run(main, measure)
