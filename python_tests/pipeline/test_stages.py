"""Solving to an accuracy: the stages, their limits, what they show, and going on after a kill."""

import io
import time
from types import SimpleNamespace

import numpy as np
import pytest
from known_answers import nrg, nrg_data
from models import anderson
from paper_models import kanamori_problem

from triqs_nqs import AccuracyWarning, Hybridization, InputError, Result, solve
from triqs_nqs.pipeline import progress, stages
from triqs_nqs.support.clock import Clock
from triqs_nqs.support.deadline import OutOfTime, check_deadline, deadline

BETHE = Hybridization.semicircle(1, 0.5)
METAL = anderson(2, -0.8, BETHE)
PAIR = kanamori_problem(2, 2.0, 0.3, BETHE)
FAST = {"omega": [0.0], "ground_state": "ci", "preset": "fast"}
quiet = pytest.mark.filterwarnings("ignore::triqs_nqs.AccuracyWarning")


def sizes(result):
    return [stage["configurations"] for stage in result.diagnostics["stages"]]


@pytest.mark.parametrize("accuracy", [0.1, pytest.param(0.01, marks=pytest.mark.thorough)])
def test_the_accuracy_is_reached_against_nrg(accuracy):
    problem, known = nrg_data("u4.704")
    result = solve(problem, **FAST, accuracy=accuracy, resolution=0.03)
    z, sigma = (known[name][np.abs(known["z"]) >= 0.03] for name in ("z", "sigma"))
    error = np.abs(result.sigma_at(z)["up"][:, 0, 0] - sigma) / np.abs(sigma - known["U"] / 2)
    assert result.converged and result.diagnostics["stopped_by"] == "accuracy"
    assert error.max() < accuracy and max(result.diagnostics["error_reached"].values()) <= accuracy
    assert (len(sizes(result)) > 2) == (accuracy < 0.1)


def test_an_easy_problem_ends_long_before_the_presets_size():
    result = solve(kanamori_problem(2, 0.5, 0.05, BETHE), [0.0], "ci", resolution=0.1)
    assert result.converged and sizes(result)[-1] < 66_000 / 2
    assert result.diagnostics["options"]["configurations"] == sizes(result)[-1]


@quiet
def test_given_sizes_are_those_of_the_last_stage():
    result = solve(
        PAIR, **FAST, configurations=900, excited_configurations=2500, lanczos_steps=70, accuracy=1e-4
    )
    figures = result.diagnostics
    assert sizes(result)[-1] == 900 and figures["stopped_by"] == "sizes"
    assert 2500 < figures["excited_configurations"][0] < 2500 + 900
    assert figures["poles"] == [2 * 2 * 70]
    assert any("The aim was 0.01%" in message for message in figures["warnings"])


def test_the_presets_limit_is_reported_with_the_cost_of_more():
    with pytest.warns(AccuracyWarning) as caught:
        result = solve(kanamori_problem(2, 3.0, 0.6, BETHE), **FAST)
    assert any("times as many" in str(w.message) and "Set `accuracy`" in str(w.message) for w in caught)
    assert not result.converged and result.diagnostics["stopped_by"] == "preset"
    assert min(result.diagnostics["next_stage"].values()) > 0
    assert "near the real one" in result.summary()


@pytest.mark.thorough
def test_a_finer_bath_is_taken_where_the_bath_limits():
    result = solve(anderson(0.5, -0.1, BETHE), **FAST, accuracy=0.05, resolution=1e-3)
    assert result.converged and result.diagnostics["options"]["lowest_energy"] < 1e-4


@quiet
@pytest.mark.parametrize("failure", [OutOfTime, MemoryError])
def test_a_stage_that_is_cut_off_leaves_the_last_one(monkeypatch, failure):
    def two_stages(step, footing, solve_stage=stages.solve_stage):
        if step.options.states.configurations > 2000:
            raise failure
        return solve_stage(step, footing)

    monkeypatch.setattr(stages, "solve_stage", two_stages)
    result = solve(METAL, **FAST, accuracy=1e-3, z_shifts=1, resolution=0.3)
    limit = "max_time" if failure is OutOfTime else "max_memory"
    assert sizes(result)[-1] == 2000 and result.diagnostics["stopped_by"] == limit
    assert not result.converged and f"`{limit}`" in result.summary()


@quiet
def test_no_stage_goes_on_past_max_time(monkeypatch):
    """The clock is one that advances whenever it is read, so the test does not depend on the machine."""
    ticks = iter(range(10**9))
    fake = SimpleNamespace(monotonic=lambda: next(ticks))
    for module in ("support.deadline", "support.clock", "pipeline.stages", "pipeline.request"):
        monkeypatch.setattr(f"triqs_nqs.{module}.time", fake)
    monkeypatch.setattr(stages, "_TIME_MARGIN", 0.0)  # so that a stage is begun which cannot finish
    result = solve(nrg_data("u2.352")[0], **FAST, accuracy=1e-5, max_time=2500)
    assert result.diagnostics["stopped_by"] == "max_time" and len(sizes(result)) >= 2
    assert 2400 < next(ticks) < 2600


@quiet
@pytest.mark.parametrize("options", [{}, {"scol_estimator": "pooled", "scol_samples": 2**20}])
def test_a_first_stage_that_runs_out_of_time_leaves_a_rough_sigma(options):
    known = nrg("u2.352")
    result = solve(known.problem, **FAST, **options, max_time=1e-3)
    used = result.diagnostics["options"]
    assert used["scol_estimator"] == "summed" and used["configurations"] == sizes(result)[0] < 2000 / 3
    assert not result.converged and result.diagnostics["stopped_by"] == "max_time"
    assert known.errors(result)[known.omega > 0.5].max() < 0.05
    assert solve(known.problem, **FAST, start=result).converged


def test_a_clock_gives_up_its_block_but_not_that_of_a_caller():
    whole, reached = Clock(), []
    with whole.share(0.5).enforced():
        check_deadline()
        reached.append("in time")
    with deadline(-1), pytest.raises(OutOfTime), whole.enforced():
        check_deadline()
    assert not whole.cut_short
    late = Clock(0)
    with late.share(0.5).enforced():
        check_deadline()
        reached.append("too late")
    assert late.cut_short and reached == ["in time"]


@quiet
@pytest.mark.slow
def test_the_papers_preset_keeps_to_max_time():
    """At full size, one step of its training takes longer than the whole limit."""
    started = time.monotonic()
    result = solve(METAL, preset="paper", max_time=60)
    assert time.monotonic() - started < 66
    assert result.diagnostics["stopped_by"] == "max_time" and result.network_energy is not None


@quiet
@pytest.mark.thorough
def test_max_memory_ends_the_growth():
    result = solve(PAIR, **FAST, accuracy=1e-3, max_memory=0.65)
    assert result.diagnostics["stopped_by"] == "max_memory"
    assert result.diagnostics["next_stage"]["gigabytes"] > 0.65
    with pytest.raises(InputError, match=r"there are 0\.1 GB.*`max_memory`"):
        solve(PAIR, **FAST, max_memory=0.1)


@quiet
@pytest.mark.thorough
def test_a_killed_solve_goes_on_from_its_last_stage(monkeypatch, tmp_path):
    options = FAST | {"accuracy": 0.01, "resolution": 0.1, "z_shifts": 1, "checkpoint": tmp_path}
    whole = solve(METAL, **options)
    assert len(sizes(whole)) >= 3 and not list(tmp_path.iterdir())

    def killed(step, footing, solve_stage=stages.solve_stage):
        if step.options.states.configurations >= sizes(whole)[-1]:
            raise KeyboardInterrupt
        return solve_stage(step, footing)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(stages, "WORTH_SAVING_SECONDS", 0)
        patch.setattr(stages, "solve_stage", killed)
        solve(METAL, **options)
    (path,) = tmp_path.iterdir()
    assert "unfinished" in Result.load(path).summary()
    assert sizes(solve(anderson(2, -0.7, BETHE), **options))[0] == sizes(whole)[0]  # another problem
    saved = path.read_bytes()
    with monkeypatch.context() as patch:  # a call that gets no farther must not lose what is known
        patch.setattr(stages, "WORTH_SAVING_SECONDS", 0)
        hurried = solve(METAL, **options, max_time=1e-3)
    assert path.read_bytes() == saved and sizes(hurried) == sizes(whole)[:-1]
    assert hurried.diagnostics["stopped_by"] == "max_time" and "`checkpoint`" not in hurried.summary()
    resumed = solve(METAL, **options)
    assert sizes(resumed)[0] == sizes(whole)[-2] and resumed.converged and not path.exists()
    np.testing.assert_allclose(resumed.sigma_at([0.1j])["up"], whole.sigma_at([0.1j])["up"], atol=1e-3)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "verbosity"), [(io.StringIO, 1), (Terminal, 1), (io.StringIO, 0), (Terminal, 0)]
)
def test_progress(monkeypatch, stream, verbosity):
    monkeypatch.setattr(progress, "_LONG_SECONDS", 0)
    monkeypatch.setattr("sys.stderr", shown := stream())
    solve(anderson(2, -1, Hybridization.from_poles([-0.3, 0, 0.3], [0.2] * 3)), **FAST, verbosity=verbosity)
    text = shown.getvalue()
    assert ("stage 2: 2000 and 8000 excited configurations" in text) == bool(verbosity)
    assert ("\r" in text) == (stream is Terminal and verbosity > 0) and (verbosity or not text)


@quiet
@pytest.mark.thorough
def test_the_uncertainty_covers_the_distance_to_a_larger_solve():
    omega = np.concatenate([-np.geomspace(4, 0.02, 60), np.geomspace(0.02, 4, 60)])
    common = {"ground_state": "ci", "z_shifts": 1, "lowest_energy": 1e-3}
    small = solve(PAIR, omega, **common, configurations=4000, excited_configurations=15_000)
    large = solve(PAIR, omega, **common, configurations=50_000, excited_configurations=200_000)
    for block, sigma in small.sigma.items():
        distance = np.abs(sigma - large.sigma[block]).diagonal(0, 1, 2)
        assert small.sigma_uncertainty[block].shape == distance.shape
        assert np.mean(distance < small.sigma_uncertainty[block]) > 0.8
        assert np.all(distance < 3 * small.sigma_uncertainty[block])
        assert np.median(small.sigma_uncertainty[block] / distance) < 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"accuracy": 2}, "0.02 for 2%"),
        ({"accuracy": 0}, "accuracy must be greater"),
        ({"accuracy": "1%"}, "accuracy must be a finite"),
        ({"resolution": -1}, "resolution must be greater"),
        ({"resolution": 100}, "same unit"),
        ({"max_memory": float("nan")}, "max_memory"),
        ({"verbosity": -1}, "verbosity"),
    ],
)
def test_bad_values(options, message):
    with pytest.raises(InputError, match=message):
        solve(METAL, **options)
