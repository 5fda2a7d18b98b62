"""The largest input that is accepted, and the memory that a solve is expected to need."""

import math
import os
from pathlib import Path

from .errors import InputError
from .options import Options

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


def memory_needs(options: Options, channels: list[tuple[int, int]], points: int) -> dict[str, float]:
    """From the orbitals and the bath levels of each channel, and the points of the real mesh.

    The bytes per item are rough: they are to refuse what is far too large, not to size a job.
    """
    orbitals, widest = sum(own for own, _ in channels), max(own for own, _ in channels)
    modes = orbitals + sum(levels for _, levels in channels)
    states = 2.0 ** min(modes, 200) / math.sqrt(modes)  # about those of one charge

    def listed(count: float, bytes_each: float) -> float:
        return min(count, states) * bytes_each * (1 + modes / 200)

    # A string has up to `scol_string_length` modes, each within the depth, and mostly of the same channels.
    reach = min(options.scol_depth * orbitals, modes)
    length = min(
        options.scol_string_length - 1 + options.scol_string_length % 2, 2 * options.scol_depth + 1, 99
    )
    strings = min(
        float(reach) ** length / math.factorial(length) ** 1.5 * widest / orbitals * 6, 2.0 ** min(modes, 200)
    )
    dense = (
        options.scol_estimator != "summed" or options.scol_form == "commutator" or not options.lanczos_steps
    )
    weights = options.network_depth * options.network_heads * options.network_width * 8.0
    weights *= options.network_embedding or options.network_width
    # In natural orbitals most samples are repeats.
    distinct = min(options.samples, states) * (options.training == "sampled" and options.basis == "chain")
    return {
        "`samples`": distinct * (8 * weights + 24 * distinct),
        "`configurations`": listed(options.configurations, 3000),
        "`excited_configurations`": listed(options.excited_configurations, 1500 * math.sqrt(widest)),
        "`scol_depth`, `scol_string_length` or `scol_configurations`": (
            strings * min(options.scol_configurations, options.configurations, states) * 50
            + dense * 64 * strings**2
        ),
        "`lanczos_steps`": 64 * (2.0 * widest * options.lanczos_steps) ** 2,
        "`network_width` or `network_depth`": 500 * weights,
        "the number of points in `omega`": 100.0 * points * orbitals**2,
    }
