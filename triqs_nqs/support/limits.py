"""The largest input that is accepted, and the memory that is available."""

import math
import os
from pathlib import Path

from .errors import InputError

SPIN_ORBITALS = 16
GIVEN_LEVELS = 100_000  # of a bath given as poles, in one block
KEPT_LEVELS = 500  # for each orbital
INTERVALS = 20_000
DELTA_POINTS = 250_000
MESH_POINTS = 2_000_000
EXACT_CONFIGURATIONS = 300_000

_RESIDENT = 1e9  # bytes: Python, the compilers and their code
_CGROUP_LIMITS = {"": "memory.max", "memory": "memory.limit_in_bytes"}  # by controller


def require_at_most(what: str, count: float, limit: int, remedy: str) -> None:
    if count > limit:
        shown = f"{count:.3g}" if count > 1e9 else f"{count:.0f}"
        raise InputError(f"{what}: {shown}, and the limit is {limit}. {remedy}")


def require_memory(needs: dict[str, float]) -> None:
    """`needs` are the bytes of stages that follow one another, each under the options that would lower it."""
    remedy, largest = max(needs.items(), key=lambda item: item[1])
    if _RESIDENT + largest > (available := available_memory()):
        raise InputError(
            f"This solve would need about {(_RESIDENT + largest) / 1e9:.3g} GB of memory, and there are "
            f"{available / 1e9:.3g} GB. Lower {remedy}."
        )


def available_memory() -> float:
    """The machine's, or what a batch queue or a container grants."""
    limits = [
        os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else math.inf
    ]
    groups = Path("/proc/self/cgroup")
    for line in groups.read_text().splitlines() if groups.exists() else []:
        _, controller, group = line.split(":", 2)
        own = Path("/sys/fs/cgroup", controller, group.lstrip("/"))
        for folder in (own, *own.parents) if controller in _CGROUP_LIMITS else ():
            if os.access(file := folder / _CGROUP_LIMITS[controller], os.R_OK):
                limits.append(float(file.read_text().replace("max", "inf")))
    return min(limits)
