"""`solve` against closed forms and an exact diagonalisation that shares no code with it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import (
    DOUBLE,
    anderson,
    assert_anderson_moments,
    assert_matches_exact,
    assert_physical,
    kanamori,
    spectrum,
    with_exact_solution,
)
from scipy.integrate import trapezoid

from triqs_nqs import Hybridization, Problem, solve
from triqs_nqs.operators import c, c_dag, dagger, n

SEVEN = (
    np.array([-0.9, -0.45, -0.12, 0, 0.12, 0.45, 0.9]),
    np.array([0.2, 0.24, 0.15, 0.1, 0.15, 0.24, 0.2]),
)
SIX = (np.array([-0.8, -0.3, -0.05, 0.05, 0.3, 0.8]), np.array([0.25, 0.2, 0.1, 0.1, 0.2, 0.25]))
UNEVEN = (
    np.array([-1.1, -0.37, -0.02, 0.09, 0.31, 0.66, 1.3]),
    np.array([0.3, 0.1, 0.07, 0.2, 0.15, 0.3, 0.1]),
)
NO_BATH = ([], [])


def small_anderson(u, level, bath, field=0.0):
    levels = {"up": [[level - field]], "down": [[level + field]]}
    return with_exact_solution(u * DOUBLE, levels, {"up": bath, "down": bath})


@pytest.mark.parametrize(
    ("u", "level", "bath", "field"),
    [
        pytest.param(2.0, -1.0, SEVEN, 0.0, id="half-filled", marks=pytest.mark.thorough),
        pytest.param(4.0, -2.0, SIX, 0.0, id="doublet", marks=pytest.mark.thorough),
        pytest.param(3.0, -0.5, UNEVEN, 0.0, id="doped"),
        pytest.param(2.5, -1.0, SEVEN, 0.07, id="field", marks=pytest.mark.thorough),
        pytest.param(2.0, -1.0, NO_BATH, 0.0, id="atom"),
    ],
)
def test_the_network_matches_exact_diagonalisation(u, level, bath, field):
    problem, exact = small_anderson(u, level, bath, field)
    result = solve(problem, training_steps=400)
    assert_matches_exact(result, exact)
    assert_physical(result)
    assert_anderson_moments(result, u)
    assert -1e-6 < result.network_energy - exact.energy < 1e-4
    assert result.expectation(DOUBLE) == pytest.approx(exact.expectation(DOUBLE), abs=1e-5)
    assert result.diagnostics["degeneracy"] == [exact.degeneracy]


@pytest.mark.thorough
@settings(max_examples=30)
@given(seed=st.integers(0, 10**6), levels=st.integers(1, 6), method=st.sampled_from(["ci", "exact"]))
def test_random_anderson_models(seed, levels, method):
    rng = np.random.default_rng(seed)
    u = rng.uniform(-2, 6)
    bath = (rng.uniform(-1, 1, levels) ** 3, rng.uniform(0.02, 0.4, levels))
    problem, exact = small_anderson(u, -u / 2 + rng.normal(), bath, rng.choice([0, 0, 0.1 * rng.normal()]))
    result = solve(problem, ground_state=method)
    assert result.network_energy is None
    assert_matches_exact(result, exact)
    assert_physical(result)


@pytest.mark.parametrize(
    ("u", "level", "bath"),
    [
        pytest.param(2.0, 8.0, SIX, id="empty"),
        pytest.param(2.0, -12.0, SIX, id="full"),
        pytest.param(-2.0, 1.0, SIX, id="degenerate pair"),
        pytest.param(-2.0, 1.0, ([-0.6, 0, 0.6], [0.157, 0.003, 0.157]), id="singlet just below a triplet"),
        pytest.param(2.0, -1.0, (1e-5 * np.array([-7, -3, 0, 3, 7]), [0.003] * 5), id="very narrow bath"),
        pytest.param(2.0, 0.0, NO_BATH, id="threefold atom"),
        pytest.param(0.0, 0.0, NO_BATH, id="nothing at all"),
        pytest.param(0.0, 0.0, SIX, id="free zero mode"),
        pytest.param(2.0, -1.0, ([-0.5, 0.0, -0.2], [0.3, 0.0, 0.0]), id="idle levels"),
        pytest.param(2.0, -0.7, ([0.1, 0.1, -0.3], [0.3, 0.2, 0.1]), id="repeated level"),
    ],
)
def test_edge_cases(u, level, bath):
    problem, exact = small_anderson(u, level, bath)
    result = solve(problem, ground_state="ci")
    assert_matches_exact(result, exact)
    assert_physical(result)


@pytest.mark.thorough
@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_the_unit_of_energy_does_not_matter(unit):
    problem, exact = small_anderson(3 * unit, -0.5 * unit, (UNEVEN[0] * unit, UNEVEN[1] * unit))
    result = solve(problem, ground_state="ci")
    assert_matches_exact(result, exact, unit)
    assert_physical(result)


def test_plain_scol_matches_without_the_lanczos_finish():
    problem, exact = small_anderson(2.0, -0.6, (UNEVEN[0][1:6], UNEVEN[1][1:6]))
    assert_matches_exact(solve(problem, ground_state="ci", lanczos_steps=0), exact)


@pytest.mark.thorough
def test_more_scol_operators_give_a_better_spectrum():
    problem, exact = small_anderson(3.0, -1.5, (SEVEN[0][1:6], SEVEN[1][1:6]))
    z = np.linspace(-3, 3, 61) + 0.2j

    def error(**options):
        result = solve(problem, ground_state="ci", lanczos_steps=0, **options)
        return np.abs(result.g_at(z)["up"] - exact.g_at(z)["up"]).max()

    shallow, segmented, deep = error(scol_depth=1), error(scol_depth=4, scol_segments=3), error(scol_depth=7)
    assert shallow > segmented > deep > error(scol_depth=9, scol_string_length=5)


def hermitian(rng, size, kind=complex):
    matrix = rng.normal(size=(size, size)) + (1j * rng.normal(size=(size, size)) if kind is complex else 0)
    return (matrix + matrix.conj().T) / 2


def several_orbitals(name):
    rng = np.random.default_rng(1)
    up, down = [("up", 0), ("up", 1)], [("down", 0), ("down", 1)]
    small = ([-0.6, 0.5], [0.3, 0.3])
    if name == "Hund triplet across 1x1 blocks":
        up, down = [("a", 0), ("b", 0)], [("c", 0), ("d", 0)]
        return kanamori(2, 0.3, up, down), dict.fromkeys("abcd", ((-2.2,),)), dict.fromkeys("abcd", small)
    if name == "complex levels and bath":
        bath = (rng.uniform(-1, 1, 3), 0.3 * (rng.normal(size=(2, 3)) + 1j * rng.normal(size=(2, 3))))
        levels = 0.3 * hermitian(rng, 2) - 1.5 * np.eye(2)
        return kanamori(2, 0.3, up, down), {"up": levels, "down": levels}, {"up": bath, "down": bath}
    if name == "doublet within one sector":
        mixing = np.linalg.qr(hermitian(rng, 2))[0]
        bath = ([-0.6, -0.6, 0.5, 0.5], 0.3 * np.hstack([mixing, mixing]))
        return 3 * n("ud", 0) * n("ud", 1), {"ud": -1.4 * np.eye(2)}, {"ud": bath}
    if name == "spin-orbit":
        modes = [("ud", i) for i in range(4)]
        bath = (rng.uniform(-1, 1, 6), 0.2 * (rng.normal(size=(4, 6)) + 1j * rng.normal(size=(4, 6))))
        return (
            kanamori(2, 0.3, modes[:2], modes[2:]),
            {"ud": 0.3 * hermitian(rng, 4) - 2 * np.eye(4)},
            {"ud": bath},
        )
    if name == "bath on one orbital":
        bath = ([-0.5, 0.1, 0.6], [[0.3, 0.2, 0.3], [0, 0, 0]])
        levels = [[-1.0, 0.2], [0.2, -1.2]]
        return kanamori(2, 0.5, up, down), {"up": levels, "down": levels}, {"up": bath, "down": bath}
    flip = (0.1 + 0.2j) * c_dag("up", 0) * c("down", 0)
    if name == "transverse field in h_int":
        h_int = 2 * DOUBLE + flip + dagger(flip) + 0.3 * n("up", 0) + 1.5
        return h_int, {"up": [[-1.0]], "down": [[-0.8]]}, {"up": SIX, "down": small}
    assisted = 0.4 * n("up", 0) * c_dag("down", 0) * c("down", 1)
    h_int = kanamori(2, 0, up, down) + assisted + dagger(assisted) + 0.5 * DOUBLE * n("up", 1)
    bath = ([-0.5, 0.4], 0.3 * np.eye(2))
    return h_int, {"up": np.diag([-2.0, -2.5]), "down": np.diag([-2.2, -2.4])}, {"up": bath, "down": bath}


@pytest.mark.parametrize(
    ("name", "method"),
    [
        pytest.param("Hund triplet across 1x1 blocks", "nqs", marks=pytest.mark.thorough),
        ("Hund triplet across 1x1 blocks", "exact"),
        pytest.param("complex levels and bath", "nqs", marks=pytest.mark.thorough),
        ("doublet within one sector", "nqs"),
        ("spin-orbit", "ci"),
        ("bath on one orbital", "ci"),
        ("transverse field in h_int", "ci"),
        ("assisted hopping and three-body term", "ci"),
    ],
)
def test_several_orbitals(name, method):
    problem, exact = with_exact_solution(*several_orbitals(name))
    result = solve(problem, ground_state=method, training_steps=30)
    assert_matches_exact(result, exact)
    assert_physical(result)
    assert result.expectation(problem.h_int) == pytest.approx(exact.expectation(problem.h_int), abs=1e-4)
    for block, sigma in exact.sigma_at(np.array([0.5j])).items():
        np.testing.assert_allclose(result.sigma_at([0.5j])[block], sigma, atol=1e-3)


@pytest.mark.thorough
def test_without_interaction_g_is_exact():
    delta, omega = Hybridization.semicircle(1, 0.5), np.linspace(2, -2, 402)
    result = solve(anderson(0, 0.3, delta), omega=omega)
    assert np.array_equal(result.omega, omega)
    assert not result.sigma["up"].any()
    root = np.sqrt(omega - 1 + 0j) * np.sqrt(omega + 1 + 0j)
    np.testing.assert_allclose(result.g["up"][:, 0, 0], 1 / (omega - 0.3 - (omega - root) / 2), atol=1e-10)
    assert result.quasiparticle_weight["up"] == pytest.approx([1])


def test_a_free_complex_continuum_gives_the_density_of_its_green_function():
    omega = np.linspace(-3, 3, 1201)
    mixing = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)
    bands = np.stack(
        [Hybridization.semicircle(d, 0.5)(omega - e)[:, 0, 0] for d, e in ((1, 0.2), (2, -0.3))], axis=1
    )
    delta = Hybridization.from_real_axis(omega, (mixing * bands[:, None, :]) @ mixing.conj().T)
    result = solve(
        Problem(0, {"b": [[0, 0.3j], [-0.3j, 0.1]]}, {"b": delta}), ground_state="ci", preset="fast"
    )
    w = np.geomspace(1e-8, 1e7, 600)
    g = result.g_at(1j * w)["b"]
    integral = trapezoid((g + g.conj().transpose(0, 2, 1)) * w[:, None, None], np.log(w), axis=0)
    np.testing.assert_allclose(result.density["b"], np.eye(2) / 2 + integral / (2 * np.pi), atol=2e-3)
    assert result.density["b"][0, 1] == pytest.approx(result.expectation(c_dag("b", 1) * c("b", 0)))
    assert_physical(result)


def test_the_atom_has_peaks_at_its_two_levels():
    result = solve(anderson(2, -1, Hybridization.flat(1, 0)), ground_state="ci")
    a, omega = spectrum(result), result.omega
    assert abs(omega[np.argmax(a)]) == pytest.approx(1, abs=0.02)
    assert trapezoid(a * (omega < 0), omega) == pytest.approx(0.5, abs=1e-3)
    assert result.sigma_at([0.3j])["up"][0, 0, 0] == pytest.approx(1 + 1 / 0.3j)


def test_a_bound_state_outside_the_band_keeps_its_weight():
    assert_physical(
        solve(anderson(0, 2.5, Hybridization.semicircle(1, 0.5)), ground_state="ci", preset="fast")
    )


def test_a_bound_state_just_outside_the_band_leaves_g_exact_inside():
    delta, omega = Hybridization.semicircle(1, 0.5), np.linspace(-1, 1, 201)
    result = solve(anderson(0, 0.55, delta), omega=omega, ground_state="ci", preset="fast")
    np.testing.assert_allclose(result.g["up"], 1 / (omega[:, None, None] - 0.55 - delta(omega)), rtol=1e-4)
    assert result.converged


def test_rounding_in_the_couplings_does_not_count_a_level_twice():
    bath = ([-1, -1], [[0.5, 1e-16], [1e-16, 0.5]])
    problem, exact = with_exact_solution(n("a", 0) * n("a", 1), {"a": np.diag([-0.5, 0.2])}, {"a": bath})
    assert_matches_exact(solve(problem, ground_state="ci"), exact)


def test_a_huge_interaction_reaches_its_limit_and_keeps_friedels_sum_rule():
    delta = Hybridization.flat(1, 0.05)
    large, huge = (solve(anderson(u, -0.1, delta), ground_state="ci", preset="fast") for u in (100, 1000))
    assert huge.quasiparticle_weight["up"] == pytest.approx(large.quasiparticle_weight["up"], rel=0.05)
    friedel = np.sin(np.pi * huge.density["up"][0, 0]) ** 2 / (np.pi * 0.05)
    assert np.interp(0, huge.omega, spectrum(huge)) == pytest.approx(friedel, rel=0.05)
