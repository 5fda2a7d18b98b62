"""The warning that the temperature matters, against thermal states by full diagonalisation."""

import numpy as np
import pytest
from exact_reference import Exact
from hypothesis import given, settings
from hypothesis import strategies as st
from models import DOUBLE, anderson, kanamori, two_bands, with_exact_solution
from scipy.special import softmax

from triqs_nqs import Hybridization, Problem, solve
from triqs_nqs.frontends.triqs import outputs
from triqs_nqs.operators import c, c_dag, n

BETA = 40.0
UP, DOWN = ([(spin, a) for a in range(2)] for spin in ("up", "down"))
NO_BATH = ([], np.zeros((2, 0)))


def reason(result, beta=BETA):
    return outputs.too_warm(result, beta, outputs.imaginary_axis(result, beta, 2, 5, 0)["G_tau"])


def solved(problem):
    return solve(problem, omega=[0.0], ground_state="ci", preset="fast")


def thermal_change(exact: Exact, operators, beta):
    """The largest difference between a thermal and a ground-state expectation value."""
    energies, states = exact.eigensystem()
    weights = softmax(-beta * energies)
    thermal = [np.sum(states.conj() * (exact.matrix(o) @ states), axis=0) @ weights for o in operators]
    return max(abs(value - exact.expectation(o)) for value, o in zip(thermal, operators, strict=True))


def two_orbitals(h_int, up, down=None, bath=NO_BATH):
    levels = {"up": np.array(up), "down": np.array(up if down is None else down)}
    return h_int, levels, dict.fromkeys(levels, bath)


HUND = kanamori(4, 0.6, UP, DOWN)
HUBBARD = kanamori(4, 0, UP[:1], DOWN[:1]) + kanamori(4, 0, UP[1:], DOWN[1:])
GAPPED = ([-2.0, 2.0], [0.3, 0.3])
SPIN_FLIP = c_dag("up", 0) * c("down", 0) + c_dag("down", 0) * c("up", 0)
ONE_ORBITAL = {"up": [[-2.0]], "down": [[-2.0]]}, {"up": GAPPED, "down": GAPPED}
# Each takes the energy of its lowest excitation.
SPLIT = {
    "field": lambda gap: (4 * DOUBLE + gap / 2 * (n("up", 0) - n("down", 0)), *ONE_ORBITAL),
    "transverse field": lambda gap: (4 * DOUBLE + gap / 2 * SPIN_FLIP, *ONE_ORBITAL),
    "crystal field": lambda gap: two_orbitals(HUND, np.diag([-1, -1 + gap])),
    "within one sector": lambda gap: two_orbitals(HUND, [[-1, gap / 2], [gap / 2, -1]], np.diag([3, 4])),
    "singlet and triplet": lambda gap: two_orbitals(HUBBARD, -2 * np.eye(2) + gap**0.5 * np.eye(2)[::-1]),
    "high and low spin": lambda gap: two_orbitals(HUND, np.diag([-5, -5 + 8**0.5 * 0.6 - gap])),
    "empty and full": lambda gap: (-4 * DOUBLE + (4 + gap / 2) * (n("up", 0) + n("down", 0)), *ONE_ORBITAL),
}


@pytest.mark.parametrize("name", SPLIT)
@pytest.mark.parametrize(("gap", "warns"), [(1e-4, True), (0.05, True), (0.4, False)])
def test_a_low_state_in_any_sector(name, gap, warns):
    problem, _ = with_exact_solution(*SPLIT[name](gap))
    assert (reason(solved(problem)) is not None) == warns


@pytest.mark.thorough
@settings(max_examples=20)
@given(seed=st.integers(0, 10**6), beta=st.sampled_from([10.0, 40.0, 200.0]))
def test_random_models_warn_where_the_thermal_state_differs(seed, beta):
    rng = np.random.default_rng(seed)
    up = np.diag(rng.uniform(-5, 0) + rng.choice([0.01, 0.1, 1]) * rng.normal(size=2))
    down = up + rng.choice([0, 0.01, 0.3]) * np.eye(2)
    bath = rng.uniform(-1, 1, 2), np.diag(rng.uniform(0.02, 0.3, 2))
    problem, exact = with_exact_solution(*two_orbitals(kanamori(3, 0.4, UP, DOWN), up, down, bath))
    densities = [n(*mode) for mode in UP + DOWN]
    change = thermal_change(exact, [a * b for a in densities for b in densities], beta)
    energies, _ = exact.eigensystem()
    gap = energies[exact.degeneracy] - energies[0]
    warns = reason(solved(problem), beta) is not None
    assert warns or change < 0.03
    assert not warns or gap < 8 / beta


@pytest.mark.parametrize(
    ("problem", "warns"),
    [
        (anderson(4, -2, two_bands(2), field=1e-5), True),
        (anderson(4, -2, Hybridization.semicircle(1, 0.1), field=0.01), True),
        (anderson(4, -2, Hybridization.semicircle(1, 0.1), field=0.3), False),
        (anderson(4, -2, two_bands(2)), False),
        (anderson(2, -1, Hybridization.semicircle(1, 0.5)), False),
        (anderson(2.5, 3, Hybridization.semicircle(1, 0.02)), False),
    ],
    ids=["split insulator", "weakly polarised metal", "polarised metal", "insulator", "metal", "empty"],
)
def test_continuous_baths(problem, warns):
    assert (reason(solved(problem)) is not None) == warns


def test_a_soft_bath_level_that_hardly_couples_changes_nothing():
    delta = Hybridization.from_poles([-0.5, 0.005, 0.5], [0.5, 1e-3, 0.5])
    assert reason(solved(Problem(DOUBLE, *(dict.fromkeys(("up", "down"), x) for x in (-0.5, delta))))) is None
