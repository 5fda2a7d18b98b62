"""Σ from networks alone, against exact diagonalisation. Such small models must be forced to use them."""

import numpy as np
import pytest
from level_models import kanamori
from models import assert_physical, within
from random_models import random_model

from triqs_nqs import Result, solve
from triqs_nqs.multilinear import method
from triqs_nqs.scol.network_branch import NetworkBranch

pytestmark = pytest.mark.filterwarnings("ignore::triqs_nqs.AccuracyWarning")
Z = np.outer([1j, 1 + 0.3j, -1 + 0.3j], np.geomspace(0.1, 5, 8)).ravel()


@pytest.fixture
def branches(monkeypatch):
    """Makes networks carry every state, and lists the branches that they solve."""
    solved, original = [], NetworkBranch.solved
    monkeypatch.setattr(method, "_outgrow_lists", lambda _: True)
    monkeypatch.setattr(NetworkBranch, "solved", lambda branch: solved.append(1) or original(branch))
    return solved


def relative_error(result, other):
    ours, theirs, static = result.sigma_at(Z), other.sigma_at(Z), result.sigma_at([1e8j])
    sizes = {b: np.linalg.norm(ours[b] - static[b], axis=(1, 2)) + 1e-3 for b in ours}
    return max((np.linalg.norm(ours[b] - theirs[b], axis=(1, 2)) / sizes[b]).max() for b in ours)


THOROUGH = [
    "kanamori across 1x1 blocks",
    "hund multiplet",
    "density-density",
    "any interaction",
    "magnetic field",
    "orbital without bath",
    "uneven dimer",
    "plaquette",
]


@pytest.mark.parametrize(
    "kind", ["kanamori", "complex", *(pytest.param(kind, marks=pytest.mark.thorough) for kind in THOROUGH)]
)
def test_sigma_is_that_of_exact_diagonalisation(branches, kind):
    problem, exact = random_model(kind, 0).with_exact_solution()
    result = solve(problem, accuracy=2e-3, resolution=0.1)
    assert branches and result.converged
    assert result.energy == result.network_energy
    within("energy", result.energy - exact.energy, 1e-4)
    within("Σ", relative_error(result, exact), 4e-3)
    for block, density in result.density.items():
        within("density", np.abs(density - exact.density[block]).max(), 3e-4)
    assert_physical(result)


@pytest.mark.thorough
def test_a_truncated_network_is_within_its_estimate_and_starts_the_next_solve(branches, tmp_path):
    problem = kanamori(3, 5)
    result = solve(problem, accuracy=0.1, resolution=0.1)
    lists = solve(problem, ground_state="ci", accuracy=0.01, resolution=0.1)
    assert branches and result.converged
    within("Σ", relative_error(result, lists), 2 * result.diagnostics["error_reached"]["rays"])
    result.save(tmp_path / "result.h5")
    again = solve(problem, accuracy=0.1, resolution=0.1, start=Result.load(tmp_path / "result.h5"))
    within("Σ of the next solve", relative_error(again, lists), 0.1)


def test_given_sizes_and_susceptibilities_keep_the_lists(branches):
    from triqs_nqs.operators import n

    problem = kanamori(2, 1)
    assert solve(problem, configurations=300).diagnostics["configurations"][0] > 0
    block = next(iter(problem.h_loc0))
    assert solve(problem, susceptibilities={"n": n(block, 0)}).static_susceptibility["n"] > 0
    assert not branches
