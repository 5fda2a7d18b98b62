"""Finding out whether this process is one of several, and which cores are its own."""

import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

# What OpenMPI, MPICH and Intel MPI, MVAPICH, and Slurm's srun set to the number of processes.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
# Launchers that speak only PMIx, and Cray's, give just a rank.
_RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK", "PALS_RANKID", "ALPS_APP_PE")
# Most waits within one computation are shorter than this, and waking from a sleep would prolong each.
_WAKEFUL_SECONDS = 5e-3
_SLEEP_SECONDS = 2e-4


@cache
def communicator() -> Any:
    """Return a private copy of MPI's world, or None for a lone process. The first call is collective."""
    if not is_one_of_several():
        return None
    try:
        from mpi4py import MPI
        from mpi4py.util import pkl5  # its messages may exceed 2 GB
    except (ImportError, RuntimeError) as error:
        _warn_of_repetition(f"mpi4py cannot be imported ({error}). Install triqs_nqs[mpi]")
        return None
    if MPI.COMM_WORLD.size > 1:
        return pkl5.Intracomm(MPI.COMM_WORLD.Dup())
    if (_announced_size() or 0) > 1:
        _warn_of_repetition("mpi4py sees only one, so it uses another MPI library than the launcher")
    return None


def is_one_of_several() -> bool:
    """Return whether a launcher seems to have started other ranks. Unlike `communicator`, it never waits."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        return True
    announced = _announced_size()
    if announced:
        return announced > 1
    return any(name in os.environ for name in _RANK_VARIABLES)


def _announced_size() -> int | None:
    """Return the number of processes that the launcher has put in the environment, if it has."""
    for name in _SIZE_VARIABLES:
        if name in os.environ:
            return int(os.environ[name])
    return None


def _warn_of_repetition(cause: str) -> None:
    warnings.warn(
        f"A launcher started several processes, but {cause}. Each will do all of the work and write its own "
        "output.",
        RuntimeWarning,
        stacklevel=4,
    )


def is_first_rank() -> bool:
    """Return whether this process is rank 0 or runs alone. Only that one prints and warns."""
    world = communicator()
    return world is None or world.rank == 0


def wait_until(has_happened: Callable[[], bool]) -> None:
    """Poll for word from another rank. Unlike MPI's own waiting, this leaves the core to those that work."""
    started = time.monotonic()
    while not has_happened():
        if time.monotonic() - started < _WAKEFUL_SECONDS and hasattr(os, "sched_yield"):
            os.sched_yield()
        else:
            time.sleep(_SLEEP_SECONDS)


def usable_cores() -> list[int]:
    """Return the numbers of the cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def node_name() -> str:
    """Return the name of the machine that this rank runs on."""
    from mpi4py import MPI

    return str(MPI.Get_processor_name())


def most_ranks_on_a_node(world: Any) -> int:
    """Return the largest number of ranks that any node has. It is collective."""
    nodes = world.allgather(node_name())
    return int(max(map(nodes.count, set(nodes))))


@contextmanager
def pinned_to_share_of_cores(world: Any) -> Iterator[int]:
    """Divide the cores among the ranks that have them in common, and yield how many this rank gets.

    It is collective. JAX sizes its thread pool by the cores that the process may use, so this limits its
    threads too.
    """
    cores = usable_cores()
    place = (node_name(), cores)
    sharers = [rank for rank, other in enumerate(world.allgather(place)) if other == place]
    index = sharers.index(world.rank)
    share = cores[index :: len(sharers)]
    if not share:  # there are more ranks than cores
        share = [cores[index % len(cores)]]
    pin = getattr(os, "sched_setaffinity", lambda *_: None)
    pin(0, share)
    try:
        yield len(share)
    finally:
        pin(0, cores)
