"""Threads and ranks that share the rows of one set give what one of them gives alone."""

import errno
import os
import pickle
import sys
from unittest.mock import Mock

import numpy as np
import pytest
from launching import launch_script, needs_launcher
from models import anderson

from triqs_nqs import Hybridization, solve
from triqs_nqs.fock.configurations import distinct
from triqs_nqs.fock.lists import best_first, union
from triqs_nqs.support import common_memory, crew, team
from triqs_nqs.support.deadline import OutOfTime, check_deadline, deadline

OPTIONS = {"ground_state": "ci", "preset": "fast", "lowest_energy": 0.01}
Z = [0.05j, 0.5j, 1 + 0.3j]


def metal():
    return anderson(2, -0.8, Hybridization.semicircle(1, 0.5))


@pytest.fixture
def three_cores(monkeypatch):
    monkeypatch.setattr(team, "usable_cores", lambda: [0, 1, 2])
    monkeypatch.setattr(crew, "_ROWS_PER_MEMBER", 500)


def gathered_squares(member):
    whole = member.empty((1501, 2), float)
    whole[member.share(1501)] = np.arange(1501)[member.share(1501), None] ** 2
    member.complete(whole)
    return whole[:, 1].tolist(), member.sum(member.index + 1, lambda total: -total)


def test_members_see_all_rows_and_one_sum(three_cores):
    assert crew.together(gathered_squares, 1501) == [([k**2 for k in range(1501)], -6)] * 3


@pytest.mark.parametrize("count", [0, 2, 5000])
def test_members_sort_rank_and_join_lists_as_one_does(three_cores, count):
    """There are many ties and repeats, and in the short lists some members have nothing."""
    rng = np.random.default_rng(count)
    keys, worth = rng.integers(50, size=count), rng.random(count)
    first, second = rng.integers(60, size=(2, count, 2), dtype=np.uint64)
    size = count // 2 + 1

    def work(member):
        found, places = union(member, first, second, size)
        return member.argsort(keys, True), best_first(member, worth, size, 0.1), found, member.joined(places)

    found, places = distinct(np.concatenate([first, second]))
    best = np.argsort(-worth)[:size]
    expected = np.argsort(keys, kind="stable"), best[worth[best] > 0.1], found[:size], places[count:]
    for answer in crew.together(work, 10**4):
        assert all(map(np.array_equal, answer, expected))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has common arrays")
def test_common_memory_is_reserved_in_parts_and_refused_without_room(tmp_path, monkeypatch):
    monkeypatch.setattr(common_memory, "FOLDER", tmp_path)
    with common_memory.named(10**6) as path:
        first, second = (common_memory.mapped(path, part, 2) for part in range(2))
        assert os.stat(path).st_blocks * 512 >= 10**6
        monkeypatch.setattr(common_memory, "_POPULATE_WRITE", -1)
        monkeypatch.setattr(os, "posix_fallocate", Mock(side_effect=OSError(errno.ENOSPC, "full")))
        assert common_memory.mapped(path, 0, 2) is None
    first[-1] = 7
    assert second[-1] == 7 and not list(tmp_path.iterdir())


@pytest.mark.parametrize("failing", [0, 2])
def test_a_failing_thread_is_not_waited_for(three_cores, failing):
    def work(member):
        member.sum(1)
        return member.sum(1 // (member.index - failing))

    with pytest.raises(ZeroDivisionError):
        crew.together(work, 10**4)


def test_the_deadline_reaches_every_thread(three_cores):
    with deadline(-1), pytest.raises(OutOfTime):
        crew.together(lambda member: member.index == 2 and check_deadline(), 10**4)
    with deadline(-1), pytest.raises(OutOfTime):
        team.spread(lambda _: check_deadline(), range(3), threads=True)


def test_threads_give_the_result_of_one(three_cores, monkeypatch):
    shared = solve(metal(), [0.0], **OPTIONS)
    monkeypatch.setattr(team, "usable_cores", lambda: [0])
    alone = solve(metal(), [0.0], **OPTIONS)
    assert shared.energy == pytest.approx(alone.energy, abs=1e-7)
    np.testing.assert_allclose(shared.sigma_at(Z)["up"], alone.sigma_at(Z)["up"], atol=1e-3)


@needs_launcher
@pytest.mark.thorough
def test_ranks_with_threads_share_rows_survive_failures_and_agree(tmp_path):
    """Ranks 0 and 2 act as one node, and rank 1 as another."""
    script = f"""
import os, pickle
import numpy as np
from mpi4py import MPI
from models import anderson
from triqs_nqs import Hybridization, solve
from triqs_nqs.fock import matrix
from triqs_nqs.pipeline.memory import StageMemory
from triqs_nqs.support import common_memory, crew, team
from triqs_nqs.support.deadline import check_deadline, deadline
rank = MPI.COMM_WORLD.rank
os.makedirs("common", exist_ok=True)
common_memory.FOLDER, crew._COMMON_BYTES, crew.node_name = "common", 40_000, lambda: str(rank % 2)
crew._ROWS_PER_MEMBER, crew.cores_of_task = 500, lambda: 2
StageMemory.branches_at_once = lambda *_: 1
deposited = []
def drop_others(kept, drop=team._drop_others):
    drop(kept)
    deposited.append((len(team._store.get().values), sum(deposit.rank == rank for deposit in kept)))
team._drop_others = drop_others
largest, elements = [0], matrix._elements
def watched(h, arranged, share, *rest):
    largest[0] = max(largest[0], share.stop - share.start)
    return elements(h, arranged, share, *rest)
matrix._elements = watched
def fails(member):
    member.sum(1)
    return member.joined(np.ones(2000) * (1 // (member.index - 3)))
def joins(member):
    whole = member.joined(np.full(1000, member.index), np.full(member.index, -member.index))
    return whole.tolist(), common_memory.is_common(whole)
joined = [team.led_by_first_rank(lambda: crew.together(joins, 10**4))]
common_memory.FOLDER = "absent" if rank == 0 else "common"
joined.append(team.led_by_first_rank(lambda: crew.together(joins, 10**4)))
common_memory.FOLDER = "common"
def late(member):
    if member.index == 5:
        check_deadline()
    return member.sum(1)
def after_the_deadline():
    with deadline(-1):
        return crew.together(late, 10**4)
errors = []
for work in (lambda: crew.together(fails, 10**4), after_the_deadline):
    try:
        team.led_by_first_rank(work)
    except Exception as error:
        errors.append(type(error).__name__)
result = solve(anderson(2, -0.8, Hybridization.semicircle(1, 0.5)), [0.0], **{OPTIONS})
pickle.dump((errors, joined, deposited, largest[0], result), open(f"rank{{rank}}", "wb"))
"""
    launch_script(script, 3, tmp_path)
    alone = solve(metal(), [0.0], **OPTIONS)
    kept = [pickle.loads((tmp_path / f"rank{rank}").read_bytes()) for rank in range(3)]
    members = np.arange(6)
    whole = [*members.repeat(1000), *-members.repeat(members)]
    assert not list((tmp_path / "common").iterdir())
    for errors, joined, deposited, most_rows, result in kept:
        assert joined == [[(whole, True)] * 6, [(whole, False)] * 6]
        assert all(held == wanted for held, wanted in deposited) and deposited[-1][0] > 0
        assert errors == ["ZeroDivisionError", "OutOfTime"]
        assert 0 < most_rows < 0.2 * result.diagnostics["excited_configurations"][0]
        assert np.array_equal(result.sigma_at(Z)["up"], kept[0][-1].sigma_at(Z)["up"])
        np.testing.assert_allclose(result.sigma_at(Z)["up"], alone.sigma_at(Z)["up"], atol=1e-3)


@needs_launcher
@pytest.mark.thorough
def test_trails_follow_their_branches_to_other_ranks(tmp_path):
    """A trail is left on all three ranks, and then read by two tasks that have only some of them."""
    script = """
import numpy as np
from triqs_nqs.scol.trail import Response, Trail
from triqs_nqs.support import crew, team
ROWS = np.arange(90_000)[:, None]
def leave(member):
    return Trail.of_member(member.of(ROWS), Response(member.of(ROWS), -member.of(ROWS)))
def read(trail):
    configurations, columns = crew.together(trail.response, 10**6)[-1]
    is_whole = np.array_equal(np.sort(configurations, axis=0), ROWS) and np.all(columns == -configurations)
    return is_whole and np.array_equal(trail.best(70_000), ROWS[:70_000])
def work():
    trail = Trail.joined(crew.together(leave, 10**6))
    assert {deposit.rank for deposit in trail.deposits} == {0, 1, 2}
    return team.spread(read, [trail.on_ranks(ranks) for ranks in team.teams_of_tasks(2, None)])
assert team.led_by_first_rank(work) == [True, True]
"""
    launch_script(script, 3, tmp_path)


@needs_launcher
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::triqs_nqs.AccuracyWarning")
def test_branches_that_change_their_ranks_agree_with_one_rank_cold_and_warm(tmp_path):
    options = OPTIONS | {"accuracy": 0.01, "resolution": 0.1, "z_shifts": 1}
    script = f"""
import itertools, pickle
from models import anderson
from triqs_nqs import Hybridization, solve
from triqs_nqs.pipeline.memory import StageMemory
from triqs_nqs.support import crew, team
crew._ROWS_PER_MEMBER, crew._COMMON_BYTES = 1000, 40_000
at_once = itertools.cycle([1, 2])
StageMemory.branches_at_once = lambda *_: next(at_once)
metal = anderson(2, -0.8, Hybridization.semicircle(1, 0.5))
cold = solve(metal, [0.0], **{options})
warm = solve(metal, [0.0], start=cold, **{options})
pickle.dump((cold, warm), open(f"rank{{team.communicator().rank}}", "wb"))
"""
    launch_script(script, 3, tmp_path)
    alone = solve(metal(), [0.0], **options)
    for result in pickle.loads((tmp_path / "rank2").read_bytes()):
        np.testing.assert_allclose(result.sigma_at(Z)["up"], alone.sigma_at(Z)["up"], atol=1e-3)
