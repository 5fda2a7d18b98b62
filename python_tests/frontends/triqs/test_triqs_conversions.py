"""The adapter's conversions, on arrays and operator terms recorded from real TRIQS. Needs no TRIQS."""

import importlib.util
import json

import numpy as np
import pytest
from models import DOUBLE, anderson, kanamori
from numpy.testing import assert_allclose
from places import DATA
from scipy.integrate import trapezoid

from triqs_nqs import AccuracyWarning, Hybridization, InputError, Problem, Solver, solve
from triqs_nqs.algebra.operators import from_terms
from triqs_nqs.frontends.triqs import containers, inputs, outputs
from triqs_nqs.frontends.triqs.keywords import DEFAULTS, sort_keywords
from triqs_nqs.frontends.triqs.problems import build_problem
from triqs_nqs.operators import c, c_dag

Z = 1j * np.pi / 10 * np.array([1, 3, 31])  # Matsubara frequencies of the recorded β


@pytest.fixture(scope="module")
def recorded():
    return dict(np.load(DATA / "triqs_arrays.npz"))


def terms(text):
    return [(monomial, complex(real, imaginary)) for monomial, real, imaginary in json.loads(str(text))]


@pytest.mark.parametrize(("route", "tolerance"), [("G0_iw", 1e-5), ("Delta_tau", 1e-5), ("G0_w", 5e-4)])
def test_every_route_gives_the_recorded_model(recorded, route, tolerance):
    points = {
        "G0_iw": recorded["omega_n"],
        "G0_w": recorded["omega"],
        "Delta_tau": np.linspace(0, recorded["beta"], 1201),
    }
    keywords = DEFAULTS | {"h_loc0": from_terms(terms(recorded["level_terms"]))}
    problem = build_problem(route, points[route], {"up": recorded[route.lower()]}, 0, keywords)
    assert_allclose(problem.h_loc0["up"], recorded["levels"], atol=tolerance)
    assert_allclose(
        problem.delta["up"](Z), Hybridization.semicircle(1, 1)(Z) * recorded["coupling"], atol=tolerance
    )


def test_imaginary_time_and_legendre_output_follow_triqs(recorded):
    omega = np.cos(np.linspace(0, np.pi, 1501))
    delta = Hybridization.from_real_axis(omega, Hybridization.semicircle(1, 1)(omega) * recorded["coupling"])
    free = solve(Problem(0, {"up": recorded["levels"]}, {"up": delta}), ground_state="ci", preset="fast")
    arrays = outputs.imaginary_axis(free, float(recorded["beta"]), 200, 1201, 12)
    assert_allclose(arrays["G_iw"]["up"], recorded["g0_iw"], atol=1e-5)
    assert_allclose(arrays["G_tau"]["up"][::100], recorded["g0_tau"], atol=1e-5)
    assert_allclose(arrays["Delta_tau"]["up"], recorded["delta_tau"], atol=1e-5)
    assert_allclose(
        arrays["G_l"]["up"], recorded["g0_l"], atol=5e-4
    )  # TRIQS integrates by the trapezoid rule
    assert not arrays["Sigma_iw"]["up"].any()


def test_triqs_operator_terms_keep_their_order_and_signs(recorded):
    recorded_terms = terms(recorded["interaction_terms"])
    ours = kanamori(2, 0.3, [("up", 0), ("up", 1)], [("down", 0), ("down", 1)])
    assert from_terms(recorded_terms) == ours
    assert {json.dumps(monomial) for monomial, _ in ours} == {json.dumps(m) for m, _ in recorded_terms}


@pytest.mark.parametrize("noise", [1e-6, 1e-3])
def test_noise_on_delta_tau_leaves_a_smooth_bath(noise):
    beta, angles = 100.0, np.linspace(0, np.pi, 401)
    tau, energies = np.linspace(0, beta, 10001)[:, None], np.cos(angles)
    kernel = -np.exp(-tau * energies - np.logaddexp(0, -beta * energies))
    clean = trapezoid(kernel * np.sin(angles) ** 2, angles) / (2 * np.pi)  # a quarter of the semicircle
    noisy = clean + noise * np.random.default_rng(0).normal(size=clean.shape)
    delta = inputs.from_delta_tau(beta, noisy[:, None, None])
    assert_allclose(-delta([-0.3, 0, 0.3]).imag.ravel(), 0.5 * np.sqrt([0.91, 1, 0.91]), rtol=0.1)
    assert delta.fit_error == pytest.approx(noise * beta / np.sqrt(tau.size) / 0.5, rel=0.3)


def test_an_isolated_atom_has_no_bath():
    omega_n = np.pi / 10 * np.arange(-199, 200, 2)
    levels, delta = inputs.from_g0_iw(omega_n, 1 / (1j * omega_n + 0.7)[:, None, None])
    assert levels == pytest.approx(-0.7)
    assert not delta(Z).any()


def test_a_matsubara_mesh_that_ends_inside_the_band_is_reported():
    omega_n = np.pi / 1000 * np.arange(-99, 100, 2)
    g0 = 1 / (1j * omega_n[:, None, None] - Hybridization.semicircle(1, 0.5)(1j * omega_n + 0.6))
    with pytest.warns(AccuracyWarning, match="Raise n_iw"):
        inputs.from_g0_iw(omega_n, g0)


def test_a_broadening_that_cannot_be_told_from_the_bath_must_be_given():
    omega = np.linspace(-2, 2, 401)
    g0 = 1 / (omega + 0.05j - 0.3)[:, None, None]
    with pytest.raises(InputError, match="eta="):
        inputs.from_g0_w(omega, g0, None)
    assert inputs.from_g0_w(omega, g0, 0.05)[0] == pytest.approx(0.3)


def test_levels_as_an_operator_a_dict_or_a_list():
    sizes, flip = {"up": 1, "down": 1}, c_dag("up", 0) * c("down", 0) + c_dag("down", 0) * c("up", 0)
    matrices, rest = inputs.level_matrices(2 * c_dag("down", 0) * c("down", 0) + flip, sizes)
    assert (matrices["up"], matrices["down"], rest) == (0, 2, flip)
    assert inputs.level_matrices({"down": 2, "up": 1}, sizes)[0] == inputs.level_matrices([1, 2], sizes)[0]
    with pytest.raises(InputError, match="Did you mean 'down'"):
        inputs.level_matrices({"up": 1, "dwn": 2}, sizes)
    small = [[1, 1e-3 + 1e-9j], [1e-3 - 1e-9j, 1e-5]]
    assert inputs.without_small_elements(small, 1e-2, 0).tolist() == [[1, 0], [0, 1e-5]]
    assert inputs.without_small_elements(small, 0, 1e-8).dtype == float


def test_moments_are_those_of_the_tails():
    flip = 0.2 * (c_dag("up", 0) * c("down", 0) + c_dag("down", 0) * c("up", 0))
    model = anderson(2, -0.6, Hybridization.from_poles([-0.3, 0.5], [0.3, 0.2]))
    result = solve(Problem(2 * DOUBLE + flip, model.h_loc0, model.delta), ground_state="exact")
    of_sigma, of_g = outputs.moments(result)
    z = 1e3j
    assert_allclose(result.sigma_at([z])["up"][0], of_sigma["up"][0] + of_sigma["up"][1] / z, atol=3e-6)
    assert_allclose(result.g_at([z])["up"][0], of_g["up"][1] / z + of_g["up"][2] / z**2, atol=3e-9)


def test_cthybs_keywords():
    given = {
        "n_cycles": 5,
        "fit_min_n": None,
        "measure_g_l": True,
        "random_seed": 7,
        "max_time": -1,
        "z_shifts": 3,
    }
    keywords = sort_keywords(given | {"measure_O_tau": None, "loc_n_max": 2**31 - 1}, 2)
    assert keywords.for_solve == {"seed": 7, "max_time": None, "z_shifts": 3, "verbosity": 1}
    assert keywords.honoured["measure_G_l"]
    assert sort_keywords(given | {"loc_n_min": None, "loc_n_max": None}, 2) == keywords
    with pytest.warns(UserWarning, match="measure_pert_order"):
        sort_keywords({"measure_pert_order": True}, 2)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"n_cycle": 5}, "Did you mean 'n_cycles'"),
        ({"measure_G2_iw": True}, "not available"),
        ({"loc_n_max": 1}, "loc_n_max"),
    ],
)
def test_keywords_that_cannot_be_met_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        sort_keywords(given, 2)


def test_the_input_is_the_one_written_last():
    def choose(now, before, last=None, has_levels=True):
        now, before = (dict(zip(("G0_iw", "Delta_tau", "Delta_w"), x, strict=False)) for x in (now, before))
        return containers.chosen_input(now, before, last, has_levels)

    assert choose(["a", ""], []) == choose("ab", "ab", "G0_iw") == "G0_iw"
    assert choose("ac", "ab", "G0_iw") == "Delta_tau"
    assert choose("ac", "ab", "G0_iw", has_levels=False) == choose("ab", []) == "G0_iw"  # as in CTHYB
    with pytest.raises(InputError, match="unclear"):
        choose(["a", "", "c"], [])
    with pytest.raises(InputError, match="no input"):
        choose(["", ""], [])


def test_every_spelling_of_gf_struct():
    for gf_struct in ([("up", 2), ("dn", 1)], [["up", [0, 1]], ["dn", [0]]], {"up": 2, "dn": range(1)}):
        assert list(containers.block_sizes(gf_struct).items()) == [("up", 2), ("dn", 1)]
    for gf_struct in (None, [("up", 1), ("up", 1)], [("up", 0)], ["up", "down"]):
        with pytest.raises(InputError):
            containers.block_sizes(gf_struct)


@pytest.mark.skipif(importlib.util.find_spec("triqs") is not None, reason="TRIQS is installed")
def test_without_triqs_the_solver_says_how_to_get_it():
    with pytest.raises(ImportError, match=r"triqs\.github\.io"):
        Solver(10, [("up", 1)])


def test_a_bath_that_fills_the_mesh_is_not_taken_for_a_broadening():
    omega = np.linspace(-0.9, 0.9, 401)
    with pytest.raises(InputError, match="eta="):
        inputs.from_g0_w(omega, 1 / (omega[:, None, None] - Hybridization.semicircle(1, 0.5)(omega)), None)


def test_a_pole_within_the_temperature_of_zero_is_reported():
    result = solve(anderson(0, -0.01, Hybridization.from_poles([], [])), ground_state="exact")
    for beta, warns in ((50, True), (5000, False)):
        g_tau = outputs.imaginary_axis(result, beta, 5, 11, 3)["G_tau"]
        assert (outputs.too_warm(result, beta, g_tau) is not None) == warns
