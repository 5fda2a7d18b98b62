"""Finding out whether this process is one of several, and which cores are its own."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

# What OpenMPI, MPICH and Intel MPI, MVAPICH, and Slurm's srun set to the number of processes.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
# Launchers that speak only PMIx, and Cray's, give just a rank.
_RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK", "PALS_RANKID", "ALPS_APP_PE")


@cache
def communicator() -> Any:
    """A private copy of MPI's world, or None for a lone process. The first call is collective."""
    if not is_one_of_several():
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        _warn_of_repetition(f"mpi4py cannot be imported ({error}). Install triqs_nqs[mpi]")
        return None
    if MPI.COMM_WORLD.size > 1:
        return MPI.COMM_WORLD.Dup()
    if (_announced_size() or 0) > 1:
        _warn_of_repetition("mpi4py sees only one, so it uses another MPI library than the launcher")
    return None


def is_one_of_several() -> bool:
    """Whether a launcher seems to have started other ranks. Unlike `communicator`, it waits for none."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        return True
    announced = _announced_size()
    return announced > 1 if announced else any(name in os.environ for name in _RANK_VARIABLES)


def _announced_size() -> int | None:
    return next((int(os.environ[name]) for name in _SIZE_VARIABLES if name in os.environ), None)


def _warn_of_repetition(cause: str) -> None:
    warnings.warn(
        f"A launcher started several processes, but {cause}. Each will do all of the work and write its own "
        "output.",
        RuntimeWarning,
        stacklevel=4,
    )


def is_first_rank() -> bool:
    world = communicator()
    return world is None or world.rank == 0


def usable_cores() -> list[int]:
    return sorted(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))


@contextmanager
def own_cores(world: Any) -> Iterator[int]:
    """Keep to this rank's share of the cores that it has in common with others; yields how many. Collective.

    JAX sizes its thread pool by the cores that the process may use, so this limits its threads too.
    """
    from mpi4py import MPI

    cores = usable_cores()
    place = (MPI.Get_processor_name(), cores)
    sharers = [rank for rank, other in enumerate(world.allgather(place)) if other == place]
    index = sharers.index(world.rank)
    share = cores[index :: len(sharers)] or [cores[index % len(cores)]]
    pin = getattr(os, "sched_setaffinity", lambda *_: None)
    pin(0, share)
    try:
        yield len(share)
    finally:
        pin(0, cores)
