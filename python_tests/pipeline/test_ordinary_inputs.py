"""Inputs that trip impurity solvers, each with its right answer."""

import numpy as np
import pytest
from known_answers import tabulated
from models import (
    DOUBLE,
    anderson,
    assert_anderson_moments,
    assert_matches_exact,
    assert_physical,
    spectrum,
    with_exact_solution,
    within,
)
from scipy.integrate import trapezoid
from scipy.signal import find_peaks

from triqs_nqs import AccuracyWarning, Hybridization, InputError, Problem, solve
from triqs_nqs.frontends.triqs.inputs import from_delta_tau
from triqs_nqs.operators import c, c_dag, n

pytestmark = pytest.mark.filterwarnings("error::triqs_nqs.AccuracyWarning")
QUICK = {"ground_state": "ci", "preset": "fast"}
OMEGA, OMEGA_N = np.linspace(-3, 3, 601), np.pi * np.arange(-399, 400, 2) / 50
LOGARITHMIC = np.append(-np.geomspace(3, 1e-7, 400), np.geomspace(1e-7, 3, 400))
Z = 1j * np.geomspace(0.05, 10, 8)
BETHE, UNIT = Hybridization.semicircle(1, 0.5), np.eye(2)
SMALL_BATH = ([-0.6, 0.1, 0.5], [0.3, 0.2, 0.3])
REPULSION = 2 * n("b", 0) * n("b", 1)


def noise(size, *shape, seed=0):
    return size * np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("method", ["ci", pytest.param("nqs", marks=pytest.mark.slow)])
def test_imaginary_hopping_without_interaction(method):
    h = np.array([[0, 0.3j], [-0.3j, 0]])
    result = solve(Problem(0, {"b": h}, {"b": Hybridization.from_poles([], np.zeros((2, 0)))}), None, method)
    np.testing.assert_allclose(result.g_at(Z)["b"], np.linalg.inv(Z[:, None, None] * UNIT - h), atol=1e-12)
    # The filled orbital is (1, i)/√2, and density[i, j] = <c†_j c_i> = ψ_i ψ*_j.
    np.testing.assert_allclose(result.density["b"], [[0.5, -0.5j], [0.5j, 0.5]], atol=1e-9)


@pytest.mark.parametrize("size", [0, 1e-10])
@pytest.mark.parametrize(
    ("route", "mesh"),
    [("from_real_axis", OMEGA), ("from_real_axis", LOGARITHMIC), ("from_matsubara", OMEGA_N)],
)
def test_a_vanishing_delta_gives_the_atom(route, mesh, size):
    result = solve(anderson(2, -1, getattr(Hybridization, route)(mesh, noise(size, mesh.size))), **QUICK)
    np.testing.assert_allclose(result.g_at(Z)["up"][:, 0, 0], 0.5 / (Z - 1) + 0.5 / (Z + 1), atol=1e-10)
    np.testing.assert_allclose(result.omega[find_peaks(spectrum(result), height=1)[0]], [-1, 1], atol=0.02)
    assert_physical(result)


def test_a_continuous_bath_on_one_of_two_coupled_orbitals():
    h = np.array([[0.1, 0.3], [0.3, -0.2]])
    delta = Hybridization.from_real_axis(OMEGA, BETHE(OMEGA) * np.diag([1, 0]))
    result = solve(Problem(0, {"b": h}, {"b": delta}), **QUICK)
    expected = np.linalg.inv(Z[:, None, None] * UNIT - h - BETHE(Z) * np.diag([1, 0]))
    np.testing.assert_allclose(result.g_at(Z)["b"], expected, atol=2e-3)
    within("density against G", result.diagnostics["sum_rules"]["density"], 3e-3)


@pytest.mark.thorough
@pytest.mark.parametrize(("route", "mesh"), [("from_real_axis", OMEGA), ("from_matsubara", 1j * OMEGA_N)])
def test_faint_noise_gives_the_clean_answer(route, mesh):
    def solved(size):
        values = BETHE(mesh) * UNIT + noise(size, mesh.size, 2, 2)
        delta = getattr(Hybridization, route)(mesh.real + mesh.imag, values)
        problem = Problem(REPULSION, {"b": noise(size, 2, 2) - 0.8 * UNIT}, {"b": delta})
        # With the fast preset's sizes, rounding alone changes the selection enough to move G by up to 1e-4.
        return solve(problem, [0.0], configurations=8000, scol_configurations=500, lanczos_steps=180, **QUICK)

    clean, noisy = solved(0), solved(1e-10)
    np.testing.assert_allclose(noisy.g_at(Z)["b"], clean.g_at(Z)["b"], atol=1e-4)
    assert not noisy.sigma_at(Z)["b"][:, 0, 1].any()


def test_noise_on_vanishing_levels_is_measured_against_the_interaction():
    empty = Hybridization.from_poles([], np.zeros((2, 0)))
    levels = Problem(REPULSION, {"b": noise(1e-10, 2, 2)}, {"b": empty}).h_loc0["b"]
    assert np.array_equal(levels, levels.conj().T)


def test_strong_noise_is_refused_with_its_size_and_place():
    with pytest.raises(InputError, match=r"h_loc0\['b'\] is not Hermitian.* 0.01 at \[0, 1\]"):
        Problem(REPULSION, {"b": [[0, 0.01], [0, 0]]}, {"b": Hybridization.from_poles([0], [[1], [1]])})
    real, imaginary, times = (
        BETHE(OMEGA) * UNIT,
        BETHE(1j * OMEGA_N) * UNIT,
        -0.1 * np.ones((101, 1, 1)) * UNIT,
    )
    real[500, 1, 1] += 0.01j
    imaginary[200, 0, 1] += 0.01
    times[10, 0, 1] += 0.01
    with pytest.raises(InputError, match=r"acausal.*\+0.01 at ω = 2, mostly on orbital 1"):
        Hybridization.from_real_axis(OMEGA, real)
    with pytest.raises(InputError, match=r"not Hermitian.* 0.01 at ω_n = 0.0628.*element \[0, 1\]"):
        Hybridization.from_matsubara(OMEGA_N, imaginary)
    with pytest.raises(InputError, match=r"not Hermitian.* 0.01 at τ = 5, in element \[0, 1\]"):
        from_delta_tau(50, times)


def test_a_tall_peak_does_not_hide_acausal_noise():
    omega = np.linspace(-10, 10, 20001)
    with pytest.raises(InputError, match="acausal"):
        Hybridization.from_real_axis(omega, 0.25 / (omega - 1 + 0.004j) + noise(1e-2, omega.size))


@pytest.mark.slow
def test_noise_does_not_grow_over_twenty_iterations():
    """Both spins in one block, so that the noise mixes them, and adds to that of earlier iterations."""
    delta, worst = BETHE(OMEGA) * UNIT, 0.0
    for seed in range(20):
        bath = Hybridization.from_real_axis(OMEGA, delta + noise(1e-10, *delta.shape, seed=seed))
        problem = Problem(REPULSION / 2, {"b": noise(1e-10, 2, 2, seed=seed) - UNIT / 2}, {"b": bath})
        g = solve(problem, OMEGA, configurations=300, **QUICK).g["b"]
        delta, worst = g / 4, max(worst, np.abs(g - g[:, :1, :1] * UNIT).max())
    within("asymmetry of G", worst, 1e-7)


def test_the_advanced_sign_and_a_constant_are_named():
    for route, mesh, z in (("from_real_axis", OMEGA, OMEGA), ("from_matsubara", OMEGA_N, 1j * OMEGA_N)):
        with pytest.raises(InputError, match="advanced"):
            getattr(Hybridization, route)(mesh, BETHE(z).conj())
        with pytest.raises(InputError, match=r"tends to a constant.* 0\.05.*h_loc0"):
            getattr(Hybridization, route)(mesh, BETHE(z) + 0.05)
    with pytest.raises(InputError, match=r"tends to a constant, 0\.03"):
        Hybridization.from_real_axis(
            OMEGA, BETHE(OMEGA) + (0.25 / (OMEGA - 0.5 + 0.01j))[:, None, None] + 0.03
        )
    with pytest.warns(AccuracyWarning, match="Im Δ tends to a constant"):
        Hybridization.from_real_axis(OMEGA, BETHE(OMEGA) - 0.02j)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (n("up", 0) * n("down", 0), "'down'. Did you mean 'dn'. Valid: up, dn"),
        (c_dag("up", 0) * c("dn", 0), r"not Hermitian.*c_dag\(.*\)\*c\("),
        (c("up", 0) * c("dn", 0) + c_dag("dn", 0) * c_dag("up", 0), r"pairing.*\('up', ?0\)"),
    ],
)
def test_a_wrong_term_is_named(term, message):
    with pytest.raises(InputError, match=message):
        Problem(term, {"up": 0, "dn": 0}, {"up": BETHE, "dn": BETHE})


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["ci", pytest.param("nqs", marks=pytest.mark.slow)])
@pytest.mark.parametrize("model", ["density-density with hopping", "transverse field", "bath on one orbital"])
def test_one_body_terms_that_break_the_symmetry_of_the_interaction(model, method):
    if model == "transverse field":
        bath = (np.tile(SMALL_BATH[0], 2), np.kron(UNIT, SMALL_BATH[1]))
        arguments = REPULSION, {"b": [[-0.9, 0.15], [0.15, -0.9]]}, {"b": bath}
    else:
        h = sum(2 * n("up", a) * n("down", a) + 1.4 * n("up", a) * n("down", 1 - a) for a in range(2))
        h += 1.1 * (n("up", 0) * n("up", 1) + n("down", 0) * n("down", 1))
        bath = ([-0.5, 0.4] * 2, np.kron(np.diag([1, "hopping" in model]), [0.3, 0.25]))
        arguments = h, *(dict.fromkeys(("up", "down"), x) for x in ([[-2.0, 0.3], [0.3, -2.2]], bath))
    problem, exact = with_exact_solution(*arguments)
    assert_matches_exact(solve(problem, ground_state=method), exact)


def test_a_flat_band_sampled_on_its_edge():
    with np.errstate(all="ignore"):
        values = 0.1 / np.pi * np.log(np.abs((OMEGA + 1) / (OMEGA - 1))) - 0.1j * (np.abs(OMEGA) <= 1)
    with pytest.raises(InputError, match=r"infinite.*ω = -1\. If that is a band edge"):
        Hybridization.from_real_axis(OMEGA, values)
    result = solve(anderson(0.3, -0.15, Hybridization.flat(1, 0.1)), OMEGA, **QUICK)
    assert np.isfinite(result.g["up"]).all()


@pytest.mark.parametrize(
    ("omega", "delta", "message"),
    [
        (np.linspace(-0.7, 3, 400), BETHE, r"cuts off part of Δ: Im Δ is still -0.36 at ω = -0.7"),
        (np.linspace(-0.9, 0.9, 400), BETHE, "cuts off"),
        (np.linspace(-10, 10, 41), BETHE, "too coarse near zero: its step of 0.5"),
        (OMEGA, lambda w: BETHE(w)[:, 0, 0] + 0.01 / (w + 0.003j), "too coarse near zero"),
        (OMEGA + 0.005, lambda w: BETHE(w)[:, 0, 0] + 0.05 / w, "misses a pole"),
    ],
)
def test_a_mesh_that_does_not_hold_delta_is_warned_of(omega, delta, message):
    with pytest.warns(AccuracyWarning, match=message):
        Hybridization.from_real_axis(omega, delta(omega))


def test_a_delta_that_is_cut_off_shows_in_the_result():
    omega = np.linspace(-0.6, 0.6, 121)
    with pytest.warns(AccuracyWarning):
        result = solve(anderson(2, -1, Hybridization.from_real_axis(omega, BETHE(omega))), **QUICK)
    assert not result.converged and "cuts off" in result.summary()


def test_a_mesh_that_misses_the_quasiparticle_peak_is_warned_of():
    with pytest.warns(AccuracyWarning, match="real mesh is too coarse near zero"):
        result = solve(anderson(0.4, -0.2, Hybridization.flat(1, 0.1)), np.linspace(-5, 5, 51), **QUICK)
    assert result.converged


def test_a_window_that_misses_zero():
    omega, problem = np.linspace(-3.7, 5.3, 402), anderson(2, -0.7, BETHE)
    result, on_default_mesh = solve(problem, omega, **QUICK), solve(problem, **QUICK)
    assert np.array_equal(result.omega, omega)
    assert result.g["up"].shape == result.sigma["up"].shape == (402, 1, 1)
    np.testing.assert_allclose(
        spectrum(result), np.interp(omega, on_default_mesh.omega, spectrum(on_default_mesh)), atol=2e-3
    )


@pytest.mark.parametrize("level", [30.0, -32.0])
def test_an_empty_or_a_full_orbital(level):
    result = solve(anderson(2, level, BETHE), **QUICK)
    within(
        "holes or electrons",
        min(result.density["up"][0, 0], 1 - result.density["up"][0, 0]) - 0.125 / 30.42**2,
        1e-5,
    )
    np.testing.assert_allclose(result.sigma_at(Z)["up"], 2.0 * (level < 0), atol=1e-3)
    assert_physical(result)


def test_attraction_mirrors_repulsion():
    """Exchanging particles and holes of one spin reverses U, and leaves the other spin's G as it is."""
    attractive, repulsive = (solve(anderson(u, -u / 2, BETHE), **QUICK) for u in (-2, 2))
    np.testing.assert_allclose(attractive.g_at(Z)["up"], repulsive.g_at(Z)["up"], atol=1e-3)
    within("double occupancy", attractive.expectation(DOUBLE) + repulsive.expectation(DOUBLE) - 0.5, 1e-5)
    assert_physical(attractive)


def test_a_gapped_delta_leaves_a_free_moment():
    def density(x):
        return 0.4 * np.sqrt((1 - ((np.abs(x) - 0.7) / 0.2) ** 2).clip(0))

    result = solve(anderson(2, -1, tabulated(density)), **QUICK)
    # Three nodes of Gauss's rule for each band give Δ(iω) to 10⁻⁵.
    angles = np.pi * np.arange(1, 4) / 4
    side, weights = 0.7 + 0.2 * np.cos(angles), 0.4 * 0.2 * np.pi / 4 * np.sin(angles) ** 2
    bath = (np.append(-side, side), np.sqrt(np.tile(weights, 2)))
    _, exact = with_exact_solution(2 * DOUBLE, {"up": -1.0, "down": -1.0}, {"up": bath, "down": bath})
    np.testing.assert_allclose(result.sigma_at(Z)["up"], exact.sigma_at(Z)["up"], rtol=5e-3)
    assert result.diagnostics["degeneracy"] == [exact.degeneracy] == [2]
    assert spectrum(result)[np.abs(result.omega) < 0.2].max() < 1e-3
    assert_physical(result)


@pytest.mark.parametrize(("level", "degeneracy"), [(-0.5, 2), (0.2, 1)])
def test_a_linear_pseudogap_does_not_screen(level, degeneracy):
    """So the ground state is the atom's (Gonzalez-Buxton and Ingersent, PRB 57, 14254)."""
    result = solve(anderson(1, level, tabulated(lambda x: 0.03 * np.abs(x) * (np.abs(x) < 1))), **QUICK)
    assert result.diagnostics["degeneracy"] == [degeneracy]
    assert np.interp(0, result.omega, spectrum(result)) < 1e-2
    assert_anderson_moments(result, 1)
    assert_physical(result)


def test_a_pole_of_delta_at_zero():
    """The two-site model, whose Σ has two poles at ±3V."""
    expected = 1 + 0.5 / (Z - 1.5) + 0.5 / (Z + 1.5)
    for delta in (
        Hybridization.from_poles([0], [0.5]),
        Hybridization.from_matsubara(OMEGA_N, -0.25j / OMEGA_N),
    ):
        np.testing.assert_allclose(
            solve(anderson(2, -1, delta), **QUICK).sigma_at(Z)["up"][:, 0, 0], expected, 1e-6
        )
    omega = LOGARITHMIC
    broadened = solve(anderson(2, -1, Hybridization.from_real_axis(omega, 0.25 / (omega + 1e-4j))), **QUICK)
    np.testing.assert_allclose(broadened.sigma_at(Z)["up"][:, 0, 0], expected, rtol=5e-3)
    within("weight", trapezoid(spectrum(broadened), broadened.omega) - 1, 1e-3)
    with pytest.raises(InputError, match=r"no imaginary part.*from_poles"):
        Hybridization.from_real_axis(omega, 0.25 / omega)
