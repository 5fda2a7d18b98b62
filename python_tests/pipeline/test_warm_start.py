"""A warm start saves the early stages, and never decides the answer."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import anderson, assert_matches_exact, kanamori, with_exact_solution
from paper_models import kanamori_problem

from triqs_nqs import Hybridization, InputError, Result, solve
from triqs_nqs.bath.layout import Layout
from triqs_nqs.fock.configurations import in_other_layout, pack, unpack
from triqs_nqs.scol import branch
from triqs_nqs.support import archive

pytestmark = pytest.mark.filterwarnings("ignore::triqs_nqs.AccuracyWarning")
FAST = {"omega": [0.0], "ground_state": "ci", "preset": "fast"}
Z = [0.05j, 0.3j, 1j]


def pair(u, coupling=0.5):
    return kanamori_problem(2, u, 0.3, Hybridization.semicircle(1, coupling))


@pytest.fixture(scope="module")
def earlier():
    return solve(pair(1.9), **FAST)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "bath", [{}, {"lowest_energy": 3e-4}, {"band_intervals": 4}], ids=["same", "more", "fewer"]
)
def test_stored_sets_take_the_place_of_the_strings(earlier, tmp_path, monkeypatch, bath):
    cold = solve(pair(2, 0.51), **FAST, **bath)
    earlier.save(tmp_path / "earlier.h5")
    monkeypatch.setattr(branch.Span, "of", lambda *_: pytest.fail("it began from the strings"))
    warm = solve(pair(2, 0.51), start=Result.load(tmp_path / "earlier.h5"), **FAST, **bath)
    ours, theirs = (next(iter(result.sigma_at(Z).values())).imag for result in (warm, cold))
    np.testing.assert_allclose(ours, theirs, rtol=cold.diagnostics["error_reached"]["imaginary_axis"])
    assert (
        warm.diagnostics["error_reached"]["imaginary_axis"]
        < 1.5 * cold.diagnostics["error_reached"]["imaginary_axis"]
    )


def test_a_damaged_set_is_refused(earlier, tmp_path):
    record = earlier._record()
    stored = record["warm_start"]["shifts"][0]["sets"][1]
    stored["bits"] = stored["bits"][:-50]
    archive.write(tmp_path / "cut.h5", record)
    with pytest.raises(InputError, match="damaged"):
        Result.load(tmp_path / "cut.h5")


def crystal_field(splitting, shift=0.0):
    up, down = ([(spin, a) for a in range(2)] for spin in ("up", "down"))
    levels = dict.fromkeys(("up", "down"), np.diag([-5 + shift, -5 + shift + splitting]))
    return with_exact_solution(
        kanamori(4, 0.6, up, down), levels, dict.fromkeys(levels, ([2, 2.2], 0.1 * np.eye(2)))
    )


@pytest.mark.parametrize(
    ("before", "after"),
    [((1.66,), (1.73,)), ((1.73,), (1.66,)), ((0, 2.7), (0, 2.9))],
    ids=["high to low spin", "low to high spin", "an electron leaves"],
)
def test_a_change_of_sector_is_noticed(before, after):
    start = solve(crystal_field(*before)[0], **FAST)
    problem, exact = crystal_field(*after)
    result = solve(problem, start=start, **FAST)
    assert result.diagnostics["degeneracy"] == [exact.degeneracy] != start.diagnostics["degeneracy"]
    assert_matches_exact(result, exact)


def test_a_start_with_other_orbitals_is_ignored(earlier):
    problem = anderson(2, -0.8, Hybridization.semicircle(1, 0.5))
    assert solve(problem, start=earlier, **FAST).energy == solve(problem, **FAST).energy


@given(seed=st.integers(0, 10**6), more_full=st.integers(0, 40), more_empty=st.integers(0, 40))
def test_configurations_survive_a_larger_bath_and_the_way_back(seed, more_full, more_empty):
    small, large = Layout(((0,), (1, 2)), (5, 60)), Layout(((0,), (1, 2)), (5 + more_full + more_empty, 61))
    filled = np.random.default_rng(seed).random((30, small.mode_count)) < 0.5
    shift = np.array([more_full, 0])
    there = in_other_layout(pack(filled), small, large, shift)
    assert np.array_equal(unpack(there, large.mode_count).sum(axis=1), filled.sum(axis=1) + more_full)
    excited = unpack(there[:1], large.mode_count) | (np.arange(large.mode_count) == large.mode_count - 1)
    assert np.array_equal(
        in_other_layout(np.vstack([there, pack(excited)]), large, small, -shift), pack(filled)
    )


def test_a_larger_start_does_not_override_given_sizes(earlier):
    result = solve(pair(2), start=earlier, **FAST, configurations=300)
    assert result.diagnostics["configurations"] == [300]


def test_a_start_is_not_resumed_at_a_size_that_max_time_forbids(earlier):
    stages = [stage | {"seconds": 1e6} for stage in earlier.diagnostics["stages"]]
    options = earlier.diagnostics["options"] | {
        "configurations": 9 * earlier.diagnostics["options"]["configurations"]
    }
    slow = replace(
        earlier,
        diagnostics=earlier.diagnostics | {"stages": stages, "options": options},
        _warm_start=replace(earlier._warm_start, configurations=options["configurations"] // 3, error=1.0),
    )
    result = solve(pair(2), start=slow, **FAST, accuracy=0.5, max_time=1000)
    assert (
        result.diagnostics["stages"][0]["configurations"]
        == earlier.diagnostics["stages"][0]["configurations"]
    )
