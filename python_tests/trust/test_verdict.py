"""What a result says of itself: no alarm where it is right, and a word where its ground state is in doubt."""

import numpy as np
import pytest
from models import DOUBLE, anderson, kanamori, two_bands, with_exact_solution
from paper_models import wilson_bath
from scipy.integrate import quad

from triqs_nqs import AccuracyWarning, Hybridization, Result, solve
from triqs_nqs.fock import davidson
from triqs_nqs.pipeline.request import installed_version
from triqs_nqs.states import search

pytestmark = pytest.mark.filterwarnings("error")
QUICK = {"ground_state": "ci", "preset": "fast"}
WEAK = Hybridization.semicircle(1, 0.02)
UP, DOWN = ([(spin, a) for a in range(2)] for spin in ("up", "down"))


def admixture(cost):
    """To second order in V: what an empty level takes from the filled half of the band."""
    return 0.02**2 * quad(lambda x: 2 / np.pi * np.sqrt(1 - x**2) / (cost + x) ** 2, 0, 1)[0]


@pytest.mark.parametrize(
    ("problem", "filling", "distance"),
    [
        (anderson(2.5, 3, WEAK), admixture(3), 3),
        (anderson(2.5, 0.5, WEAK), admixture(0.5), 0.5),
        (anderson(2.5, -6, WEAK), 1 - admixture(3.5), 3.5),
        (anderson(4, -2, WEAK, field=1), 1 - admixture(3), 3),
    ],
    ids=["empty", "empty within the band", "full", "polarised"],
)
def test_an_orbital_without_a_resonance_is_converged(problem, filling, distance):
    result = solve(problem, **QUICK)
    assert result.converged
    assert result.density["up"].item() == pytest.approx(filling, abs=0.05 * min(filling, 1 - filling))
    assert result.diagnostics["coherence_scale"] == pytest.approx(distance, rel=0.01)


@pytest.mark.parametrize("level", [2, -5])
def test_a_band_insulator_is_converged(level):
    assert solve(anderson(2, level, two_bands(2)), **QUICK).converged


@pytest.mark.parametrize("level", [-2, -1.2])
def test_an_unscreened_moment_still_is_not(level):
    with pytest.warns(AccuracyWarning) as caught:
        solve(anderson(4, level, WEAK), **QUICK)
    assert any("coherence scale" in str(warning.message) for warning in caught)


def test_without_interaction_the_discretisation_error_is_that_of_the_density():
    delta = Hybridization.semicircle(1, 0.5)
    result = solve(anderson(0, 0.2, delta), **QUICK)
    exact = 0.5 + quad(lambda w: (1 / (1j * w - 0.2 - delta(1j * w).item())).real, 0, np.inf)[0] / np.pi
    error = abs(result.density["up"].item() - exact)
    assert result.converged
    assert error / 2 < result.diagnostics["discretisation_error"] < 4 * error < 0.01


@pytest.mark.parametrize("method", ["ci", "exact"])
def test_an_eigensolver_that_gives_up_reaches_the_verdict(monkeypatch, method):
    monkeypatch.setattr(davidson, "_ITERATIONS", 1)
    problem = anderson(4, -2, Hybridization.from_poles(*wilson_bath(5)))
    with pytest.warns(AccuracyWarning) as caught:
        result = solve(problem, ground_state=method)
    assert any("Davidson" in str(warning.message) for warning in caught)
    assert not result.converged
    assert result.diagnostics["energy_variance"] > 1e-8  # although all configurations are kept


def atom(h_int, levels):
    blocks = dict.fromkeys(("up", "down"), np.diag(levels))
    return with_exact_solution(h_int, blocks, dict.fromkeys(blocks, ([], np.zeros((len(levels), 0)))))[0]


HUND = kanamori(4, 0.6, UP, DOWN)


@pytest.mark.parametrize(
    "problem",
    [atom(2 * DOUBLE, [0.0]), atom(HUND, [-5, -5 + 8**0.5 * 0.6]), atom(HUND, [-2.2, -2.2])],
    ids=["empty and single", "high and low spin", "one electron and two"],
)
def test_a_level_crossing_is_warned_of(problem):
    with pytest.warns(AccuracyWarning, match="no symmetry relates"):
        result = solve(problem, **QUICK)
    assert "no symmetry relates" in result.summary()


@pytest.mark.parametrize(
    ("problem", "count"),
    [(atom(HUND, [-5, -5]), 3), (atom(HUND, [-1, -1]), 4), (atom(-2 * DOUBLE, [1.0]), 2)],
    ids=["triplet", "spin and orbital", "empty and full"],
)
def test_a_multiplet_is_not(problem, count):
    result = solve(problem, **QUICK)
    assert (result.diagnostics["degeneracy"], result.diagnostics["notes"]) == ([count], [])


def test_a_search_that_ends_on_its_cap_says_so(monkeypatch):
    monkeypatch.setattr(search, "_MOST_VALLEYS", 1)
    with pytest.warns(AccuracyWarning, match="ended on its cap"):
        solve(atom(-2 * DOUBLE, [1.1]), **QUICK)


def test_a_stored_result_says_what_made_it(tmp_path):
    solve(atom(2 * DOUBLE, [-1.0]), ground_state="exact", seed=7).save(tmp_path / "atom.h5")
    stored = Result.load(tmp_path / "atom.h5").diagnostics
    assert [stored[key] for key in ("seed", "ground_state", "preset")] == [7, "exact", "default"]
    assert stored["version"] == installed_version() != "unknown"
