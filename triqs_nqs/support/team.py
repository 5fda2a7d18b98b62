"""Handing tasks to the ranks that the running task commands. Without MPI, everything runs in place.

Rank 0 runs the solver's control flow, and hands tasks to the others, which hand parts on in turn. No
decision is taken twice, so ranks cannot disagree and wait for one another, whatever their rounding.
"""

import itertools
import pickle
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
from typing import Any, NamedTuple, TypeVar

from threadpoolctl import threadpool_limits

from .deadline import deadline, seconds_to_deadline
from .launcher import communicator, most_ranks_on_a_node, pinned_to_share_of_cores, usable_cores, wait_until

Task = TypeVar("Task")
Value = TypeVar("Value")


class _Team(NamedTuple):
    """What the running task may use."""

    world: Any  # the MPI communicator
    helpers: list[int]  # the other ranks that it may hand work to
    threads: int  # the cores of this rank
    neighbours: int  # the most ranks on any node, which share its memory


class _Job(NamedTuple):
    """Work for one rank."""

    work: Callable[[], Any]
    helpers: list[int]  # the ranks that it may hand parts on to


class _Outcome(NamedTuple):
    """The value that a function returned or the error that it raised, for sending to other ranks."""

    value: Any
    error: BaseException | None

    @classmethod
    def of(cls, function: Callable[[], Any]) -> "_Outcome":
        try:
            return cls(function(), None)
        except BaseException as error:  # other ranks wait for word from this one, even on Ctrl-C
            return cls(None, error)

    def portable(self, rank: int) -> "_Outcome":
        """Return a copy whose error survives pickling, and says on which rank and where it arose."""
        if self.error is None:
            return self
        try:
            error = pickle.loads(pickle.dumps(self.error))
        except Exception:
            error = RuntimeError(repr(self.error))
        error.add_note(f"On MPI rank {rank}:\n{''.join(traceback.format_tb(self.error.__traceback__))}")
        return _Outcome(None, error)

    def unwrap(self) -> Any:
        """Return the value, or raise the error."""
        if self.error is not None:
            raise self.error
        return self.value


class _Store(NamedTuple):
    """The values that a rank keeps for their `Deposit`s, during one solve."""

    rank: int
    values: dict[int, Any]


class Deposit(NamedTuple):
    """Stands for a value that stays on the rank that made it, until `keep_only` drops it."""

    rank: int | None  # None where there is only one
    key: Any  # in that rank's store, or else the value itself

    @classmethod
    def of(cls, value: Any) -> "Deposit":
        store = _store.get()
        if store is None:
            return cls(None, value)
        key = next(_keys)
        store.values[key] = value
        return cls(store.rank, key)

    @property
    def is_here(self) -> bool:
        store = _store.get()
        return store is None or store.rank == self.rank

    @property
    def value(self) -> Any:
        """The value, on the rank that has it."""
        store = _store.get()
        return self.key if store is None else store.values[self.key]

    def fetched(self, function: Callable[[Any], Value]) -> Value:
        """Return function(value), computed on the rank that has it. That must be one of the team."""
        return _on_one_rank(self.rank, partial(_of_value, function, self))

    def copied_to(self, rank: int) -> "Deposit":
        """Return a deposit of the same value on that rank of the team."""
        return _on_one_rank(rank, partial(Deposit.of, self.fetched(_itself)))


_keys = itertools.count()
_store: ContextVar[_Store | None] = ContextVar("store", default=None)
_team: ContextVar[_Team | None] = ContextVar("team", default=None)
_cores: ContextVar[int | None] = ContextVar("cores", default=None)  # of a task that shares its rank


def on_every_rank(function: Callable[[], Value], summary: Callable[[Value], Any]) -> tuple[Value, list[Any]]:
    """Call `function` on every rank. Return this rank's value, and the `summary` of each rank's value.

    It is collective, and an error on one rank is raised on all.
    """
    world = None if _team.get() else communicator()
    if world is None:
        value = function()
        return value, [summary(value)]
    local = _Outcome.of(function)
    shared = _Outcome.of(lambda: summary(local.unwrap())).portable(world.rank)
    outcomes = world.allgather(shared)
    return local.unwrap(), [outcome.unwrap() for outcome in outcomes]


def led_by_first_rank(work: Callable[[], Value]) -> Value:
    """Run `work` on rank 0, with the others as its team. All return its value, or raise its error."""
    if _team.get():
        return work()
    world = communicator()
    # The matrices are small: BLAS threads would only spin, and fight with JAX's.
    with threadpool_limits(1, user_api="blas"):
        return work() if world is None else _lead_or_serve(world, work)


def _lead_or_serve(world: Any, work: Callable[[], Value]) -> Value:
    """Run `work` on rank 0 while the other ranks wait for its jobs, and then share the outcome."""
    neighbours = most_ranks_on_a_node(world)
    with pinned_to_share_of_cores(world) as threads, _new_store(world.rank):
        if world.rank != 0:
            _serve(_Team(world, [], threads, neighbours))
            return world.bcast(None).unwrap()
        helpers = list(range(1, world.size))
        outcome = _Outcome.of(partial(_run_with_team, _Team(world, helpers, threads, neighbours), work))
        for helper in helpers:
            world.send(None, dest=helper)  # ends its `_serve`
        world.bcast(outcome.portable(0))
        return outcome.unwrap()


@contextmanager
def _new_store(rank: int) -> Iterator[None]:
    token = _store.set(_Store(rank, {}))
    try:
        yield
    finally:
        _store.reset(token)


def team_size() -> int:
    """Return the number of ranks that the running task commands, its own included."""
    team = _team.get()
    return 1 + len(team.helpers) if team else 1


def ranks_on_a_node() -> int:
    """Return the number of ranks that share the memory of a node."""
    team = _team.get()
    return team.neighbours if team else 1


def cores_of_task() -> int:
    """Return the number of cores of this rank that the running task may use."""
    team = _team.get()
    return _cores.get() or (team.threads if team else len(usable_cores()))


def spread(
    function: Callable[[Task], Value],
    tasks: Sequence[Task],
    *,
    threads: bool = False,
    at_once: int | None = None,
) -> list[Value]:
    """Return [function(task) for task in tasks], computed by the team. Function and tasks must pickle.

    Tasks and ranks are dealt out in turn, so ranks that are left over join the teams of the tasks. `threads`
    is for work that is spent in compiled code: a rank then runs a task on each of its cores. No more than
    `at_once` tasks run at the same time, which leaves more ranks and cores, and so more memory, to each.
    """
    team = _team.get()
    at_once = min(len(tasks), at_once or len(tasks))
    job_count = _job_count(len(tasks), at_once)
    if team is None or job_count == 1:
        return _map_on_this_rank(function, tasks, min(cores_of_task(), at_once) if threads else 1)
    ranks = [team.world.rank, *team.helpers]
    jobs = []
    for k in range(job_count):
        work = partial(spread, function, tasks[k::job_count], threads=threads, at_once=at_once // job_count)
        _leader, *helpers = ranks[k::job_count]
        jobs.append(_Job(work, helpers))
    values: list[Any] = [None] * len(tasks)
    for k, job_values in enumerate(_run_jobs(team, jobs)):
        values[k::job_count] = job_values
    return values


def _job_count(tasks: int, at_once: int | None) -> int:
    return max(min(tasks, at_once or tasks, team_size()), 1)


def teams_of_tasks(tasks: int, at_once: int | None) -> list[list[int]]:
    """Return the ranks that `spread` gives to each of that many tasks. Without MPI there are none."""
    team, store = _team.get(), _store.get()
    ranks = [store.rank, *(team.helpers if team else [])] if store else []
    job_count = _job_count(tasks, at_once)
    return [ranks[task % job_count :: job_count] for task in range(tasks)]


def _map_on_this_rank(function: Callable[[Task], Value], tasks: Sequence[Task], threads: int) -> list[Value]:
    if threads < 2:
        return [function(task) for task in tasks]
    cores = cores_of_task() // threads

    def on_its_cores(task: Task) -> Value:
        _cores.set(cores)
        _team.set(None)  # only the first thread of a rank may talk to other ranks
        return function(task)

    with ThreadPoolExecutor(threads) as pool:
        running = [pool.submit(copy_context().run, on_its_cores, task) for task in tasks]
        try:
            return [task.result() for task in running]
        finally:
            pool.shutdown(cancel_futures=True)


def on_ranks(
    count: int, first: Callable[[Any, list[int]], Value], others: Callable[[Any, list[int]], Value]
) -> list[Value]:
    """Call `first` on this rank and `others` on `count` − 1 helpers, with the world and the ranks of all."""
    team = _team.get()
    assert team is not None, "the caller has asked `team_size`"
    ranks = [team.world.rank, *team.helpers[: count - 1]]
    functions = [first, *[others] * (count - 1)]
    return _run_jobs(team, [_Job(partial(_with_world, function, ranks), []) for function in functions])


def _with_world(function: Callable[[Any, list[int]], Value], ranks: list[int]) -> Value:
    team = _team.get()
    assert team is not None
    return function(team.world, ranks)


@contextmanager
def holding(
    function: Callable[[Task, Any], Value], shares: Sequence[Task]
) -> Iterator[Callable[[Any], list[Value]]]:
    """Send each rank of the team one share, and yield the map x ↦ [function(share, x) for share in shares].

    The shares are sent once, so that each call of the map sends only x and the answers.
    """
    team = _team.get()
    if team is None or len(shares) == 1:
        yield lambda x: [function(share, x) for share in shares]
        return
    _run_jobs(team, [_Job(partial(_hold, partial(function, share)), []) for share in shares])
    try:
        yield lambda x: _run_jobs(team, [_Job(partial(_call_held, x), [])] * len(shares))
    finally:
        _run_jobs(team, [_Job(partial(_hold, None), [])] * len(shares))


_held: ContextVar[Any] = ContextVar("held")


def _hold(function: Callable[[Any], Any] | None) -> None:
    _held.set(function)


def _call_held(argument: Any) -> Any:
    return _held.get()(argument)


def keep_only(deposits: Iterable[Deposit]) -> None:
    """Make all ranks of the team drop the values of all other deposits."""
    if team := _team.get():
        _run_jobs(team, [_Job(partial(_drop_others, set(deposits)), [])] * team_size())


def _drop_others(kept: set[Deposit]) -> None:
    store = _store.get()
    assert store is not None
    for key in [key for key in store.values if Deposit(store.rank, key) not in kept]:
        del store.values[key]


def _of_value(function: Callable[[Any], Value], deposit: Deposit) -> Value:
    return function(deposit.value)


def _itself(value: Value) -> Value:
    return value


def _on_one_rank(rank: int | None, work: Callable[[], Value]) -> Value:
    """Return work(), computed on this rank or on one of its helpers."""
    team, store = _team.get(), _store.get()
    if store is None or rank == store.rank:
        return work()
    assert team is not None and rank in team.helpers, "a rank of another team may be busy"
    value: Value = _run_jobs(team._replace(helpers=[rank]), [_Job(tuple, []), _Job(work, [])])[1]
    return value


def _run_jobs(team: _Team, jobs: Sequence[_Job]) -> list[Any]:
    """Run job k on the team's rank k, and return the values. All are awaited before an error is raised."""
    ranks = team.helpers[: len(jobs) - 1]
    # Pickling may fail, so all of it is done before any job is sent.
    messages = [pickle.dumps(job, pickle.HIGHEST_PROTOCOL) for job in jobs[1:]]
    for rank, message in zip(ranks, messages, strict=True):
        team.world.send((team.world.rank, message, seconds_to_deadline()), dest=rank)
    work, helpers = jobs[0]
    local = _Outcome.of(partial(_run_with_team, team._replace(helpers=helpers), work))
    replies = [_receive(team.world, source=rank) for rank in ranks]
    return [local.unwrap(), *(pickle.loads(reply.unwrap()) for reply in replies)]


def _serve(team: _Team) -> None:
    """Run the jobs that other ranks send, and reply to each, until None arrives."""
    world = team.world

    def answer(message: bytes, seconds: float) -> bytes:
        work, helpers = pickle.loads(message)
        with deadline(seconds):
            return pickle.dumps(_run_with_team(team._replace(helpers=helpers), work), pickle.HIGHEST_PROTOCOL)

    while order := _receive(world):
        source, message, seconds = order
        world.send(_Outcome.of(partial(answer, message, seconds)).portable(world.rank), dest=source)


def _receive(world: Any, **source: int) -> Any:
    """Wait for a message without keeping a core busy, and return it."""
    wait_until(partial(world.iprobe, **source, tag=0))
    return world.recv(**source, tag=0)


def _run_with_team(team: _Team, work: Callable[[], Value]) -> Value:
    """Run `work`, with `team` as the ranks that `spread` and `holding` use inside it."""
    token = _team.set(team)
    try:
        return work()
    finally:
        _team.reset(token)
