"""The largest input that is accepted, and the memory that is available."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

from .errors import InputError

SPIN_ORBITALS = 16  # of the impurity
GIVEN_LEVELS = 100_000  # of a bath given as poles, in one block
KEPT_LEVELS = 500  # of the discrete bath, for each orbital
INTERVALS = 20_000  # into which a continuous bath is divided
DELTA_POINTS = 250_000  # frequencies in a table of Δ
MESH_POINTS = 2_000_000  # real frequencies of the result
EXACT_CONFIGURATIONS = 300_000  # in a sector that is diagonalised exactly
LISTED_CONFIGURATIONS = 2**31 - 1  # in any one list, since the kernels number them in 32 bits

RESIDENT_BYTES = 5e8  # for Python, the compilers and their code
_CGROUP_LIMITS = {"": "memory.max", "memory": "memory.limit_in_bytes"}  # by controller


def require_at_most(what: str, count: float, limit: int, remedy: str) -> None:
    """Raise an InputError that names `what` and the `remedy` if `count` exceeds `limit`."""
    if count > limit:
        shown = f"{count:.3g}" if count > 1e9 else f"{count:.0f}"
        raise InputError(f"{what}: {shown}, and the limit is {limit}. {remedy}")


def require_memory(needs: dict[str, float], available: float) -> None:
    """Raise InputError if the largest of `needs` does not fit in the `available` bytes.

    The values are the bytes of stages that follow one another, and so do not add up. Each key names the
    options that would lower its value.
    """
    remedy, largest = max(needs.items(), key=lambda item: item[1])
    needed = RESIDENT_BYTES + largest
    if needed > available:
        raise InputError(
            f"This solve would need about {needed / 1e9:.3g} GB of memory, and there are "
            f"{available / 1e9:.3g} GB. Lower {remedy}, or raise `max_memory`."
        )


def available_memory() -> float:
    """Return the bytes of memory that the machine has or, if less, that a batch queue or container grants."""
    physical = (
        os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else math.inf
    )
    return min([physical, *_control_group_limits()])


def _control_group_limits() -> Iterator[float]:
    """Yield the memory limits of this process's Linux control groups, and of the groups above them."""
    memberships = Path("/proc/self/cgroup")
    if not memberships.exists():
        return
    for line in memberships.read_text().splitlines():
        _, controller, group = line.split(":", 2)
        if controller not in _CGROUP_LIMITS:
            continue
        group_folder = Path("/sys/fs/cgroup", controller, group.lstrip("/"))
        for folder in (group_folder, *group_folder.parents):
            limit_file = folder / _CGROUP_LIMITS[controller]
            if os.access(limit_file, os.R_OK):
                yield float(limit_file.read_text().replace("max", "inf"))
