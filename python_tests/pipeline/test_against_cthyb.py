"""Σ(iω_n) against runs of real CTHYB that are kept with their error bars. Needs no TRIQS."""

import numpy as np
import pytest
from frozen_cthyb import Frozen, mean_and_error
from models import within

from triqs_nqs import Hybridization, Problem, solve
from triqs_nqs.frontends.triqs.keywords import DEFAULTS
from triqs_nqs.frontends.triqs.problems import build_problem
from triqs_nqs.spectra.imaginary_time import PoleExpansion

QUICK = {"ground_state": "ci", "preset": "fast"}


def assert_agrees(result, frozen, bound):
    """Relative to |Σ − Σ_H|, at every frequency."""
    ours, (hartree,) = (result.sigma_at(z)["up_0"][:, 0, 0] for z in (1j * frozen.omega, [1e8j]))
    mean, error = mean_and_error(frozen.runs)
    deviation, error = np.abs([mean - ours, error]) / np.abs(ours - hartree)
    print(f"largest deviation {deviation.max():.3f}; error bars {error.min():.3f} to {error.max():.3f}")
    within("Σ, beyond two error bars", (deviation - 2 * error).clip(0).max(), bound)


def read_from(route, problem, beta):
    """The problem as the Solver would get it from that input."""
    delta, level = problem.delta["up_0"], problem.h_loc0["up_0"]
    if route == "G0_iw":
        points = np.pi / beta * np.arange(-2049, 2050, 2)
        values = 1 / (1j * points[:, None, None] - level - delta(1j * points))
    elif route == "Delta_tau":
        points = np.linspace(0, beta, 10001)
        values = PoleExpansion.of_function(delta, beta, 2).in_time(points.size)
    else:
        points = np.linspace(-6, 6, 2401)
        values = delta(points)
    arrays = dict.fromkeys(problem.delta, values)
    return build_problem(route, points, arrays, problem.h_int, DEFAULTS | {"h_loc0": problem.h_loc0})


@pytest.mark.parametrize("route", ["G0_iw", pytest.param("Delta_tau", marks=pytest.mark.thorough), "Delta_w"])
def test_one_doped_orbital_by_every_route(route):
    frozen = Frozen.read("one_orbital")
    problem = read_from(route, frozen.problem, np.pi / frozen.omega[0])
    assert_agrees(solve(problem, omega=[0.0], ground_state="ci"), frozen, 0.02)


def test_two_orbitals_with_hunds_coupling():
    frozen = Frozen.read("two_weak")
    assert_agrees(solve(frozen.problem, omega=[0.0], **QUICK), frozen, 0.02)


def test_the_comparison_notices_another_bath():
    frozen = Frozen.read("one_orbital")
    stronger = dict.fromkeys(frozen.problem.delta, Hybridization.semicircle(1, 0.53))
    result = solve(Problem(frozen.problem.h_int, frozen.problem.h_loc0, stronger), omega=[0.0], **QUICK)
    with pytest.raises(AssertionError):
        assert_agrees(result, frozen, 0.02)
