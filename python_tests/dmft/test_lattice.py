"""Wannier90 files, and the Δ and the filling of tight-binding models."""

import numpy as np
import pytest
from models import within
from scipy import special
from srvo3 import write_srvo3
from tight_binding import COMPLEX, hamiltonians, hr_text, t2g

from triqs_nqs import Hybridization, InputError
from triqs_nqs.dmft.interaction import Kanamori
from triqs_nqs.dmft.job import read_job
from triqs_nqs.dmft.k_sum import lattice_of
from triqs_nqs.dmft.update import Update
from triqs_nqs.dmft.wannier90 import read_hoppings

LINES = hr_text(COMPLEX).splitlines()


@pytest.fixture
def read(tmp_path):
    def read_text(text, encoding="utf-8"):
        (tmp_path / "hr.dat").write_bytes(text.encode(encoding))
        return read_hoppings(tmp_path / "hr.dat")

    return read_text


def hypercubic(dimension, t):
    return {tuple(sign * r): [[-t]] for r in np.eye(3, dtype=int)[:dimension] for sign in (1, -1)}


def test_a_file_with_degeneracies_as_windows_saves_it(read):
    text = hr_text(COMPLEX, title="", degeneracies=[1, 2, 2, 4, 4]).replace("0.200000", "2.00D-01")
    hoppings = read(text.replace("\n", "\r\n"), "utf-16")
    expected = sum(np.exp(2j * np.pi * (r[0] / 8 + 3 * r[2] / 8)) * h for r, h in COMPLEX.items())
    np.testing.assert_allclose(hoppings.on_mesh(8)[1, 3], expected, atol=1e-12)


def with_line(number, text):
    return [*LINES[: number - 1], text, *LINES[number:]]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([], "ends at line 0"),
        (LINES[:-2], "ends at line 22.*truncated"),
        ([*LINES[:-1], LINES[-1][:30]], "line 24: expected R1 R2 R3"),
        ([*LINES, LINES[-1]], "line 25: more rows"),
        (LINES[2:], "line 2: expected the number of lattice vectors"),
        (with_line(2, "8"), "line 2: the number of orbitals is 8.*at most 7"),
        (with_line(2, "1"), "line 6: the header has orbitals 1 to 1"),
        (with_line(2, "3"), "ends at line 24"),
        (with_line(3, "4"), "line 4: expected the degeneracies of 4"),
        (with_line(3, "6"), "line 5: expected the degeneracies of 6"),
        (with_line(4, "1 1 0 1 1"), "line 4: expected the degeneracies"),
        (with_line(4, "1 2 1 1 1"), "line 9: H is not Hermitian.*line 13"),
        (with_line(6, "0 0 0 2 1 0.1 -0.2"), "line 7: H is not Hermitian.*line 6"),
        (with_line(6, LINES[4]), "line 6: the same R, m and n as in line 5"),
        (with_line(6, "0 0 0 2 1 NaN 0"), "line 6: NaN"),
        (hr_text({(1, 0, 0): [[1]]}).splitlines(), "line 5: .*no partner at −R"),
        (hr_text({(0, 0, 0): [[1]]}).splitlines(), "no hopping"),
    ],
)
def test_a_bad_file_gets_its_cause_and_line(read, lines, message):
    with pytest.raises(InputError, match=message):
        read("\n".join(lines))


@pytest.mark.parametrize(
    ("dimension", "t", "mesh", "energy", "exact"),
    [
        (1, 1e-3, None, 1.0, 1 / (np.pi * np.sqrt(3))),
        (2, 1e3, None, 1.0, special.ellipk(1 - 1 / 16) / (2 * np.pi**2)),
        (3, 1.0, 40, 0.0, 0.14267),  # Jelitto's closed form
    ],
)
def test_the_density_of_states_of_hypercubic_lattices(read, dimension, t, mesh, energy, exact):
    lattice = lattice_of(read(hr_text(hypercubic(dimension, t))), mesh)
    density = -lattice.green(np.full((1, 1, 1), energy * t + 0j)).imag.item() / np.pi
    within("relative error", density * t / exact - 1, 3e-3)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("model", "k_mesh", "plain_mesh"),
    [
        (t2g(0.02), 40, (41, 43, 47)),
        (t2g(0.02, (0, 0, -0.2)), 40, (41, 43, 47)),
        (COMPLEX, None, (200, 1, 201)),
    ],
    ids=["cubic", "tetragonal", "complex"],
)
def test_delta_of_a_fermi_liquid_against_a_plain_sum(read, model, k_mesh, plain_mesh):
    """Δ is built on the real axis, where Im Σ vanishes at zero, and compared on the imaginary axis."""
    lattice, h = lattice_of(read(hr_text(model)), k_mesh), hamiltonians(model, plain_mesh)
    unit, update = np.eye(lattice.orbitals), Update(lattice, Kanamori(0.0), 1.0)
    mu, _ = update.start(None)
    within("filling", 2 * (np.linalg.eigvalsh(h) < mu).sum() / len(h) - 1, 3e-3)
    strength = unit if lattice.symmetry.is_scalar else np.diag([1, 1, 0.5][-lattice.orbitals :])

    def zeta(z):
        sigma = z / (z * (z + 1j) - 1.5)
        return np.multiply.outer(z + mu, unit) - np.multiply.outer(sigma, strength)

    values = lattice.hybridization(zeta(update.omega))
    assert np.linalg.eigvalsh(1j * (values - values.conj().transpose(0, 2, 1))).min() > -1e-9
    delta = Hybridization.from_real_axis(update.omega, values)
    weight = sum(np.dot(m, np.conj(m).T) for r, m in model.items() if any(r))
    within("weight", np.abs(delta.spectrum.weight - weight).max() / np.abs(weight).max(), 3e-3)
    z = np.array([0.1j, 0.3j, 1j])
    plain = np.array([np.linalg.inv(matrix - h).mean(axis=0) for matrix in zeta(z)])
    ours = np.linalg.inv(zeta(z) - model[0, 0, 0] - delta(z))
    within("G(iω)", np.abs(ours - plain).max() / np.abs(plain).max(), 2e-3)


def test_delta_is_continuous_across_a_pole_of_sigma_along_no_axis(read):
    omega, direction = np.array([-1e-4, 0, 1e-4]), np.outer([0.6, 0.8], [0.6, 0.8])
    zeta = np.multiply.outer(omega + 0.1j, np.eye(2)) - np.multiply.outer(25 / (omega + 1e-7j), direction)
    delta = lattice_of(read(hr_text(COMPLEX)), 16).hybridization(zeta)
    within("jump", np.abs(delta[1] - (delta[0] + delta[2]) / 2).max() / np.abs(delta).max(), 1e-3)


@pytest.mark.thorough
def test_the_sum_over_k_is_smooth_without_any_damping(read):
    """Without hopping between them, a crystal field only shifts each orbital's Δ."""
    zeta = np.multiply.outer(np.linspace(-1.2, 0, 60) + 0j, np.eye(3))
    summed = lattice_of(read(hr_text(t2g(crystal_field=(0, 0, 0.3))))).hybridization(zeta)
    tetrahedra = lattice_of(read(hr_text(t2g()))).hybridization(zeta)
    within("Δ(ω), relative", np.abs(summed[:, 0, 0] / tetrahedra[:, 0, 0] - 1).max(), 0.015)


@pytest.mark.parametrize(
    ("levels", "equivalent", "mixed"),
    [
        (np.zeros((3, 3)), "0, 1, 2", "none"),
        (np.diag([0, 0.01, 0]), "0, 2", "none"),
        (0.01 * (1 - np.eye(3)), "0, 1, 2", "among orbitals 0, 1, 2"),
        (np.array([[0, 0.01, 0], [0.01, 0.1, 0], [0, 0, 0]]), "none", "among orbitals 0, 1"),
    ],
)
def test_noise_is_told_from_a_crystal_field(read, levels, equivalent, mixed):
    random = np.random.default_rng(1)
    model = t2g(0.02) | {(0, 0, 0): levels}
    noisy = {r: h + 1e-4 * random.uniform(-1, 1, (3, 3, 2)) @ [1, 1j] / 2 for r, h in model.items()}
    symmetry = read(hr_text(noisy)).symmetry
    assert f"Equivalent orbitals: {equivalent}. Off-diagonal elements: {mixed}." in str(symmetry)
    np.testing.assert_allclose(symmetry(levels), levels, atol=1e-15)


def test_equal_levels_with_unequal_bands_are_not_equivalent(read):
    stretched = {r: h * (1.02 if r[2] else 1) for r, h in t2g().items()}
    assert "Equivalent orbitals: 0, 1." in str(read(hr_text(stretched)).symmetry)


def test_srvo3_without_interaction(reference, tmp_path):
    lattice = read_job(write_srvo3(reference, tmp_path, extra="k_mesh = 32")).task.band
    assert lattice.symmetry.is_scalar
    np.testing.assert_allclose(lattice.levels, 5.949571 * np.eye(3), atol=1e-6)
    hoppings = read_hoppings(tmp_path / "srvo3_hr.dat")
    coarse, fine = (np.linalg.eigvalsh(h) for h in (hoppings.on_mesh(9), hoppings.on_skew_mesh(50_000)))
    thermal_filling = 6 * special.expit(40 * (5.39252 - coarse)).mean()
    within("filling at the reference's μ, mesh and temperature", thermal_filling - 1, 1e-3)
    within("μ", Update(lattice, Kanamori(0.0), 1.0).start(None)[0] - np.quantile(fine, 1 / 6), 2e-3)
