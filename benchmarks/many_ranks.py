"""A default solve of three orbitals on 1, 2, 4 and 8 ranks, and from that a model for 64.

    python benchmarks/many_ranks.py [--doped] [RANKS ...]

Needs mpirun and Linux. One rank gets one core, and more ranks share all cores. The half-filled shell has one
branch, and the doped one has two. A rank's work is its processor time without that spent waiting, so it means
the same when ranks share cores. Its memory is the peak of its private pages plus an equal part of the node's
common arrays, less that after a tiny solve. Its resident memory, which `top` shows, counts those in full. Two
solves side by side show what two cores can give at best on this machine.
"""

import argparse
import ctypes
import os
import shutil
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from measuring import in_new_process, run
from paper_runs import half_filled

from triqs_nqs import Problem, solve
from triqs_nqs.support import common_memory, crew, team

MODELLED = 64
SAMPLING_SECONDS = 0.02


def work_clock():
    """Return a function that gives this process's processor time, without its waiting for other ranks."""
    waited = [0.0]

    def timed(wait):
        def waiting(*arguments, **keywords):
            started = time.thread_time()
            answer = wait(*arguments, **keywords)
            waited[0] += time.thread_time() - started
            return answer

        return waiting

    crew.wait_until = team.wait_until = timed(team.wait_until)
    return lambda: time.process_time() - waited[0]


def gigabytes(ranks: int) -> np.ndarray:
    """This rank's memory, and its resident memory."""
    _, resident, shared, *_ = np.loadtxt("/proc/self/statm") * os.sysconf("SC_PAGE_SIZE")
    return (
        np.array([resident - shared + shutil.disk_usage(common_memory.FOLDER).used / ranks, resident]) / 1e9
    )


def watched_memory(ranks: int, done: threading.Event) -> tuple[np.ndarray, float]:
    """The growth of `gigabytes` until `done`, and the processor time that watching it took."""
    first = peak = gigabytes(ranks)
    while not done.wait(SAMPLING_SECONDS):
        peak = np.maximum(peak, gigabytes(ranks))
    return peak - first, time.thread_time()


def measure(doped: bool, core: int | None = None) -> dict | None:
    if core is not None:
        os.sched_setaffinity(0, [core])
    work, world = work_clock(), team.communicator()
    problem = half_filled(3, 2.0, 0.3)
    if doped:
        levels = {block: h + 0.3 * np.eye(3) for block, h in problem.h_loc0.items()}
        problem = Problem(problem.h_int, levels, problem.delta)
    with mock.patch.object(crew, "_ROWS_PER_MEMBER", 500):  # so that every rank loads the kernels
        tiny = {"configurations": 2000, "excited_configurations": 4000, "lanczos_steps": 4}
        solve(problem, [0.0], training_steps=1, verbosity=0, **tiny)
    ctypes.CDLL(None).malloc_trim(0)  # or the solve would grow unseen into memory that is already held
    done = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        watcher = pool.submit(watched_memory, world.size if world else 1, done)
        before = np.array([time.perf_counter(), work()])
        try:
            result = solve(problem, verbosity=0)
        finally:
            done.set()
    growth, watching = watcher.result()
    used = [*(np.array([time.perf_counter(), work() - watching]) - before), *growth]
    seconds, work, memory, resident = np.transpose(world.allgather(used) if world else [used]).tolist()
    sigma = result.sigma_at([0.03j, 0.3j])["up"][:, 0, 0].imag.tolist()
    figures = {"seconds": max(seconds), "work": work, "GB": memory, "resident": resident, "sigma": sigma}
    return None if world and world.rank else figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--doped", action="store_true")
    parser.add_argument("ranks", type=int, nargs="*", default=[2, 4, 8])
    arguments = parser.parse_args()
    cores = sorted(os.sched_getaffinity(0))
    mpirun = shutil.which("mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    os.environ |= {"PYTHONWARNINGS": "ignore", "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
    on_core = partial(in_new_process, arguments.doped)
    one = on_core(cores[0])
    print(
        f"1 rank: {one['seconds']:.1f} s, {one['work'][0]:.1f} s of work, {one['GB'][0]:.2f} GB", flush=True
    )
    if len(cores) > 1:
        with ThreadPoolExecutor(2) as pool:
            side_by_side = np.mean([found["seconds"] for found in pool.map(on_core, cores[:2])])
        print(
            f"two such solves side by side: {side_by_side:.1f} s, "
            f"so two cores give {2 * one['seconds'] / side_by_side:.2f}"
        )
    for ranks in arguments.ranks:
        found = in_new_process(arguments.doped, launcher=[mpirun, "-np", str(ranks)])
        share = max(found["work"]) / sum(found["work"])
        print(
            f"{ranks} ranks: {found['seconds']:.1f} s, speed-up {one['seconds'] / found['seconds']:.2f}. "
            f"The largest rank has {share:.0%} of the work, "
            f"which is {max(found['work']) / one['work'][0]:.0%} of one rank's, and "
            f"{max(found['GB']) / one['GB'][0]:.0%} of its memory "
            f"({max(found['resident']) / one['resident'][0]:.0%} resident); the median rank has "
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
