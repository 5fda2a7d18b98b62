"""The memory that a solve is expected to need, so that one far too large is refused at once."""

import math

from ..bath.model import Model
from ..states.methods import require_exact_to_fit
from ..support import limits
from .options import Options
from .request import Request


def require_to_fit(request: Request, model: Model) -> None:
    """Refuses, before any work, a solve that is beyond the limits or the memory."""
    options = request.options
    if request.ground_state == "exact":
        require_exact_to_fit(model.with_at_most(options.bath.most_levels))
    channels = [
        (bath.size, min(bath.energies.size, options.bath.most_levels * bath.size)) for bath in model.baths
    ]
    kept = max(levels / orbitals for orbitals, levels in channels)
    limits.require_at_most("Bath levels for each orbital", kept, limits.KEPT_LEVELS, "Lower `bath_levels`.")
    points = 0 if request.omega is None else request.omega.size
    limits.require_memory(memory_needs(options, channels, points))


def memory_needs(options: Options, channels: list[tuple[int, int]], points: int) -> dict[str, float]:
    """From the orbitals and the bath levels of each channel, and the points of the real mesh.

    The bytes per item are rough: they are to refuse what is far too large, not to size a job.
    """
    scol, network = options.scol, options.network
    orbitals, widest = sum(own for own, _ in channels), max(own for own, _ in channels)
    modes = orbitals + sum(levels for _, levels in channels)
    states = 2.0 ** min(modes, 200) / math.sqrt(modes)  # about those of one charge

    def listed(count: float, bytes_each: float) -> float:
        return min(count, states) * bytes_each * (1 + modes / 200)

    # A string has up to `scol_string_length` modes, each within the depth, and mostly of the same channels.
    reach = min(scol.depth * orbitals, modes)
    length = min(scol.string_length - 1 + scol.string_length % 2, 2 * scol.depth + 1, 99)
    strings = min(
        float(reach) ** length / math.factorial(length) ** 1.5 * widest / orbitals * 6, 2.0 ** min(modes, 200)
    )
    dense = not scol.uses_lanczos
    weights = network.depth * network.heads * network.width * 8.0
    weights *= network.embedding or network.width
    # In natural orbitals most samples are repeats.
    distinct = min(options.training.samples, states) * (
        options.training.method == "sampled" and options.states.basis == "chain"
    )
    return {
        "`samples`": distinct * (8 * weights + 24 * distinct),
        "`configurations`": listed(options.states.configurations, 3000),
        "`excited_configurations`": listed(scol.excited_configurations or 0, 1500 * math.sqrt(widest)),
        "`scol_depth`, `scol_string_length` or `scol_configurations`": (
            strings * min(scol.configurations, options.states.configurations, states) * 50
            + dense * 64 * strings**2
        ),
        "`lanczos_steps`": 64 * (2.0 * widest * (scol.lanczos_steps or 0)) ** 2,
        "`network_width` or `network_depth`": 500 * weights,
        "the number of points in `omega`": 100.0 * points * orbitals**2,
    }
