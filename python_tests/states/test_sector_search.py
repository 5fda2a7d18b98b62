"""Ground states that no short walk from the mean field leads to."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from interactions import kanamori_tensor
from models import assert_matches_exact, with_exact_solution
from random_models import ANGULAR, PAULI, density_part, ring, spin_symmetric

from triqs_nqs import AccuracyWarning, solve
from triqs_nqs.operators import n
from triqs_nqs.states.search import search_sectors


def test_the_search_finds_high_spin_beyond_a_barrier():
    modes = [(spin, i) for spin in ("up", "down") for i in range(5)]
    h_int = sum(
        (4 if a[1] == b[1] else 2.6 if a[0] != b[0] else 1.9) * n(*a) * n(*b)
        for a, b in itertools.combinations(modes, 2)
    )
    levels = dict.fromkeys(("up", "down"), np.diag([0, 0, 0, 2.6, 2.6]) - 15.7 * np.eye(5))
    problem, exact = with_exact_solution(h_int, levels, dict.fromkeys(levels, ([], np.zeros((5, 0)))))
    result = solve(problem, ground_state="ci", preset="fast")
    assert result.diagnostics["degeneracy"] == [exact.degeneracy] == [6]
    assert_matches_exact(result, exact)


def test_the_search_crosses_the_barrier_of_an_attractive_interaction():
    bath = ([0.8, 0.8, 1.5, 1.5], [[0.5, 0, 0.6, 0], [0, 0.5, 0, 0.6]])
    problem, exact = with_exact_solution(
        -4 * n("a", 0) * n("a", 1), {"a": [[2.25, 0.05], [0.05, 2.25]]}, {"a": bath}
    )
    assert_matches_exact(solve(problem, ground_state="ci"), exact)


def ising(u, j, levels, bath):
    return density_part(spin_symmetric(kanamori_tensor(len(levels), u, j), levels, bath, len(levels)))


def polarised_bath(sign):
    """The atom's two moments have one energy, and only the bath tells them apart."""
    model = ising(4, 0.8, np.zeros((2, 2)), (np.full(2, 0.5), np.eye(2)))
    return replace(model, couplings=model.couplings * np.repeat([0.3, 0.2][::sign], 2))


def bath_levels_near_zero():
    """The bottom of the better valley is not where the bath is at rest."""
    model = ising(
        3.55, 0.75, np.zeros((2, 2)), (np.zeros(4), np.eye(2)[:, [0, 0, 1, 1]] * [0.12, 0.26, 0.31, 0.25])
    )
    energies = np.array([-0.34, 0.48, 0.01, 0.02, 0.35, -0.49, 0.45, 0.26])
    return replace(model, energies=energies, levels=model.levels + np.diag([1, 1, -1, -1]) * 0.005)


def kramers_doublet():
    """Time reversal relates its two sectors, and no permutation does."""
    model = ising(4, 0.8, 0.1 * ring(3) + np.diag([0, 0.1, 0.2]), (np.full(3, 0.5), 0.2 * np.eye(3)))
    return replace(model, levels=model.levels + np.kron(PAULI[2], 0.1 * ANGULAR[2] + 0.05 * ANGULAR[0]))


def empty_or_full():
    bath = np.array([-0.5, 0.5]), np.outer([0.2, 0, 0], [1, 1])
    return spin_symmetric(kanamori_tensor(3, -2, 0), np.zeros((3, 3)), bath, 3)


@pytest.mark.parametrize(
    "model",
    [polarised_bath(1), polarised_bath(-1), bath_levels_near_zero(), kramers_doublet(), empty_or_full()],
)
def test_other_valleys_of_the_atom(model):
    problem, exact = model.with_exact_solution()
    result = solve(problem, omega=[0.0], ground_state="ci")
    assert result.diagnostics["degeneracy"] == [exact.degeneracy]
    assert_matches_exact(result, exact)


def test_a_missing_partner_is_reported(monkeypatch):
    def first_only(*given, **named):
        found = search_sectors(*given, **named)
        return found._replace(ground_states=found.ground_states[:1])

    monkeypatch.setattr("triqs_nqs.pipeline.shift.search_sectors", first_only)
    with pytest.warns(AccuracyWarning, match="partner is missing"):
        solve(kramers_doublet().problem(), omega=[0.0], ground_state="ci")
