"""One function that runs on all cores of all ranks at once, each on its share of the rows.

This is for work on one large set of configurations. `team.spread` is for tasks that are independent.

An array is either a member's *share*, or *whole*. A whole array exists once on each node, is seen by all the
members there, and is not changed once it is complete.
"""

import math
import pickle
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from contextvars import copy_context
from functools import cache, partial, reduce
from itertools import pairwise
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .common_memory import is_common, mapped, named
from .launcher import node_name, wait_until
from .team import Deposit, cores_of_task, on_ranks, team_size

Value = TypeVar("Value")

# With fewer rows, a member would spend more time on meeting the others than on its share.
_ROWS_PER_MEMBER = 25_000
_COMMON_BYTES = 200_000  # a smaller array is sooner copied to every rank than mapped by all
_SAMPLES_PER_MEMBER = 400  # of the keys; their quantiles then give shares that are equal within 5%


class _Abandoned(Exception):
    """Another member has failed, and its error is the one to report."""


class _Network(NamedTuple):
    """The MPI communicators of a crew. The ranks of a node are numbered consecutively."""

    ranks: Any
    nodes: Any  # the first rank of each node; None on the other ranks
    node_starts: list[int]  # the first rank of each node, and then the number of ranks
    status: Any  # into which MPI writes the length of a message


class _Rank:
    """What the threads of one rank have in common. Only the first of them talks to other ranks."""

    def __init__(self, threads: int, network: _Network | None = None) -> None:
        self.threads = threads
        self.network = network
        self.communicator: Any = network.ranks if network else None
        self.index = network.ranks.rank if network else 0
        self.count = network.ranks.size if network else 1
        self.barrier = threading.Barrier(threads)
        self.values: list[Any] = [None] * threads
        self.answer: Any = None
        self.has_failed = False  # whether all ranks know of a failure

    def exchange(self, value: Any = None, then: Callable[[list[Any]], Any] = lambda _: None) -> Any:
        """Wait for all ranks, and return `then` of their small values, as the first rank computes it.

        Every collective step begins with this, and every rank ends with it. A rank that has failed sends
        `_Abandoned` as its value, which is then raised on all. So it is never waited for.
        """
        if not self.communicator:
            return then([value])
        if self.index:
            self._send(value, [0])
            answer = self._received(0)
        else:
            others = range(1, self.count)
            values = [value, *map(self._received, others)]
            try:
                answer = _Abandoned if any(value is _Abandoned for value in values) else then(values)
                self._send(answer, others)
            except BaseException:
                self._send(_Abandoned, others)
                self.has_failed = True
                raise
        if answer is _Abandoned:
            self.has_failed = True
            raise _Abandoned
        return answer

    def _send(self, value: Any, ranks: Iterable[int]) -> None:
        message = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        for request in [self.communicator.Isend(message, rank) for rank in ranks]:
            wait_until(request.Test)

    def _received(self, rank: int) -> Any:
        assert self.network is not None
        wait_until(partial(self.communicator.Iprobe, rank, status=self.network.status))
        message = bytearray(self.network.status.Get_count())
        wait_until(self.communicator.Irecv(message, rank).Test)
        return pickle.loads(message)

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        """Return an array that exists once on each node, or else on each rank. It is collective."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if self.network is None or size < _COMMON_BYTES:
            return np.empty(shape, dtype)
        first, end = next(node for node in pairwise(self.network.node_starts) if self.index < node[1])
        with named(size) if self.index == first else nullcontext() as path:
            memory = mapped(self.exchange(path, list)[first], self.index - first, end - first)
            all_have_it = self.exchange(memory is not None, all)
        return np.ndarray(shape, dtype, buffer=memory) if all_have_it else np.empty(shape, dtype)

    def complete(self, array: np.ndarray, edges: np.ndarray) -> None:
        """Fill in an array from `empty`, of which rank r has written each edges[k, r] : edges[k, r + 1]."""
        if self.network is None or not array.size:
            return
        from mpi4py import MPI

        self.exchange()
        senders = self.communicator
        if is_common(array):
            senders, edges = self.network.nodes, edges[:, self.network.node_starts]
            if len(self.network.node_starts) == 2:  # there is only one node
                return
        if senders is not None:
            row = MPI.BYTE.Create_contiguous(array[0].nbytes).Commit()  # MPI counts in 32 bits, so count rows
            for part in edges:
                wait_until(senders.Iallgatherv(MPI.IN_PLACE, [array, (np.diff(part), part[:-1]), row]).Test)
            row.Free()
        if is_common(array):
            self.exchange()

    def from_first(self, value: Any) -> Any:
        """Return the first rank's value. Its large arrays become whole ones."""
        buffers: list[pickle.PickleBuffer] = []

        def is_small(buffer: pickle.PickleBuffer) -> bool:
            if buffer.raw().nbytes < _COMMON_BYTES:
                return True
            buffers.append(buffer)
            return False

        message = pickle.dumps(value, 5, buffer_callback=is_small)
        message, sizes = self.exchange((message, [buffer.raw().nbytes for buffer in buffers]), itemgetter(0))
        wholes = []
        for k, size in enumerate(sizes):
            words = math.ceil(size / 8)
            whole = self.empty((words,), np.uint64)
            wholes.append(whole.view(np.uint8)[:size])
            if self.index == 0:
                wholes[k][:] = buffers[k].raw()
            self.complete(whole, np.array([[0] + [words] * self.count]))
        return value if self.index == 0 else pickle.loads(message, buffers=wholes)


class Crew:
    """One member's view of those who work together. All must call its methods in the same order."""

    def __init__(self, rank: _Rank | None = None, thread: int = 0) -> None:
        self._rank = rank or _Rank(1)
        self._thread = thread
        self.index = self._rank.index * self._rank.threads + thread
        self.size = self._rank.count * self._rank.threads

    def share(self, rows: int) -> slice:
        """Return this member's part of that many rows."""
        return slice(rows * self.index // self.size, rows * (self.index + 1) // self.size)

    def once(self, function: Callable[[], Value]) -> Value:
        """Call the function once on each rank, and return that one object to all of its threads."""
        return self._meeting(None, lambda _: function())

    def gathered(self, value: Any, then: Callable[[list[Any]], Any] = list) -> Any:
        """Return `then` of the list of all members' values, which should be small.

        The first member computes it for all, so that they cannot disagree, whatever their rounding.
        """

        def of_ranks(by_rank: list[list[Any]]) -> Any:
            return then([value for values in by_rank for value in values])

        return self._meeting(value, lambda values: self._rank.exchange(values, of_ranks))

    def sum(self, summand: Any, then: Callable[[Any], Any] = lambda total: total) -> Any:
        """Return `then` of the sum over all members."""
        return self.gathered(summand, lambda summands: then(reduce(np.add, summands)))

    def decided(self, function: Callable[[], Any]) -> Any:
        """Return what the function gives on the first member."""
        return self.gathered(None, lambda _: function())

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        """Return a whole array, in which each member is to write its `share` before all `complete` it."""
        return self.once(partial(self._rank.empty, shape, dtype))

    def complete(self, array: np.ndarray) -> None:
        """Fill in the other members' rows of an array from `empty`."""
        rank = self._rank
        self.once(lambda: rank.complete(array, len(array) * np.arange(rank.count + 1)[None] // rank.count))

    def joined(self, *parts: np.ndarray) -> np.ndarray:
        """Return the whole array of all members' first parts, then of all their second parts, and so on."""
        if self.size == 1:
            return parts[0] if len(parts) == 1 else np.concatenate(parts)
        lengths, dtypes = zip(*self.gathered((list(map(len, parts)), np.result_type(*parts))), strict=True)
        by_part = np.transpose(lengths)
        ends = by_part.cumsum().reshape(by_part.shape)
        edges = np.column_stack([ends[:, 0] - by_part[:, 0], ends])
        whole = self.empty((int(ends[-1, -1]), *parts[0].shape[1:]), np.result_type(*set(dtypes)))
        for part, start in zip(parts, edges[:, self.index], strict=True):
            whole[start : start + len(part)] = part
        self.once(partial(self._rank.complete, whole, edges[:, :: self._rank.threads]))
        return whole

    def of(self, whole: np.ndarray) -> np.ndarray:
        """Return this member's share of a whole array, as a view."""
        return whole[self.share(len(whole))]

    def taken(self, whole: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Return the rows at these places. All three arrays are whole."""
        return self.joined(whole.take(self.of(places), axis=0))

    def key_range(self, keys: np.ndarray, falling: bool = False) -> np.ndarray:
        """Return the rising places of those whole `keys` that this member gets if they are shared by size."""
        if self.size == 1 or not keys.size:
            return np.arange(keys.size)
        sample = np.sort(keys[:: max(keys.size // (_SAMPLES_PER_MEMBER * self.size), 1)])
        turn = self.size - 1 - self.index if falling else self.index
        is_mine = keys >= sample[sample.size * turn // self.size] if turn else np.ones(keys.size, bool)
        if turn + 1 < self.size:
            is_mine &= keys < sample[sample.size * (turn + 1) // self.size]
        return np.flatnonzero(is_mine)

    def argsort(self, keys: np.ndarray, stable: bool = False) -> np.ndarray:
        """Return the whole order that sorts whole keys."""
        places = self.key_range(keys)
        order = np.argsort(keys[places] if self.size > 1 else keys, kind="stable" if stable else None)
        return self.joined((places[order] if self.size > 1 else order).astype(np.int32))

    def withdrawn(self, deposits: Sequence[Deposit]) -> list[Any]:
        """Give the value of each deposit to one member. The crew's ranks must hold them all."""
        here = [deposit for deposit in deposits if deposit.is_here]
        return [deposit.value for deposit in here[self._thread :: self._rank.threads]]

    def _meeting(self, value: Any, action: Callable[[list[Any]], Value]) -> Value:
        """Let this rank's first thread act on the values of all its threads. Each gets the answer."""
        rank = self._rank
        if rank.threads == 1:
            return action([value])
        rank.values[self._thread] = value
        try:
            rank.barrier.wait()
            if self._thread == 0:
                rank.answer = action(rank.values)
            rank.barrier.wait()
        except threading.BrokenBarrierError:
            raise _Abandoned from None
        return rank.answer


def most_members(rows: int) -> int:
    """Return the size of the largest crew that suits that many rows."""
    return max(rows // _ROWS_PER_MEMBER, 1)


def together(function: Callable[[Crew], Value], rows: int) -> list[Value]:
    """Return function(crew) of each member of a crew that suits that many rows. The function must pickle.

    The crew has the first ranks of the team.
    """
    ranks = min(team_size(), most_members(rows))
    threads = min(cores_of_task(), most_members(rows) // ranks)
    if ranks == 1:
        return _on_threads(function, _Rank(threads))
    by_rank = on_ranks(ranks, partial(_on_rank, threads, function), partial(_on_rank, threads, None))
    return [value for _, values in sorted(by_rank, key=lambda pair: pair[0]) for value in values]


def _on_rank(
    threads: int, function: Callable[[Crew], Value] | None, world: Any, ranks: Sequence[int]
) -> tuple[int, list[Value]]:
    """Do this rank's part of the first rank's function, and return its place in the crew and its values.

    If another rank fails there are no values, since that one reports the error.
    """
    rank = _Rank(threads, _network_of(world.py2f(), tuple(ranks)))
    try:
        values = _on_threads(rank.from_first(function), rank)
        rank.exchange()
    except _Abandoned:
        return rank.index, []
    except BaseException:
        if not rank.has_failed:
            with suppress(_Abandoned):
                rank.exchange(_Abandoned)
        raise
    return rank.index, values


@cache
def _network_of(world_handle: int, ranks: tuple[int, ...]) -> _Network:
    """Return the communicators of these ranks of the world. The first call is collective among them."""
    from mpi4py import MPI

    world: Any = MPI.Intracomm.f2py(world_handle)
    # Open MPI sends messages with this tag on the world. Jobs have the tag 0, and must not be mistaken for
    # them.
    as_given = world.Create_group(world.group.Incl(ranks), tag=1)
    names = as_given.allgather(node_name())
    firsts = [names.index(name) for name in names]  # the first rank of each rank's node
    first = firsts[as_given.rank]
    by_node = as_given.Split(0, key=first)
    is_first = first == as_given.rank
    as_given.Free()
    nodes = by_node.Split(0 if is_first else MPI.UNDEFINED)
    node_starts = [0, *np.unique(firsts, return_counts=True)[1].cumsum().tolist()]
    return _Network(by_node, nodes if is_first else None, node_starts, MPI.Status())


def _on_threads(function: Callable[[Crew], Value], rank: _Rank) -> list[Value]:
    """Run the members of one rank, the first of them in the calling thread."""
    if rank.threads == 1:
        return [function(Crew(rank))]
    errors: list[BaseException] = []

    def member(thread: int) -> Any:
        try:
            return function(Crew(rank, thread))
        except BaseException as error:
            errors.append(error)
            rank.barrier.abort()

    with ThreadPoolExecutor(rank.threads - 1) as pool:
        others = [pool.submit(copy_context().run, member, thread) for thread in range(1, rank.threads)]
        values = [member(0), *(future.result() for future in others)]
    if errors:
        raise errors[0]  # the later ones only follow from it
    return values
