"""Every kind of interaction and one-body term, against exact diagonalisation."""

import numpy as np
import pytest
from models import within
from random_models import KINDS, random_model

from triqs_nqs import solve

# The degeneracy that these kinds are built to have.
MULTIPLETS = {"hund multiplet": 9, "rotated multiplet": 9, "spin-orbit quartet": 4, "kramers doublet": 2}
CASES = [pytest.param(kind, 0, marks=[pytest.mark.slow] * (kind == "slater d")) for kind in KINDS]
CASES += [
    pytest.param(kind, 1, marks=pytest.mark.thorough) for kind in ("kanamori", "complex", "dimer", "low rank")
]


def check_against_exact(kind, seed, **options):
    model = random_model(kind, seed)
    assert sum(model.couplings.shape) <= 14
    problem, exact = model.with_exact_solution()
    result = solve(problem, **options)
    within("energy", result.energy - exact.energy, 1e-5)
    within("density", max(np.abs(result.density[b] - exact.density[b]).max() for b in exact.density), 1e-3)
    z = 1j * np.geomspace(0.1, 30, 8)
    ours, theirs = result.g_at(z), exact.g_at(z)
    within("G(iω)", max(np.abs(ours[b] - g).max() / np.abs(g).max() for b, g in theirs.items()), 5e-3)
    within("<h_int>", result.expectation(problem.h_int) - exact.expectation(problem.h_int), 1e-3)
    assert result.converged, result.diagnostics["warnings"]
    assert result.diagnostics["degeneracy"] == [exact.degeneracy]
    return exact


@pytest.mark.parametrize("method", ["ci", pytest.param("nqs", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("kind", "seed"), CASES)
def test_random_model(kind, seed, method):
    exact = check_against_exact(kind, seed, ground_state=method)
    assert exact.degeneracy == MULTIPLETS.get(kind, exact.degeneracy)
