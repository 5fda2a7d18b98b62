"""Imperfect tails, short Matsubara meshes and far weight must leave the answer of the clean input."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import anderson
from numpy.testing import assert_allclose
from paper_models import wilson_bath

from triqs_nqs import AccuracyWarning, Hybridization, InputError, solve
from triqs_nqs.frontends.triqs.inputs import from_g0_iw, from_g0_w
from triqs_nqs.impurity.impurity import Impurity
from triqs_nqs.spectra.continuum import Continuum
from triqs_nqs.spectra.poles import Poles

pytestmark = pytest.mark.filterwarnings("error")

BETHE = Hybridization.semicircle(1, 0.5)
PROBES = np.array([0.06j, 0.5j, 1 + 1j, 3j])


def matsubara(beta, count=1025):
    return np.pi / beta * (2 * np.arange(-count, count) + 1)


def weiss_field(z, levels, delta):
    return np.linalg.inv(np.multiply.outer(z, np.eye(delta.size)) - levels - delta(z))


def sigma(level, delta):
    result = solve(anderson(2, level, delta), omega=[0.0], ground_state="ci", preset="fast")
    return result.sigma_at(PROBES)["up"].imag


@pytest.fixture(scope="module")
def clean():
    return sigma(-1, BETHE)


@pytest.mark.parametrize("beta", [10, 50, 1000])
@pytest.mark.parametrize("defect", [-1e-3, -3e-6, 1e-6, 1e-3])
def test_a_weight_that_is_not_quite_one_leaves_the_bath_as_it_is(beta, defect):
    omega = matsubara(beta)
    levels, delta = from_g0_iw(omega, (1 + defect) * weiss_field(1j * omega, -0.8, BETHE))
    assert levels == pytest.approx(-0.8 / (1 + defect), abs=1e-6)
    assert delta.spectrum.weight == pytest.approx(0.25 / (1 + defect), rel=1e-3)
    _, normalised = from_g0_iw(omega, weiss_field(1j * omega, -0.8, BETHE))
    assert delta.spectrum.width == pytest.approx(normalised.spectrum.width, rel=1e-3)
    assert delta.fit_error < 1e-6


def test_sigma_is_that_of_the_clean_input(clean):
    omega = matsubara(50)
    levels, delta = from_g0_iw(omega, (1 - 1e-4) * weiss_field(1j * omega, -1, BETHE))
    assert_allclose(sigma(levels.item(), delta), clean, rtol=0.01)


@pytest.mark.parametrize("noise", [1e-7, 1e-4])
@pytest.mark.parametrize("slope", [-1e-3, -1e-5, 1e-4])
def test_a_slope_under_noise(slope, noise):
    omega = matsubara(50)[1025:]
    scatter = noise * np.random.default_rng(0).normal(size=(omega.size, 2)) @ [1, 1j]
    noisy = BETHE(1j * omega).ravel() + scatter
    delta, level = (Hybridization.from_matsubara(omega, noisy + 1j * a * omega) for a in (slope, 0))
    assert delta.spectrum.width == pytest.approx(level.spectrum.width, rel=0.15)
    assert_allclose(delta(PROBES), BETHE(PROBES), atol=2e-3)


@pytest.mark.parametrize("defect", [-1e-3, 1e-5])
def test_an_atom_stays_without_a_bath(defect):
    omega, levels = matsubara(40), np.array([[-1, 0.2j], [-0.2j, 0.5]])
    g0 = (1 + defect) * weiss_field(1j * omega, levels, Poles.empty(2))
    found, delta = from_g0_iw(omega, g0)
    assert_allclose(found, levels / (1 + defect), atol=1e-9)
    assert not delta(PROBES).any()


@pytest.mark.parametrize("defect", [-1e-3, 1e-3])
def test_the_real_axis_too(defect):
    omega = np.linspace(-15, 25, 20001)
    levels, delta = from_g0_w(omega, (1 + defect) * weiss_field(omega + 0j, -0.8, BETHE), None)
    assert levels == pytest.approx(-0.8 / (1 + defect), abs=1e-5)
    assert_allclose(delta([-14, 24]), BETHE([-14, 24]), atol=1e-4)


@pytest.mark.parametrize("delta", [BETHE, Hybridization.from_poles([-0.5, 0.4], [0.3, 0.2])])
@pytest.mark.parametrize("weight", [0.5, 0.95, 1.03, 2])
def test_a_gross_error_is_refused_by_name(weight, delta):
    omega = matsubara(50)
    with pytest.raises(InputError, match=r"tail.*grows.*normalised"):
        from_g0_iw(omega, weight * weiss_field(1j * omega, -0.8, delta))


def test_a_gross_error_on_the_real_axis_and_a_moderate_one():
    omega = np.linspace(-5, 5, 2001)
    with pytest.raises(InputError, match="normalised"):
        from_g0_w(omega, 2 * weiss_field(omega + 0j, -0.8, BETHE), None)
    omega = matsubara(50)
    with pytest.warns(AccuracyWarning, match="normalised"):
        from_g0_iw(omega, 0.995 * weiss_field(1j * omega, -0.8, BETHE))


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    count=st.integers(1, 4),
    beta=st.sampled_from([100, 1000, 2000, 5000]),
    defect=st.sampled_from([0, -1e-4, 1e-6]),
)
def test_discrete_levels_are_found_however_early_the_mesh_ends(seed, count, beta, defect):
    rng = np.random.default_rng(seed)
    energies = np.linspace(-2, 2, count + 2)[1:-1] * 1.5 + rng.uniform(-0.3, 0.3, count)
    bath, omega = Poles(energies, rng.uniform(0.3, 0.8, (1, count))), matsubara(beta)
    levels, delta = from_g0_iw(omega, (1 + defect) * weiss_field(1j * omega, -1.1, bath))
    assert_allclose(delta.spectrum.energies, energies, atol=1e-6)
    assert levels == pytest.approx(-1.1 / (1 + defect), abs=1e-6)


@pytest.mark.parametrize("delta", [BETHE, Hybridization.from_poles([-16, 0.6, 12], [2, 0.8, 2.4])])
def test_a_bath_beyond_the_mesh_is_warned_of(delta):
    omega = matsubara(1000, 100)
    with pytest.warns(AccuracyWarning, match="Raise n_iw"):
        from_g0_iw(omega, weiss_field(1j * omega, 0, delta))


def with_far_weight(distance, slope):
    """The semicircle, and a triangle on each side that together add −slope × z to Δ."""
    band, far = BETHE.spectrum, distance * np.array([0.9, 1, 1.1])
    triangle = np.array([0, 5 * slope * distance, 0])[:, None, None]
    mesh = np.concatenate([-far[::-1], band.mesh, far])
    return Continuum(mesh, np.concatenate([triangle, band.density, triangle]))


@pytest.mark.parametrize(("distance", "slope"), [(30, 1e-3), (300, 1e-5), (1e4, 1e-3)])
def test_far_weight_leaves_sigma_as_it_is(distance, slope, clean):
    assert_allclose(sigma(-1, Hybridization(with_far_weight(distance, slope))), clean, rtol=1e-3)


def test_far_weight_on_one_side_shifts_the_level(clean):
    both = with_far_weight(300, 1e-3)
    above = Continuum(both.mesh[3:], both.density[3:])
    shift = above(np.zeros(1)).real.item()
    assert shift == pytest.approx(-0.15, rel=0.01)
    assert_allclose(sigma(-1 - shift, Hybridization(above)), clean, rtol=1e-3)


def test_given_levels_far_out_do_no_harm():
    energies, couplings = wilson_bath(23)
    far = Hybridization.from_poles([*energies, -1000, 1000], [*couplings, 3, 3])
    assert_allclose(sigma(-1, far), sigma(-1, Hybridization.from_poles(energies, couplings)), rtol=0.01)


@pytest.mark.parametrize(("u", "slope"), [(2, 0.05), (40, 1e-3)])
def test_far_weight_stays_if_it_is_strong_or_meets_a_hubbard_band(u, slope):
    impurity = Impurity.from_problem(anderson(u, -u / 2, Hybridization(with_far_weight(20, slope))))
    assert impurity.channels[0].bands[0].continuum.width > 20
