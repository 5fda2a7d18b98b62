"""One function that runs on all cores of all ranks at once, each on its share of the rows.

This is for work on one large set of configurations. `team.spread` is for tasks that are independent.
"""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache, partial, reduce
from typing import Any, TypeVar

import numpy as np

from .team import POLL_SECONDS, cores_of_task, on_ranks, team_size

Value = TypeVar("Value")

# With fewer rows, a member would spend more time on meeting the others than on its share.
_ROWS_PER_MEMBER = 25_000
# A rank that has waited for longer sleeps between its polls, which leaves its core to ranks that share it.
_SPIN_SECONDS = 3e-4


class _Abandoned(Exception):
    """Another member has failed, and its error is the one to report."""


class _Rank:
    """What the threads of one rank have in common. Only the first of them talks to other ranks."""

    def __init__(self, threads: int, communicator: Any = None) -> None:
        self.threads = threads
        self.communicator = communicator
        self.index = communicator.rank if communicator else 0
        self.count = communicator.size if communicator else 1
        self.barrier = threading.Barrier(threads)
        self.values: list[Any] = [None] * threads
        self.answer: Any = None
        self.has_failed = False  # whether all ranks know of a failure

    def roll_call(self, failed: bool = False) -> None:
        """Wait for all ranks, and raise if any has failed.

        Every exchange begins with this, and every rank ends with it. So a rank that fails is never waited
        for.
        """
        if not self.communicator or self.has_failed:
            return
        here, failures = np.array([int(failed)]), np.zeros(1, int)
        _wait(self.communicator.Iallreduce(here, failures))
        self.has_failed = bool(failures[0])
        if self.has_failed and not failed:
            raise _Abandoned


def _wait(request: Any) -> None:
    started = time.monotonic()
    while not request.Test():
        if time.monotonic() - started > _SPIN_SECONDS:
            time.sleep(POLL_SECONDS)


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

    def sum(self, summand: Any, then: Callable[[Any], Any] = lambda total: total) -> Any:
        """Return `then` of the sum over all members.

        The first member computes it for all, so that they cannot disagree, whatever their rounding.
        """
        rank = self._rank

        def over_ranks(summands: list[Any]) -> Any:
            total = reduce(np.add, summands)
            if not rank.communicator:
                return then(total)
            rank.roll_call()
            totals = rank.communicator.gather(total)
            answer = then(reduce(np.add, totals)) if rank.index == 0 else None
            rank.roll_call()
            return rank.communicator.bcast(answer)

        return self._meeting(summand, over_ranks)

    def decided(self, function: Callable[[], Any]) -> Any:
        """Return what the function gives on the first member."""
        return self.sum(0, lambda _: function())

    def complete(self, array: np.ndarray) -> None:
        """Fill in the other members' rows of an array from `once`, in which each has written its `share`."""
        rank = self._rank

        def over_ranks(_: list[Any]) -> None:
            if not rank.communicator:
                return
            from mpi4py import MPI

            rank.roll_call()
            edges = len(array) * np.arange(rank.count + 1) // rank.count
            row = MPI.BYTE.Create_contiguous(array[0].nbytes).Commit()  # MPI counts in 32 bits, so count rows
            _wait(rank.communicator.Iallgatherv(MPI.IN_PLACE, [array, (np.diff(edges), edges[:-1]), row]))
            row.Free()

        self._meeting(None, over_ranks)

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


def together(function: Callable[[Crew], Value], rows: int) -> list[Value]:
    """Return function(crew) of each member of a crew that suits that many rows. The function must pickle."""
    most_members = max(rows // _ROWS_PER_MEMBER, 1)
    ranks = min(team_size(), most_members)
    threads = min(cores_of_task(), most_members // ranks)
    if ranks == 1:
        return _on_threads(function, _Rank(threads))
    handed_over = [function]  # it stays on this rank, and reaches the others by one broadcast
    by_rank = on_ranks(ranks, partial(_on_rank, threads, handed_over), partial(_on_rank, threads, []))
    return [value for values in by_rank for value in values]


def _on_rank(
    threads: int, handed_over: list[Callable[[Crew], Value]], world: Any, ranks: Sequence[int]
) -> list[Value]:
    """Do this rank's part. If another rank fails, return nothing, since that one reports the error."""
    rank = _Rank(threads, _communicator_of(world.py2f(), tuple(ranks)))
    try:
        rank.roll_call()
        (function,) = rank.communicator.bcast(handed_over)
        values = _on_threads(handed_over[0] if handed_over else function, rank)
        rank.roll_call()
    except _Abandoned:
        return []
    except BaseException:
        rank.roll_call(failed=True)
        raise
    return values


@cache
def _communicator_of(world_handle: int, ranks: tuple[int, ...]) -> Any:
    """Return a communicator of these ranks of the world. The first call is collective among them."""
    from mpi4py import MPI
    from mpi4py.util import pkl5  # its messages may exceed 2 GB

    world: Any = MPI.Intracomm.f2py(world_handle)
    # Open MPI sends messages with this tag on the world. Jobs have the tag 0, and must not be mistaken for
    # them.
    return pkl5.Intracomm(world.Create_group(world.group.Incl(ranks), tag=1))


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
