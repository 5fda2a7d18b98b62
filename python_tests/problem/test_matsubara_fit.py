"""The causal fit of Δ(iω_n), against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from triqs_nqs import AccuracyWarning, Hybridization, InputError
from triqs_nqs.spectra.continuum import Continuum, interpolate
from triqs_nqs.spectra.poles import Poles
from triqs_nqs.support.hermitian import conjugate_transpose

pytestmark = pytest.mark.filterwarnings("error")


def matsubara(beta, count=512):
    return (2 * np.arange(-count, count) + 1) * np.pi / beta


def band(z, width=1.0, centre=0.0):
    x = (z - centre) / width
    return 2 / (x + np.sqrt(x - 1) * np.sqrt(x + 1)) / width


def bethe(z):
    return band(z) / 4


def flat(z):
    return 0.1 * np.log((z + 1) / (z - 1))


def metal(z):
    return (0.1 * band(z, 0.1) + 0.45 * band(z, 0.8, 1.3) + 0.45 * band(z, 0.8, -1.3)) / 4


def mott(z):
    return (band(z, 1, 1.4) + band(z, 1, -1.4)) / 8


def bands(z, vectors):
    centres = np.linspace(-0.6, 0.8, vectors.shape[1])
    return np.einsum("ik,jk,wk->wij", vectors, vectors.conj(), band(z[:, None], 1.0, centres))


def noisy(values, level):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=values.shape) + 1j * rng.normal(size=values.shape)
    if level > 1e-3:  # as a Monte Carlo measurement has it, with Δ(−iω) = Δ(iω)†; other noise is refused
        noise = (noise + noise[::-1].conj()) / np.sqrt(2)
    return values + level * np.abs(values).max() * noise / np.sqrt(2)


def fit_matsubara(omega, values):
    fitted = Hybridization.from_matsubara(omega, values)
    return fitted.spectrum, fitted.fit_error


def fit_scalar(omega, values):
    return fit_matsubara(omega, values[:, None, None])


def density(fit, x):
    return interpolate(np.atleast_1d(x), fit.mesh, fit.density)


def distance(fit, function):
    """∫ |ρ − ρ_exact| over the total weight."""
    x = np.linspace(-8, 8, 8000)
    exact = -function(x + 1e-12j).imag / np.pi
    return np.abs(density(fit, x)[:, 0, 0] - exact).sum() / exact.sum()


def assert_causal(fit):
    assert np.linalg.eigvalsh(fit.density).min() >= -1e-14 * np.abs(fit.density).max()


W = matsubara(50)
SPARSE = (2 * np.unique(np.geomspace(1, 3000, 28).astype(int)) - 1) * np.pi / 100
MESHES = {
    "both signs": W,
    "negative": matsubara(200)[:512],
    "sparse": np.sort(SPARSE * (-1) ** np.arange(SPARSE.size)),
    "long": matsubara(1000, 10000),
}


@pytest.mark.parametrize("mesh", MESHES)
def test_semicircle(mesh):
    fit, error = fit_scalar(MESHES[mesh], bethe(1j * MESHES[mesh]))
    x = np.linspace(-0.7, 0.7, 141)
    assert error < 1e-7
    assert density(fit, 0.0).item() == pytest.approx(0.5 / np.pi, rel=0.01)
    assert density(fit, x).ravel() == pytest.approx(np.sqrt(1 - x**2) / (2 * np.pi), rel=0.05)
    assert fit.weight.item() == pytest.approx(0.25, rel=1e-5)


@pytest.mark.parametrize("function", [bethe, flat, metal, mott])
@pytest.mark.parametrize(("noise", "tolerance"), [(1e-12, 0.07), (1e-5, 0.12), (1e-2, 0.35)])
def test_noise_is_reported_and_not_fitted(function, noise, tolerance):
    omega = matsubara(200)
    fit, error = fit_scalar(omega, noisy(function(1j * omega), noise))
    assert_causal(fit)
    assert error == pytest.approx(noise, rel=0.3, abs=1e-5)
    assert distance(fit, function) < tolerance
    if function is mott:
        assert not density(fit, np.linspace(-0.05, 0.05, 101)).any()
    else:
        assert density(fit, 0.0).item() == pytest.approx(-function(1e-12j).imag / np.pi, rel=0.03 + 8 * noise)


def test_systematic_error_that_no_bath_can_fit():
    fit, _ = fit_scalar(W, bethe(1j * W) + 5e-5j * W / W[-1])
    assert density(fit, 0.0).item() == pytest.approx(0.5 / np.pi, rel=0.02)
    assert distance(fit, bethe) < 0.1


def test_distant_weak_level_beside_a_band():
    fit, error = fit_scalar(W, bethe(1j * W) + 0.1 / (1j * W - 40))
    assert error < 1e-5
    assert density(fit, 0.0).item() == pytest.approx(0.5 / np.pi, rel=0.03)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_fit_follows_the_data_continuously(noise):
    start = noisy(bethe(1j * W), noise)
    fits = [fit_scalar(W, start + step * metal(1j * W))[0] for step in (0, 1e-6)]
    x = np.linspace(-2, 2, 401)
    assert np.abs(density(fits[0], x) - density(fits[1], x)).max() < 1e-3


@pytest.mark.parametrize(
    ("energies", "vectors"),
    [
        ([0.0], [[1.0]]),
        ([-2.0, -0.5, 0.1, 1.0, 2.3], [[1, 0.5, 0.1, 0.7, 1]]),
        ([-1.0, -1.0, 2.0, 2.0], [[1, 0.2, 1, 1], [0.2, 1, 1, -0.5]]),
        ([-1.0, 0.3, 2.0], [[1, 0.5j, 1], [0.3j, 1, 1], [0, 0, 0]]),
    ],
)
@pytest.mark.parametrize("unit", [1e-6, 1e4])
def test_discrete_bath_is_recovered(energies, vectors, unit):
    bath = Poles(unit * np.array(energies), unit * np.array(vectors))
    omega = unit * matsubara(10)
    fit, error = fit_matsubara(omega, bath(1j * omega))
    assert isinstance(fit, Poles)
    assert error < 1e-10
    assert fit.energies / unit == pytest.approx(energies, abs=1e-7)
    assert fit.vectors.dtype == bath.vectors.dtype


def test_zero_is_an_empty_bath():
    fit, error = fit_matsubara(W, np.zeros((W.size, 2, 2), complex))
    assert fit.vectors.shape == (2, 0)
    assert error == 0


@pytest.mark.parametrize("function", [bethe, lambda z: 1 / (z - 1) + 1 / (z + 2)])
def test_zeros_and_equal_elements_are_exact(function):
    delta = function(1j * W)[:, None, None] * np.diag([1, 0.5, 1, 0])
    fit, error = fit_matsubara(W, delta)
    weights = fit.density if isinstance(fit, Continuum) else fit.residues
    assert error < 1e-6
    assert np.isrealobj(weights)
    assert not weights[:, ~delta.any(axis=0)].any()
    assert np.array_equal(*(weights[:, i, i][weights[:, i, i] > 0] for i in (0, 2)))


def test_zero_inside_a_block_is_exact():
    vectors = np.array([[1, 0.5, 0, 0, 0.4], [0.5, -1, 1, 0.3, 0], [0, 0, 0.4, 1, 0]])
    fit, error = fit_matsubara(W, bands(1j * W, vectors))
    assert_causal(fit)
    assert not fit.density[:, 0, 2].any()
    assert error < 5e-3


def test_rank_deficient_matrix_keeps_its_null_space():
    fit, error = fit_matsubara(W, bands(1j * W, np.array([[1], [1j], [0.5]])))
    assert error < 1e-6
    assert np.abs(fit.density @ np.array([1, -1j, 0])).max() < 1e-12


def test_gap_stays_clean_beside_a_metallic_orbital():
    axes = np.array([[0.6, 0.8], [-0.8, 0.6]])
    delta = np.stack([bethe(1j * W), mott(1j * W)], axis=1)[:, None, :] * axes @ axes.T
    low, high = np.linalg.eigvalsh(density(fit_matsubara(W, noisy(delta, 1e-4))[0], 0.0)[0])
    assert abs(low) < 1e-14
    assert high == pytest.approx(0.5 / np.pi, rel=0.03)


@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 10**6), decades=st.floats(-6, 6), noise=st.sampled_from([0, 1e-5, 1e-3]))
def test_covariance_under_rotations_and_units(seed, decades, noise):
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.normal(size=(2, 2)) + 1j * rng.normal(size=(2, 2)))[0]
    delta, unit = noisy(bands(1j * W, rng.normal(size=(2, 3))), noise), 10**decades
    fit, error = fit_matsubara(W, delta)
    turned, _ = fit_matsubara(unit * W, unit * axes @ delta @ conjugate_transpose(axes))
    assert_causal(turned)
    assert error < 1e-5 + 2 * noise
    x = np.linspace(-2, 2, 101)
    expected = axes @ density(fit, x) @ conjugate_transpose(axes)
    assert np.abs(density(turned, unit * x) / unit - expected).max() < 1e-3 * np.abs(expected).max()


@pytest.mark.parametrize(
    ("omega", "values", "message"),
    [
        (np.arange(40.0), bethe(1j * np.arange(40.0) + 1e-9j), "contains 0"),
        (W, bethe(-1j * W), "acausal"),
        (W, -1 / (1j * W - 1), "acausal"),
        (W, bethe(1j * W) + 0.1, "constant of size 0.1.*h_loc0"),
        (W, 1 / (1j * W - 1) - 0.5, "h_loc0"),
        (W, np.ones(W.size, complex), "h_loc0"),
    ],
)
def test_bad_input_is_named(omega, values, message):
    with pytest.raises(InputError, match=message):
        fit_scalar(omega, values)


def test_poor_fit_warns_with_the_error():
    with pytest.warns(AccuracyWarning) as caught:
        _, error = fit_scalar(W, noisy(bethe(1j * W), 0.1))
    assert f"{error:.2g}" in str(caught[0].message)
