"""Seeds, warm starts, the time budget, storage, and what importing the package does."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
from models import DOUBLE, anderson, assert_physical
from places import DATA

from triqs_nqs import AccuracyWarning, Hybridization, InputError, Problem, Result, solve
from triqs_nqs.operators import c, c_dag, n
from triqs_nqs.states import search

METAL = anderson(2, -0.8, Hybridization.semicircle(1, 0.5))
TRAINED = {"preset": "fast", "network": "rwkv", "training_steps": 100}  # that network is stored


@pytest.fixture(scope="module")
def metal():
    return solve(METAL, **TRAINED)


def assert_equal(first, second):
    assert (first.energy, first.network_energy) == (second.energy, second.network_energy)
    assert np.array_equal(first.omega, second.omega)
    assert list(first.g) == list(second.g)
    for block in first.g:
        for name in ("g", "sigma", "sigma_uncertainty", "density", "quasiparticle_weight"):
            assert np.array_equal(getattr(first, name)[block], getattr(second, name)[block])
        assert np.array_equal(first.g_at([0.1 + 0.2j])[block], second.g_at([0.1 + 0.2j])[block])


@pytest.mark.thorough
def test_the_seed_decides_the_result(metal):
    assert_equal(solve(METAL, **TRAINED), metal)
    other = solve(METAL, seed=1, **TRAINED)
    assert other.network_energy != metal.network_energy
    assert other.energy == pytest.approx(metal.energy, abs=1e-6)


def test_dysons_equation_holds_on_and_off_the_axis(metal):
    z = np.array([0.3j, 1 - 0.1j])
    for w, g, sigma in ((metal.omega, metal.g, metal.sigma), (z, metal.g_at(z), metal.sigma_at(z))):
        inverse = w[:, None, None] + 0.8 - METAL.delta["up"](w) - sigma["up"]
        np.testing.assert_allclose(g["up"] * inverse, 1, atol=1e-12)


def test_a_stored_result_is_whole_and_starts_the_next_solve_warm(metal, tmp_path):
    metal.save(tmp_path / "metal.h5")
    loaded = Result.load(tmp_path / "metal.h5")
    assert_equal(loaded, metal)
    assert loaded.diagnostics == metal.diagnostics
    assert loaded.problem.h_int == METAL.h_int
    assert loaded.expectation(DOUBLE) == metal.expectation(DOUBLE)
    nearby = anderson(2.1, -0.8, Hybridization.semicircle(1.1, 0.5))
    warm = solve(nearby, start=loaded, **TRAINED)
    assert warm.diagnostics["training_steps"][0] < metal.diagnostics["training_steps"][0] / 4
    assert 0 < warm.network_energy - warm.energy < 1e-3
    assert_physical(warm)


@pytest.mark.thorough
def test_a_start_from_an_unrelated_problem_does_no_harm(metal):
    problem = anderson(5, -2, Hybridization.flat(2, 0.4), field=0.3)
    result = solve(problem, start=metal, **TRAINED)
    assert result.energy == pytest.approx(solve(problem, preset="fast", ground_state="ci").energy, abs=1e-5)
    assert 0 < result.network_energy - result.energy < 2e-3


def test_every_kind_of_hybridization_and_any_block_name_is_stored(tmp_path):
    omega = np.linspace(-2, 2, 401)
    delta = {
        "z/↑": Hybridization.from_real_axis(omega, Hybridization.semicircle(1, 0.4)(omega)),
        "b": Hybridization.flat(1, 0.1),
        "a": Hybridization.from_poles([0.2], [[0.3j], [0.1]]),
    }
    problem = Problem(n("b", 0) * n("a", 1), {"z/↑": 0.1, "b": -0.2, "a": np.eye(2)}, delta)
    result = solve(
        problem, omega=omega, ground_state="ci", preset="fast", configurations=200, wilson_lambda=4
    )
    result.save(tmp_path / "mixed.h5")
    assert_equal(Result.load(tmp_path / "mixed.h5"), result)


def test_format_version_1_opens():
    """The file is the two-site model at U = 2, V = 0.4, which has a closed form. Never regenerate it."""
    result = Result.load(DATA / "result_format_1.h5")
    assert result.energy == pytest.approx(-(2 + np.sqrt(4 + 64 * 0.16)) / 4)
    assert result.sigma_at([1j])["up"][0, 0, 0] == pytest.approx(1 + 1j / (-1 - 9 * 0.16))
    assert result.density["down"][0, 0] == pytest.approx(0.5)
    assert result.g["up"].shape == (5, 1, 1)
    assert result.network_energy == pytest.approx(result.energy, abs=1e-4)
    assert result.converged
    assert np.all(np.isfinite(result.sigma_uncertainty["up"]))


def test_format_version_2_opens_and_starts_a_solve_warm():
    """The file is the same model. Never regenerate it."""
    result = Result.load(DATA / "result_format_2.h5")
    assert result.sigma_at([1j])["up"][0, 0, 0] == pytest.approx(1 + 1j / (-1 - 9 * 0.16))
    assert result.sigma_uncertainty["up"].max() < 1e-6
    (carried,) = result._warm_start.shifts
    assert [int(row[0]).bit_count() for stored in carried.sets for row in stored.configurations] == [2, 3, 1]
    warm = solve(result.problem, ground_state="ci", start=result)
    assert "warm start" in warm.diagnostics["seconds"]
    assert warm.energy == pytest.approx(-(2 + np.sqrt(4 + 64 * 0.16)) / 4)


def test_format_version_3_opens_with_its_susceptibility_and_line_width():
    """The file is the same model. Never regenerate it. S_z leads from the singlet to the triplet at −U/2."""
    result = Result.load(DATA / "result_format_3.h5")
    gap = -1 - result.energy
    expected = 2 * result.expectation((n("up", 0) - n("down", 0)) * (n("up", 0) - n("down", 0)) / 4) / gap
    assert result.static_susceptibility["spin"] == pytest.approx(expected)
    assert result.omega[result.chi["spin"].imag.argmax()] == pytest.approx(gap, abs=0.02)
    assert np.interp(1.2, result.omega, result.line_width) == pytest.approx(0.04, rel=0.02)
    np.testing.assert_allclose(result._on_mesh(result.omega).sigma["up"], result.sigma["up"], atol=1e-3)


def test_foreign_newer_and_truncated_files_are_named(metal, tmp_path):
    path = tmp_path / "result.h5"
    metal.save(path)
    with h5py.File(path, "a") as file:
        file["format_version"][()] = 99
    with pytest.raises(InputError, match="format version 99"):
        Result.load(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match="truncated"):
        Result.load(path)
    h5py.File(path, "w").close()
    with pytest.raises(InputError, match="not a stored"):
        Result.load(path)


def test_running_out_of_time_is_reported_with_the_best_result_so_far(metal):
    with pytest.warns(AccuracyWarning, match="max_time"):
        result = solve(METAL, preset="fast", max_time=1e-3)
    assert not result.converged
    assert result.diagnostics["training_steps"] == [0]
    assert result.network_energy > result.energy
    assert result.density["up"] == pytest.approx(metal.density["up"], abs=0.01)


def test_a_kondo_scale_below_the_resolution_is_reported():
    with pytest.warns(AccuracyWarning, match="coherence scale"):
        result = solve(anderson(4, -2, Hybridization.flat(1, 0.05)), ground_state="ci", preset="fast")
    assert not result.converged
    assert result.density["up"][0, 0] == pytest.approx(0.5, abs=1e-3)


def test_expectation_values_of_constants_and_of_operators_that_change_the_charge(metal):
    assert metal.expectation(2 + 0 * DOUBLE) == pytest.approx(2)
    assert metal.expectation(c_dag("up", 0)) == 0
    assert metal.expectation(c("up", 0) * c_dag("up", 0)) == pytest.approx(1 - metal.density["up"][0, 0])


def test_importing_changes_nothing():
    script = """
import os, sys
before = dict(os.environ)
import triqs_nqs
assert not {"jax", "matplotlib", "mpi4py", "triqs"} & set(sys.modules)
assert dict(os.environ) == before
"""
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert (finished.returncode, finished.stdout, finished.stderr) == (0, "", "")


@pytest.mark.thorough
def test_the_users_choice_of_double_precision_in_jax_is_tolerated(metal):
    import jax

    assert not jax.config.jax_enable_x64  # the solve of `metal` has left it alone
    jax.config.update("jax_enable_x64", True)
    try:
        result = solve(METAL, start=metal, **TRAINED)
    finally:
        jax.config.update("jax_enable_x64", False)
    assert 0 < result.network_energy - result.energy < 1e-3


def test_a_state_that_an_electron_can_lower_is_reported(monkeypatch):
    monkeypatch.setattr(search, "moves_from", lambda *_: [])
    monkeypatch.setattr(search.Atom, "valleys", lambda _: [])
    with pytest.warns(AccuracyWarning, match="not quite the ground state"):
        solve(anderson(3, -1.5, Hybridization.from_poles([-1, 1], [0.3, 0.3])), ground_state="ci")


def test_distant_peaks_of_delta_do_not_hide_an_unresolved_kondo_scale():
    omega = np.linspace(-5, 5, 10001)
    ligands = sum(Hybridization.semicircle(0.1, 0.6)(omega - centre) for centre in (-4, 4))
    delta = Hybridization.from_real_axis(omega, ligands + Hybridization.semicircle(1, 0.17)(omega))
    np.testing.assert_allclose(delta(1j), Hybridization.semicircle(1, 0.17)(1j) - 0.72j / 17, rtol=1e-3)
    with pytest.warns(AccuracyWarning, match="coherence scale"):
        solve(anderson(2, -1, delta), ground_state="ci", preset="fast")


def test_the_plot_has_one_curve_for_equivalent_blocks_and_two_in_a_field(metal):
    bath = Hybridization.from_poles([-0.5, 0.5], [0.3, 0.3])
    split = solve(anderson(2, -1, bath, field=0.1), omega=np.linspace(3, -3, 50), ground_state="exact")
    spectrum_axes, sigma_axes = metal.plot().axes
    (curve,) = spectrum_axes.lines
    edges = sigma_axes.collections[0].get_paths()[0].vertices[:, 1]
    assert edges.max() == pytest.approx(np.max(metal.sigma["up"][:, 0].real + metal.sigma_uncertainty["up"]))
    np.testing.assert_allclose(curve.get_ydata(), -metal.g["up"].imag.ravel() / np.pi)
    assert [line.get_label() for line in split.plot().axes[0].lines] == ["up", "down"]


def test_format_version_4_opens_with_its_temperature():
    """The file is the Hubbard atom with U = 2 and the level −1, at β = 3. Never regenerate it."""
    result = Result.load(DATA / "result_format_4.h5")
    double = 1 / (2 + 2 * np.exp(3))
    assert result.beta == 3
    assert result.expectation(n("up", 0) * n("down", 0)) == pytest.approx(double)
    assert result.static_susceptibility["spin"] == pytest.approx(3 * (1 - 2 * double) / 4)
    np.testing.assert_allclose(result._on_mesh(result.omega).sigma["up"], result.sigma["up"], atol=1e-3)
    assert solve(result.problem, beta=4, start=result).converged
    assert Result.load(DATA / "result_format_3.h5").beta is None
