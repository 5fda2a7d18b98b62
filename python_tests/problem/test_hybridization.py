"""The constructors of Hybridization, against closed forms and quadrature."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad, quad_vec

from triqs_nqs.problem.hybridization import Hybridization
from triqs_nqs.support.errors import AccuracyWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")

UPPER = np.array([0.05j, 0.4 + 0.02j, -1.1 + 0.1j, 1.5 + 0.05j, -3 + 1j, 40j])
Z = np.concatenate([UPPER, UPPER.conj()])
MESHES = {
    "uniform": np.linspace(-2, 2, 801),
    "falling": np.linspace(2, -2, 801),
    "non-uniform": 2 * np.sinh(np.linspace(-3, 3, 901)) / np.sinh(3),
    "shuffled": np.random.default_rng(0).permutation(np.linspace(-2, 2, 801)),
}
OMEGA = MESHES["uniform"]
VECTORS = np.array([[0.5, 0.2j], [0.1 - 0.3j, 0.4]])


def transform(density, edges, z):
    """∫ dx ρ(x) / (z − x), for a ρ that is smooth between the edges."""
    parts = (
        quad_vec(lambda x: np.multiply.outer(1 / (z - x), density(x)), a, b, epsabs=1e-12, epsrel=1e-11)[0]
        for a, b in pairwise(edges)
    )
    return sum(parts)


def band(z):
    """The Green function of ρ(x) = 15/16 (1 − x²)² on [−1, 1]; retarded on the real axis."""
    z = np.where(np.imag(z) == 0, z + 1e-30j, z)
    return 15 / 16 * ((1 - z**2) ** 2 * (np.log(z + 1) - np.log(z - 1)) + 10 / 3 * z - 2 * z**3)


def two_bands(z):
    """A complex matrix whose parts do not commute, and which has rank one where only one band lies."""
    bands = np.stack([band(z + 0.5), band(z - 0.6)], axis=1)
    return np.einsum("ik,zk,jk->zij", VECTORS, bands, VECTORS.conj())


def adjoint(matrices):
    return matrices.conj().transpose(0, 2, 1)


def test_semicircle_against_quadrature():
    expected = transform(lambda x: 0.7**2 * 2 / (np.pi * 1.5**2) * np.sqrt(1.5**2 - x**2), [-1.5, 1.5], Z)
    assert_allclose(Hybridization.semicircle(1.5, 0.7)(Z), expected[:, None, None], rtol=1e-9)


def test_semicircle_is_retarded_on_the_axis():
    omega = np.array([-4, -1.5, -0.3, 0, 1, 1.5, 2])
    root = np.sqrt(abs(omega**2 - 1.5**2)) * np.where(abs(omega) < 1.5, 1j, np.sign(omega))
    delta = Hybridization.semicircle(1.5, 0.7)
    for z in (omega, (omega + 0j).conj()):  # the second has −0 as its imaginary part
        assert_allclose(delta(z)[:, 0, 0], 2 * (0.7 / 1.5) ** 2 * (omega - root), atol=1e-14)


def test_table_of_the_semicircle():
    table = Hybridization.semicircle(1.5, 0.7).spectrum
    assert_allclose(table.density[:, 0, 0], -table(table.mesh).imag[:, 0, 0] / np.pi, atol=1e-12)
    assert_allclose(table.weight, [[0.7**2]], rtol=1e-5)


def test_flat_band():
    delta = Hybridization.flat(1.5, 0.2)
    assert_allclose(delta(Z)[:, 0, 0], 0.2 / np.pi * np.log((Z + 1.5) / (Z - 1.5)), rtol=1e-9)
    omega = np.array([-7, -1.51, -1.49, 0, 0.3, 1.6])
    expected = 0.2 / np.pi * np.log(abs((omega + 1.5) / (omega - 1.5))) - 0.2j * (abs(omega) < 1.5)
    assert_allclose(delta(omega)[:, 0, 0], expected, atol=1e-10)
    assert np.isfinite(delta([-1.5, 1.5])).all()


def test_poles_are_the_bath_integrated_out():
    energies = np.array([-0.8, 0.3, 0.3])
    couplings = np.array([[0.5, 0.2j, 0.0], [0.1 - 0.3j, 0.4, 0.2]])
    h = np.block([[np.zeros((2, 2)), couplings], [couplings.conj().T, np.diag(energies)]])
    z = Z[:, None, None]
    green = np.linalg.inv(z * np.eye(5) - h)[:, :2, :2]
    delta = Hybridization.from_poles(energies, couplings)
    assert delta.size == 2
    assert_allclose(delta(Z), z * np.eye(2) - np.linalg.inv(green), atol=1e-12)


def test_poles_of_one_orbital():
    delta = Hybridization.from_poles([-1, 2], [0.5, 0.3j])
    assert delta.size == 1
    assert_allclose(delta(Z)[:, 0, 0], 0.25 / (Z + 1) + 0.09 / (Z - 2))
    assert_allclose(delta(0.0), [[[0.25 - 0.045]]])


@pytest.mark.parametrize("mesh", MESHES)
def test_real_axis_scalar(mesh):
    omega = MESHES[mesh]
    delta = Hybridization.from_real_axis(omega, band(omega - 0.2))
    assert delta.size == 1
    assert_allclose(delta(omega)[:, 0, 0], band(omega - 0.2), atol=1e-12)
    assert_allclose(delta(Z)[:, 0, 0], band(Z - 0.2), atol=2e-4)
    elsewhere = np.array([-5, -0.7771, 0.1234, 1.7123, 3])
    assert_allclose(delta(elsewhere)[:, 0, 0], band(elsewhere - 0.2), atol=2e-4)


@pytest.mark.parametrize("mesh", MESHES)
def test_real_axis_complex_matrix(mesh):
    omega = MESHES[mesh]
    delta = Hybridization.from_real_axis(omega, two_bands(omega))
    assert delta.size == 2
    assert_allclose(delta(omega), two_bands(omega), atol=1e-12)
    assert_allclose(delta(Z), two_bands(Z), atol=1e-4)
    assert_allclose(delta(UPPER.conj()), adjoint(delta(UPPER)), atol=1e-13)
    assert_allclose(delta.spectrum.weight, VECTORS @ VECTORS.conj().T, atol=1e-4)


def test_real_axis_is_linear_between_the_points_of_a_coarse_mesh():
    omega = np.array([-2, -1.2, -1.19, -0.1, 0, 1e-3, 0.7, 1.9])
    heights = np.array([0, 0.3, 0.1, 0.5, 0, 0.2, 0.4, 0])

    def density(x):
        return np.interp(x, omega, heights)

    with pytest.warns(AccuracyWarning):  # Re Δ is missing
        delta = Hybridization.from_real_axis(omega, -1j * np.pi * heights)
    assert_allclose(delta(Z)[:, 0, 0], transform(density, omega, Z), rtol=1e-9)
    principal = sum(quad(density, a, b, weight="cauchy", wvar=0.3)[0] for a, b in pairwise(omega))
    assert delta(0.3 + 1e-12j).item() == pytest.approx(-principal - 1j * np.pi * density(0.3), abs=1e-7)


CONSTRUCTORS = {
    "semicircle": lambda unit: Hybridization.semicircle(1.4 * unit, 0.7 * unit),
    "flat": lambda unit: Hybridization.flat(1.4 * unit, 0.2 * unit),
    "poles": lambda unit: Hybridization.from_poles(unit * np.array([-0.5, 0.6]), unit * VECTORS),
    "real axis": lambda unit: Hybridization.from_real_axis(unit * OMEGA, unit * two_bands(OMEGA)),
}


@pytest.mark.parametrize("unit", [1e-3, 1e3])
@pytest.mark.parametrize("kind", CONSTRUCTORS)
def test_units_are_the_users(kind, unit):
    z = np.concatenate([Z, [-3, 0, 0.2345]])
    assert_allclose(CONSTRUCTORS[kind](unit)(unit * z) / unit, CONSTRUCTORS[kind](1)(z), atol=1e-10)


@pytest.mark.parametrize("kind", CONSTRUCTORS)
def test_far_tail_is_the_weight(kind):
    delta = CONSTRUCTORS[kind](1)
    assert_allclose(1e9j * delta(1e9j)[0], delta.spectrum.weight, rtol=1e-5)


def test_no_bath_is_valid():
    for delta in [
        Hybridization.semicircle(1, 0),
        Hybridization.flat(1, 0),
        Hybridization.from_poles([], []),
        Hybridization.from_real_axis(OMEGA, 0 * OMEGA),
    ]:
        assert np.array_equal(delta(Z), np.zeros((Z.size, 1, 1)))


def test_input_is_neither_changed_nor_shared():
    omega, values = OMEGA.copy(), two_bands(OMEGA)
    delta = Hybridization.from_real_axis(omega, values)
    assert np.array_equal(values, two_bands(OMEGA))
    before = delta(Z)
    omega[:], values[:] = 0, 0
    assert np.array_equal(delta(Z), before)


def test_slightly_acausal_noise_is_cut_off():
    delta = Hybridization.from_real_axis(OMEGA, two_bands(OMEGA) + 1e-4j * np.eye(2))
    values = delta(OMEGA)
    assert np.linalg.eigvalsh(1j * (values - adjoint(values))).min() > -1e-14
    assert_allclose(values, two_bands(OMEGA), atol=2e-4)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_a_constant_is_refused(unit):
    with pytest.raises(InputError, match=f"constant, {0.5 * unit:g} .*h_loc0"):
        Hybridization.from_real_axis(unit * OMEGA, unit * (band(OMEGA) + 0.5))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e3])
def test_acausal_data_are_refused(unit):
    values = band(OMEGA)
    values[500] = values[500].conjugate()
    with pytest.raises(InputError, match=f"acausal.*ω = {0.5 * unit:g},") as caught:
        Hybridization.from_real_axis(unit * OMEGA, unit * values)
    assert "advanced" not in str(caught.value)


def test_a_matrix_can_be_acausal_with_a_causal_diagonal():
    with pytest.raises(InputError, match="acausal"):
        Hybridization.from_real_axis(OMEGA, np.multiply.outer(band(OMEGA), [[1, 2j], [-2j, 1]]))


@pytest.mark.parametrize("values", [band(OMEGA).conj(), adjoint(two_bands(OMEGA))], ids=["scalar", "matrix"])
def test_the_advanced_function_is_recognised(values):
    with pytest.raises(InputError, match="advanced"):
        Hybridization.from_real_axis(OMEGA, values)


@pytest.mark.parametrize(
    ("constructor", "arguments", "message"),
    [
        ("from_real_axis", ([0, 1, 2], [-1j, np.nan, -1j]), r"NaN at index \[1\]"),
        ("from_real_axis", ([0, 1, 2], [-1j, -1j, np.inf]), r"infinite value at index \[2\]"),
        ("from_real_axis", ([0, np.nan], [-1j, -1j]), "omega has NaN"),
        ("from_real_axis", ([0, 1j], [-1j, -1j]), "omega must be real"),
        ("from_real_axis", ([0.5, 1, 0.5], [-1j] * 3), "repeated frequency: 0.5"),
        ("from_real_axis", ([0], [-1j]), "at least 2"),
        ("from_real_axis", ([[0, 1]], [-1j, -1j]), "one-dimensional"),
        ("from_real_axis", ([0, 1], [-1j] * 3), r"shape is \(3,\)"),
        ("from_real_axis", ([0, 1], -1j), r"shape is \(\)"),
        ("from_real_axis", ([0, 1], np.zeros((2, 2))), r"shape is \(2, 2\)"),
        ("from_real_axis", ([0, 1], np.zeros((2, 2, 3))), r"shape is \(2, 2, 3\)"),
        ("from_real_axis", ([0, 1, 2], np.zeros((2, 2, 3))), r"shape is \(2, 2, 3\)"),
        ("from_real_axis", ([0, 1], [[1], [1, 2]]), "rectangular"),
        ("from_poles", ([np.nan], [1]), "energies has NaN"),
        ("from_poles", ([0], [np.nan]), "couplings has NaN"),
        ("from_poles", ([1j], [1]), "energies must be real"),
        ("from_poles", ([0, 1], [1]), "shapes"),
        ("from_poles", ([0, 1, 2], np.ones((3, 2))), "shapes"),
        ("from_poles", ([[0, 1]], [1, 1]), "shapes"),
        ("from_poles", ([0], np.ones((1, 1, 1))), "shapes"),
        ("semicircle", (0, 1), "half_bandwidth must be greater than 0"),
        ("semicircle", (np.inf, 1), "half_bandwidth must be a finite"),
        ("semicircle", (1, np.nan), "coupling must be a finite"),
        ("semicircle", (1, 1j), "coupling must be a finite real"),
        ("flat", (-1, 1), "half_bandwidth must be greater than 0"),
        ("flat", (1, -0.1), "acausal"),
        ("flat", (1, "0.1"), "gamma must be a finite real"),
    ],
)
def test_bad_input_is_named(constructor, arguments, message):
    with pytest.raises(InputError, match=message):
        getattr(Hybridization, constructor)(*arguments)


def test_a_nan_frequency_is_refused():
    with pytest.raises(InputError, match="z has NaN"):
        Hybridization.flat(1, 1)([1j, np.nan])


def test_no_weight_is_added_beyond_a_logarithmic_mesh():
    positive = np.geomspace(1e-6, 1, 25)
    with pytest.warns(AccuracyWarning, match="cuts off") as caught:
        delta = Hybridization.from_real_axis(np.concatenate([-positive, positive]), np.full(50, -1j))
    assert_allclose(delta.spectrum.weight, [[2 / np.pi]], rtol=0.01)
    assert caught[0].filename == __file__


def test_a_block_without_orbitals_is_refused():
    with pytest.raises(InputError):
        Hybridization.from_real_axis([0, 1], np.zeros((2, 0, 0)))
