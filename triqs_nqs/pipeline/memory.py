"""The memory that a solve is expected to need, so that it stays within `max_memory`."""

import math
from typing import NamedTuple

import numpy as np

from ..bath.model import Model
from ..fock.configurations import words_for
from ..fock.lanczos import EXPANDED_STEPS
from ..scol.options import ScolOptions
from ..states.methods import require_exact_to_fit
from ..support import limits
from ..support.team import cores_of_task, ranks_on_a_node, team_size
from .ladder import Ladder
from .options import Options
from .request import Request
from .shift import Footing

# Of a machine's or job's memory, since the estimate is not exact and the user's script needs some.
_USABLE = 0.8
# A row of H has about this many elements of 6 bytes, times the root of the orbitals in the widest channel.
_ELEMENTS = 30
# Bytes for each configuration, besides its copies and the vectors: indices, hashes, diagonal and candidates.
_SHARED_OUT = 100
_ON_EVERY_RANK = 60
_KEPT_STATE = 200
# These two cap exponents, so that the estimates stay within the range of a float.
_MOST_MODES = 200
_LONGEST_STRING = 99


class _ChannelSize(NamedTuple):
    orbitals: int
    bath_levels: int  # after compression


def allowed_bytes(options: Options) -> float:
    """Return the memory that each rank may take."""
    if options.run.max_memory:
        return 1e9 * options.run.max_memory
    return _USABLE * limits.available_memory() / ranks_on_a_node()


class StageMemory:
    """The bytes that the leading rank needs at any level, judged from where the z shifts stand."""

    def __init__(self, ladder: Ladder, footings: list[Footing]) -> None:
        self._ladder = ladder
        self._footings = footings
        self._allowed = allowed_bytes(ladder.options)
        self._channels = [_ChannelSize(bath.size, bath.energies.size) for bath in footings[0].model.baths]
        self._members = max(sum(state.multiplicity for state in f.ensemble.states) for f in footings)
        most_branches = 2 * self._members * len(self._channels)
        self._branches = max(f.excited.branches if f.excited else most_branches for f in footings)
        self._ranks = max(team_size() // len(footings), 1)  # for each z shift
        self._number_bytes = max(f.ensemble.states[0].hamiltonian.dtype.itemsize for f in footings)

    def holds(self, level: float) -> bool:
        return self._bytes(level, 1, with_response=False) <= self._allowed

    def gigabytes(self, level: float) -> float:
        return self._bytes(level, 1, with_response=False) / 1e9

    def leaves_response(self, level: float, next_level: float) -> bool:
        """Say whether there is room to prepare a next stage, and then to run it."""
        return self.holds(next_level) and self._bytes(level, 1, with_response=True) <= self._allowed

    def branches_at_once(self, level: float, with_response: bool) -> int:
        """Return the most branches that may run side by side. That is the fastest, but takes most memory."""
        counts = range(min(self._branches, self._ranks * cores_of_task()), 1, -1)
        return next(
            (count for count in counts if self._bytes(level, count, with_response) <= self._allowed), 1
        )

    def _bytes(self, level: float, at_once: int, with_response: bool) -> float:
        options = self._ladder.for_one_shift(level, len(self._footings))
        widest = max(channel.orbitals for channel in self._channels)
        modes = sum(channel.orbitals + channel.bath_levels for channel in self._channels)
        listed = 8 * words_for(modes)
        vectors = 2 * widest * self._number_bytes  # of one block
        matrix = 6 * _ELEMENTS * math.sqrt(widest) + _SHARED_OUT

        whole_sector = _sector_size(modes)
        states = self._members * min(options.states.configurations, whole_sector)
        ground = states * (3 * listed + _ON_EVERY_RANK + (matrix + 30 * self._number_bytes) / self._ranks)
        rows = min(
            (options.scol.excited_configurations or 0) + 2 * widest * states / self._members, whole_sector
        )
        if not options.scol.selects:
            return limits.RESIDENT_BYTES + max(_memory_needs(options, self._channels, 0).values())
        shared_out = matrix + vectors * (6 + with_response * EXPANDED_STEPS / 2)
        on_every_rank = 3 * listed + _ON_EVERY_RANK + vectors
        on_this_rank = math.ceil(at_once / self._ranks)
        running = rows * on_this_rank * (on_every_rank + shared_out / max(self._ranks // at_once, 1))
        trails = (
            1.5 * rows * self._branches * (listed + vectors * with_response + 4)
        )  # with those of the last stage
        kept = len(self._footings) * (trails + states * _KEPT_STATE)
        tridiagonal = 32 * self._number_bytes * (widest * (options.scol.lanczos_steps or 0)) ** 2
        return float(limits.RESIDENT_BYTES + kept + max(running, ground, tridiagonal))


def _sector_size(modes: int) -> float:
    """Return about the number of configurations that have one charge."""
    return float(2.0 ** min(modes, _MOST_MODES) / np.sqrt(modes))


def require_to_fit(request: Request, options: Options, model: Model) -> None:
    """Raise InputError, before any work, if a stage with these options is beyond the limits or the memory."""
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
    limits.require_memory(_memory_needs(options, channels, mesh_points), allowed_bytes(options))


def _memory_needs(options: Options, channels: list[_ChannelSize], mesh_points: int) -> dict[str, float]:
    """Return the bytes that each stage needs, under the names of the options that would lower them.

    The bytes per item are rough: they are to refuse what is far too large, not to size a job.
    """
    scol = options.scol
    orbitals = sum(channel.orbitals for channel in channels)
    widest = max(channel.orbitals for channel in channels)
    modes = orbitals + sum(channel.bath_levels for channel in channels)
    sector_size = _sector_size(modes)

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
        "`configurations`": bytes_of_configurations(options.states.configurations, 400 / team_size() + 100),
        "`excited_configurations`": bytes_of_configurations(
            scol.excited_configurations or 0, 300 * math.sqrt(widest) / team_size() + 100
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
