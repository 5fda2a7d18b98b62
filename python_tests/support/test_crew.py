"""Threads and ranks that share the rows of one set give what one of them gives alone."""

import pickle

import numpy as np
import pytest
from launching import launch_script, needs_launcher
from models import anderson

from triqs_nqs import Hybridization, solve
from triqs_nqs.support import crew, team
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
    whole = member.once(lambda: np.zeros((1501, 2)))
    whole[member.share(1501)] = np.arange(1501)[member.share(1501), None] ** 2
    member.complete(whole)
    return whole[:, 1].tolist(), member.sum(member.index + 1, lambda total: -total)


def test_members_see_all_rows_and_one_sum(three_cores):
    assert crew.together(gathered_squares, 1501) == [([k**2 for k in range(1501)], -6)] * 3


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
    script = f"""
import pickle
from mpi4py import MPI
from models import anderson
from triqs_nqs import Hybridization, solve
from triqs_nqs.fock import matrix
from triqs_nqs.pipeline.memory import StageMemory
from triqs_nqs.support import crew, team
from triqs_nqs.support.deadline import check_deadline, deadline
crew._ROWS_PER_MEMBER, crew.cores_of_task = 500, lambda: 2
StageMemory.branches_at_once = lambda *_: 1
largest, elements = [0], matrix._elements
def watched(h, arranged, share, *rest):
    largest[0] = max(largest[0], share.stop - share.start)
    return elements(h, arranged, share, *rest)
matrix._elements = watched
def fails(member):
    member.sum(1)
    return member.sum(1 // (member.index - 3))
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
pickle.dump((errors, largest[0], result), open(f"rank{{MPI.COMM_WORLD.rank}}", "wb"))
"""
    launch_script(script, 3, tmp_path)
    alone = solve(metal(), [0.0], **OPTIONS)
    kept = [pickle.loads((tmp_path / f"rank{rank}").read_bytes()) for rank in range(3)]
    for errors, most_rows, result in kept:
        assert errors == ["ZeroDivisionError", "OutOfTime"]
        assert 0 < most_rows < 0.2 * result.diagnostics["excited_configurations"][0]
        assert np.array_equal(result.sigma_at(Z)["up"], kept[0][2].sigma_at(Z)["up"])
        np.testing.assert_allclose(result.sigma_at(Z)["up"], alone.sigma_at(Z)["up"], atol=1e-3)
