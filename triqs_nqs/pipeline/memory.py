"""The memory that a solve is expected to need, so that it stays within `max_memory`."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..bath.model import Model
from ..fock.configurations import words_for
from ..fock.lanczos import EXPANDED_STEPS
from ..states.methods import require_exact_to_fit
from ..support import common_memory, limits
from ..support.team import cores_of_task, ranks_on_a_node, team_size
from .ladder import GROWTH, Ladder
from .options import Options
from .request import Request
from .shift import Footing

# Of a machine's or job's memory, since the estimate is not exact and the user's script needs some.
_USABLE = 0.8

# Bytes for each configuration.
_MATRIX_ROW = 180  # some 30 elements of 6 bytes, times the root of the orbitals in the widest channel
_SHARED_OUT = 100  # the diagonal, the row's place and the candidates, which the ranks divide
_ON_EVERY_NODE = 40  # hashes, orders and keys, for the search of H's elements
_GROUPS = 20  # for that search too; a rank needs those that meet its rows, about 1/√ranks of all
_KEPT_STATE = 200  # a ground state with its candidates, as it is kept between the stages
_STRING_ELEMENT = 50  # for each string that acts on it: the target, and the sparse matrix

_LIST_COPIES = 3  # of a set on a node: as ranked or given, as joined or sent, and as sorted
_RESULT_COPIES = 2  # of the lists that a result hands on, while it is sent to all ranks
_DAVIDSON_VECTORS = 30  # the basis, its images and the residuals
_LANCZOS_BLOCKS = 6  # the start, the three of the recursion, and temporaries
_TRAIL_COPIES = 1.5  # with those of the last stage, which is a third as large
_DENSE_COPIES = 32  # of one branch's tridiagonal matrix: that of Σ is twice as wide, and LAPACK takes several
_PLAIN_SCOL_ELEMENT = 64  # bytes for each pair of strings: the two complex matrices and their eigenvectors
_NETWORK_WEIGHT = 500  # bytes, with the optimiser's state and the derivatives
_MESH_ELEMENT = 100  # bytes for each element of G at each frequency: G, Σ, Δ and the inverse

# These two cap exponents, so that the estimates stay within the range of a float.
_MOST_MODES = 200
_LONGEST_STRING = 99


class _ChannelSize(NamedTuple):
    orbitals: int
    bath_levels: int  # after compression


@dataclass(frozen=True)
class _Shape:
    """What the memory depends on besides the options. The defaults are the least that a solve can have."""

    channels: list[_ChannelSize]
    ranks: int  # for each z shift
    shifts: int = 1
    members: int = 1  # the ground states
    branches: int = 1
    number_bytes: int = 8  # of an amplitude

    @property
    def orbitals(self) -> int:
        return sum(channel.orbitals for channel in self.channels)

    @property
    def widest(self) -> int:
        """The orbitals of the largest channel."""
        return max(channel.orbitals for channel in self.channels)

    @property
    def modes(self) -> int:
        return self.orbitals + sum(channel.bath_levels for channel in self.channels)

    def on_one_rank(self, rows: float, whole: float, shared_out: float, at_once: int) -> float:
        """Return a rank's bytes for a set, given those of a row that are in whole arrays and in shares."""
        ranks = max(self.ranks // at_once, 1)
        # Ranks are dealt out in turn, so the crews that work at the same time divide each node.
        crews = min(self.shifts * at_once, ranks_on_a_node())
        has_room = crews * rows * whole < common_memory.capacity()
        sharers = min(ranks_on_a_node() // crews, ranks) if has_room else 1
        return rows * (whole / sharers + _GROUPS / math.sqrt(ranks) + shared_out / ranks)

    def possible(self, configurations: float) -> float:
        """Return that number, or about the number of configurations that have one charge if that is less."""
        return min(configurations, 2.0 ** min(self.modes, _MOST_MODES) / math.sqrt(self.modes))


def allowed_bytes(options: Options) -> float:
    """Return the memory that each rank may take."""
    if options.run.max_memory:
        return 1e9 * options.run.max_memory
    return _USABLE * limits.available_memory() / ranks_on_a_node()


class StageMemory:
    """The bytes that the leading rank needs at any level, judged from where the z shifts stand."""

    def __init__(self, ladder: Ladder, footings: list[Footing]) -> None:
        self._ladder = ladder
        self._allowed = allowed_bytes(ladder.options)
        channels = [_ChannelSize(bath.size, bath.energies.size) for bath in footings[0].model.baths]
        members = max(sum(state.multiplicity for state in f.ensemble.states) for f in footings)
        self._shape = _Shape(
            channels,
            # A network is not shared out. It takes no more than the lists that it stands for.
            ranks=1 if footings[0].is_carried else max(team_size() // len(footings), 1),
            shifts=len(footings),
            members=members,
            branches=max(f.branches or 2 * members * len(channels) for f in footings),
            number_bytes=max(f.ensemble.states[0].hamiltonian.dtype.itemsize for f in footings),
        )

    def holds(self, level: float) -> bool:
        return self._bytes(level, 1, with_response=False) <= self._allowed

    def gigabytes(self, level: float) -> float:
        return self._bytes(level, 1, with_response=False) / 1e9

    def leaves_response(self, level: float, next_level: float) -> bool:
        """Say whether there is room to prepare a next stage, and then to run it."""
        return self.holds(next_level) and self._bytes(level, 1, with_response=True) <= self._allowed

    def branches_at_once(self, level: float, with_response: bool) -> int:
        """Return the most branches that may run side by side. That is the fastest, but takes most memory."""
        counts = range(min(self._shape.branches, self._shape.ranks * cores_of_task()), 1, -1)
        return next(
            (count for count in counts if self._bytes(level, count, with_response) <= self._allowed), 1
        )

    def _bytes(self, level: float, at_once: int, with_response: bool) -> float:
        options = self._ladder.for_one_shift(level, self._shape.shifts)
        return limits.RESIDENT_BYTES + max(_of_stage(options, self._shape, at_once, with_response).values())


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
    shape = _Shape(channels, team_size())
    mesh_points = 0 if request.omega is None else request.omega.size
    needs = _of_stage(options, shape, at_once=1, with_response=False) | _of_network(options, shape)
    if "excited_configurations" not in request.given:  # then they follow `configurations`
        needs["`configurations`"] = max(needs["`configurations`"], needs.pop("`excited_configurations`"))
    needs["the number of points in `omega`"] = _MESH_ELEMENT * mesh_points * shape.orbitals**2
    limits.require_memory(needs, allowed_bytes(options))


def _of_stage(options: Options, shape: _Shape, at_once: int, with_response: bool) -> dict[str, float]:
    """Return the bytes of each step of a stage, under the names of the options that would lower them."""
    scol = options.scol
    listed = 8 * words_for(shape.modes)
    block = 2 * shape.widest * shape.number_bytes  # one row of the vectors of all sources
    matrix = _MATRIX_ROW * math.sqrt(shape.widest) + _SHARED_OUT
    lists = _LIST_COPIES * listed + _ON_EVERY_NODE

    size = shape.possible(options.states.configurations)
    ground = shape.on_one_rank(
        shape.members * size, lists, matrix + _DAVIDSON_VECTORS * shape.number_bytes, 1
    )

    # Each source reaches about as many configurations as the state has. Stored vectors have single precision.
    rows = shape.possible((scol.excited_configurations or 0) + 2 * shape.widest * size)
    shared_out = matrix + block * (_LANCZOS_BLOCKS + with_response * EXPANDED_STEPS / 2)
    one_branch = shape.on_one_rank(rows, lists + block, shared_out, at_once)
    selected = shape.shifts * shape.branches * rows * scol.selects
    # The trails stay in shares on the ranks that made them, but rank 0 keeps all ground states.
    holders = min(shape.shifts * shape.ranks, team_size())
    trails = _TRAIL_COPIES * selected * (listed + (listed + block) * with_response) / holders
    kept = trails + shape.shifts * shape.members * size * _KEPT_STATE
    handed_on = _RESULT_COPIES * selected * listed / GROWTH

    strings = _string_count(options, shape)
    spanned = _STRING_ELEMENT * strings * min(scol.configurations, size)
    if not scol.uses_lanczos:
        spanned += _PLAIN_SCOL_ELEMENT * strings**2
    tridiagonal = shape.number_bytes * (shape.widest * (scol.lanczos_steps or 0)) ** 2
    branches = math.ceil(at_once / shape.ranks) * one_branch
    steps = {
        "`configurations`": ground,
        "`excited_configurations`": max(branches, handed_on),
        "`scol_depth`, `scol_string_length` or `scol_configurations`": spanned,
        "`lanczos_steps`": _DENSE_COPIES * tridiagonal,
    }
    return {name: kept + needed for name, needed in steps.items()}


def _of_network(options: Options, shape: _Shape) -> dict[str, float]:
    """Return the bytes of the training, likewise. They are to refuse what is far too large."""
    network = options.network
    # A block of RWKV has about eight matrices.
    weights = network.depth * network.heads * network.width * 8.0 * (network.embedding or network.width)
    samples = 0.0  # the distinct ones; in natural orbitals most are repeats
    if options.training.method == "sampled" and options.states.basis == "chain":
        samples = shape.possible(options.training.samples)
    return {
        "`samples`": 8 * samples * (weights + 3 * samples),  # the Jacobian, and the matrix in sample space
        "`network_width` or `network_depth`": _NETWORK_WEIGHT * weights,
    }


def _string_count(options: Options, shape: _Shape) -> float:
    """Estimate the number of SCOL's operator strings.

    A string has an odd number of operators, each within the depth, and mostly of the same channels. The
    factors are rough, since the count is only to refuse what is far too large.
    """
    scol = options.scol
    modes_in_reach = min(scol.depth * shape.orbitals, shape.modes)
    odd_length = scol.string_length if scol.string_length % 2 else scol.string_length - 1
    length = min(odd_length, 2 * scol.depth + 1, _LONGEST_STRING)
    count = (
        float(modes_in_reach) ** length / math.factorial(length) ** 1.5 * shape.widest / shape.orbitals * 6
    )
    return min(count, 2.0 ** min(shape.modes, _MOST_MODES))
