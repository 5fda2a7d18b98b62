"""Three orbitals on two ranks against one, and from that a model for 64 ranks.

    python benchmarks/many_ranks.py

Needs mpirun and Linux. The model is Amdahl's law for each stage, plus rank 0 exchanging with each other rank
all that it exchanged with its one helper. Both solves have one core for each rank.
"""

import os
import pickle
import sys
import time
from pathlib import Path
from shutil import which

from level_models import kanamori
from measuring import in_new_process, print_table, run

from triqs_nqs import solve
from triqs_nqs.support import team

RANKS = (4, 8, 16, 64)
LATENCY, BANDWIDTH = 1e-4, 1e10  # assumed: seconds for a polled message, and bytes per second


class Counting:
    """A communicator that keeps the sizes of what rank 0 sends and receives."""

    def __init__(self, world):
        self.world, self.sizes = world, []

    def __getattr__(self, name):
        return getattr(self.world, name)

    def send(self, message, dest):
        self.world.send(self._counted(message), dest=dest)

    def recv(self, **source):
        return self._counted(self.world.recv(**source))

    def _counted(self, message):
        self.sizes.append(len(pickle.dumps(message)))
        return message


def measure() -> dict | None:
    world = team.communicator()
    counting = world and Counting(world)
    team.communicator = lambda: counting
    started = time.perf_counter()
    stages = solve(kanamori(3, 15)).diagnostics["seconds"]
    figures = {
        "seconds": stages | {"total": time.perf_counter() - started},
        "sizes": world and counting.sizes,
    }
    return None if world and world.rank else figures


def main() -> None:
    cores = sorted(os.sched_getaffinity(0))
    mpirun = which("mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    os.sched_setaffinity(0, cores[:1])
    one = in_new_process()["seconds"]
    os.sched_setaffinity(0, cores[:2])
    found = in_new_process(launcher=[mpirun, "-np", "2"])
    two, sizes = found["seconds"], found["sizes"]
    serial = {stage: min(max(2 * two[stage] - one[stage], 0), one[stage]) for stage in one}
    serial["total"] = sum(seconds for stage, seconds in serial.items() if stage != "total")
    print_table("Three orbitals, 15 bath levels each", {"1 rank": one, "2 ranks": two, "serial": serial})
    print(f"speed-up {one['total'] / two['total']:.2f}, serial fraction {serial['total'] / one['total']:.2f}")
    print(f"{len(sizes)} messages, {sum(sizes) / 1e6:.0f} MB in all, the largest {max(sizes) / 1e6:.0f} MB")
    for ranks in RANKS:
        work = serial["total"] + (one["total"] - serial["total"]) / ranks
        traffic = (ranks - 1) * (len(sizes) * LATENCY + sum(sizes) / BANDWIDTH)
        gain = one["total"] / (work + traffic)
        print(f"model, {ranks} ranks: {work:.0f} s of work, {traffic:.1f} s of messages, speed-up {gain:.2f}")


if __name__ == "__main__":
    run(main, measure)
