"""The memory that a solve is expected to need, so that one far too large is refused at once."""

import math
from typing import NamedTuple

from ..bath.model import Model
from ..scol.options import ScolOptions
from ..states.methods import require_exact_to_fit
from ..support import limits
from .options import Options
from .request import Request

# These two cap exponents, so that the estimates stay within the range of a float.
_MOST_MODES = 200
_LONGEST_STRING = 99


class _ChannelSize(NamedTuple):
    orbitals: int
    bath_levels: int  # after compression


def require_to_fit(request: Request, model: Model) -> None:
    """Raise InputError, before any work, if the solve is beyond the limits or the memory."""
    options = request.options
    most_levels = options.bath.most_levels
    if request.ground_state == "exact":
        require_exact_to_fit(model.with_compressed_baths(most_levels))
    channels = [
        _ChannelSize(bath.size, min(bath.energies.size, most_levels * bath.size)) for bath in model.baths
    ]
    levels_per_orbital = max(channel.bath_levels / channel.orbitals for channel in channels)
    limits.require_at_most(
        "Bath levels for each orbital", levels_per_orbital, limits.KEPT_LEVELS, "Lower `bath_levels`."
    )
    mesh_points = 0 if request.omega is None else request.omega.size
    limits.require_memory(_memory_needs(options, channels, mesh_points))


def _memory_needs(options: Options, channels: list[_ChannelSize], mesh_points: int) -> dict[str, float]:
    """Return the bytes that each stage needs, under the names of the options that would lower them.

    The bytes per item are rough: they are to refuse what is far too large, not to size a job.
    """
    scol = options.scol
    orbitals = sum(channel.orbitals for channel in channels)
    widest = max(channel.orbitals for channel in channels)
    modes = orbitals + sum(channel.bath_levels for channel in channels)
    sector_size = 2.0 ** min(modes, _MOST_MODES) / math.sqrt(modes)  # about the configurations of one charge

    def bytes_of_configurations(count: float, bytes_each: float) -> float:
        return min(count, sector_size) * bytes_each * (1 + modes / 200)

    strings = _string_count(scol, orbitals, widest, modes)
    scol_bytes = strings * min(scol.configurations, options.states.configurations, sector_size) * 50
    if not scol.uses_lanczos:
        scol_bytes += 64 * strings**2  # the dense matrices of the eigenproblem

    network = options.network
    weights = network.depth * network.heads * network.width * 8.0 * (network.embedding or network.width)
    distinct_samples = 0.0  # in natural orbitals most samples are repeats
    if options.training.method == "sampled" and options.states.basis == "chain":
        distinct_samples = min(options.training.samples, sector_size)

    return {
        "`samples`": distinct_samples * (8 * weights + 24 * distinct_samples),
        "`configurations`": bytes_of_configurations(options.states.configurations, 3000),
        "`excited_configurations`": bytes_of_configurations(
            scol.excited_configurations or 0, 1500 * math.sqrt(widest)
        ),
        "`scol_depth`, `scol_string_length` or `scol_configurations`": scol_bytes,
        "`lanczos_steps`": 64 * (2.0 * widest * (scol.lanczos_steps or 0)) ** 2,
        "`network_width` or `network_depth`": 500 * weights,
        "the number of points in `omega`": 100.0 * mesh_points * orbitals**2,
    }


def _string_count(scol: ScolOptions, orbitals: int, widest: int, modes: int) -> float:
    """Estimate the number of SCOL's operator strings. `widest` counts the orbitals of the largest channel.

    A string has an odd number of operators, each within the depth, and mostly of the same channels.
    """
    modes_in_reach = min(scol.depth * orbitals, modes)
    odd_length = scol.string_length if scol.string_length % 2 else scol.string_length - 1
    length = min(odd_length, 2 * scol.depth + 1, _LONGEST_STRING)
    count = float(modes_in_reach) ** length / math.factorial(length) ** 1.5 * widest / orbitals * 6
    return min(count, 2.0 ** min(modes, _MOST_MODES))
