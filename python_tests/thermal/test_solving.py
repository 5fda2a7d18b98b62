"""What `solve(beta=...)` does in exact limits, at its own limits, and with bad input."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from launching import launch_script, needs_launcher
from models import (
    DOUBLE,
    anderson,
    assert_anderson_moments,
    assert_physical,
    kanamori,
    spectrum,
    two_bands,
    within,
)
from scipy.integrate import trapezoid
from scipy.special import expit
from thermal_references import degenerate_orbitals

from triqs_nqs import AccuracyWarning, Hybridization, InputError, Problem, Result, solve
from triqs_nqs.operators import n

BAND = Hybridization.semicircle(1, 0.5)
NO_BATH = Hybridization.from_poles([], [])
METAL = anderson(2, -0.8, BAND)
SPIN = {"spin": (n("up", 0) - n("down", 0)) / 2}
TWO_ORBITALS = degenerate_orbitals(2, 2.0, 0.3, 1.6, BAND)
HOT = {"beta": 4.0, "configurations": 600, "verbosity": 0}  # for these, so that states are sampled


def sigma_of(result, z):
    return next(iter(result.sigma_at(z).values()))[:, 0, 0]


@pytest.mark.parametrize("beta", [0, -1.0, np.nan, -np.inf, "10", True, 1j])
def test_a_bad_temperature_is_named(beta):
    with pytest.raises(InputError, match="beta"):
        solve(METAL, beta=beta)


def test_infinite_beta_is_the_ground_state():
    assert solve(anderson(2, -1, NO_BATH), beta=np.inf, ground_state="ci").beta is None


@settings(max_examples=8)
@given(st.floats(0.5, 6), st.floats(-4, 1), st.floats(-0.3, 0.3), st.floats(-2, 5))
def test_the_hubbard_atom(u, level, field, decades):
    beta = 10**decades
    result = solve(anderson(u, level, NO_BATH, field), beta=beta, susceptibilities=SPIN)
    energies = np.array([0, level - field, level + field, 2 * level + u])
    weights = np.exp(-beta * (energies - energies.min()))
    _, up, down, double = weights / weights.sum()
    assert result.expectation(DOUBLE) == pytest.approx(double, abs=1e-5)
    assert result.energy == pytest.approx(weights @ energies / weights.sum(), abs=1e-4)
    curie = beta * (up + down - (up - down) ** 2) / 4
    assert result.static_susceptibility["spin"] == pytest.approx(curie, abs=1e-5 * beta)
    z = np.array([0.3j, 1 + 0.5j])
    green = (1 - down - double) / (z - level + field) + (down + double) / (z - level + field - u)
    np.testing.assert_allclose(result.g_at(z)["up"][:, 0, 0], green, rtol=1e-4)


def test_without_interaction_the_density_is_fermis():
    result = solve(anderson(0, 0.3, BAND), beta=6.0)
    assert_physical(result)
    assert not result.sigma["up"].any()
    filled = trapezoid(spectrum(result) * expit(-6 * result.omega), result.omega)
    within("density", result.density["up"][0, 0] - filled, 1e-3)


@settings(max_examples=4)
@given(st.floats(0.5, 5), st.floats(0.1, 0.9), st.floats(0, 0.2), st.floats(0.5, 12))
def test_any_anderson_model_is_causal_and_keeps_its_sum_rules(u, depth, field, beta):
    result = solve(anderson(u, -depth * u, BAND, field), beta=beta, preset="fast")
    assert_physical(result)
    assert_anderson_moments(result, u)
    filled = trapezoid(spectrum(result) * expit(-beta * result.omega), result.omega)
    within("density from A(ω)", result.density["up"][0, 0] - filled, 3e-3)


def test_tiny_splittings_leave_the_thermal_occupations():
    """A free spin has the moment tanh(βh), and one electron shares three orbitals."""
    mott = solve(anderson(4, -2, two_bands(2), field=1e-5), beta=40, susceptibilities=SPIN)
    within("moment", mott.expectation(2 * SPIN["spin"]) / np.tanh(40e-5) - 1, 0.05)
    within("Curie's law", mott.static_susceptibility["spin"] / (40 / 4) - 1, 0.05)
    inside = abs(mott.omega) < 0.3
    within("weight in the gap", trapezoid(spectrum(mott)[inside], mott.omega[inside]), 1e-4)

    up, down = ([(spin, k) for k in range(3)] for spin in ("up", "down"))
    levels = np.diag(-1 + np.array([0, 7e-5, 1.5e-4]))
    empty = Hybridization.from_poles([], np.zeros((3, 0)))
    atom = Problem(kanamori(4, 0.6, up, down), {"up": levels, "down": levels}, {"up": empty, "down": empty})
    weights = np.exp(-40 * levels.diagonal())
    np.testing.assert_allclose(
        solve(atom, beta=40).density["up"].diagonal(), weights / weights.sum() / 2, atol=1e-6
    )


@pytest.mark.parametrize("beta", [2.0, 100.0])
def test_distant_hubbard_bands_are_smooth_semicircles(beta):
    """That is the Bethe lattice's solution for U → ∞. A bath of few levels would leave peaks in them."""
    result = solve(anderson(20, -10, two_bands(10)), beta=beta)
    exact = np.sqrt((1 - (abs(result.omega) - 10) ** 2).clip(min=0)) / np.pi
    within("∫|δA| dω", trapezoid(abs(spectrum(result) - exact), result.omega), 0.1)


def test_a_stored_result_is_the_same_and_starts_another_temperature(tmp_path):
    result = solve(METAL, beta=8.0, susceptibilities=SPIN)
    result.save(tmp_path / "hot.h5")
    stored = Result.load(tmp_path / "hot.h5")
    assert stored.beta == 8 and stored.summary() == result.summary()
    assert np.array_equal(stored.chi["spin"], result.chi["spin"])
    assert stored.static_susceptibility == result.static_susceptibility
    assert np.array_equal(stored.sigma_uncertainty["up"], result.sigma_uncertainty["up"])
    # The fluctuation–dissipation theorem, for what is shown on the real axis.
    omega, absorption = (x[result.omega != 0] for x in (result.omega, result.chi["spin"].imag))
    fluctuation = trapezoid(absorption / np.tanh(4 * omega), omega) / (2 * np.pi)
    within("<S_z²>", fluctuation / result.expectation(SPIN["spin"] * SPIN["spin"]) - 1, 0.03)
    warm, cold = (solve(METAL, beta=10.0, start=start) for start in (stored, None))
    assert len(warm.diagnostics["stages"]) < len(cold.diagnostics["stages"])
    np.testing.assert_allclose(sigma_of(warm, [0.3j]), sigma_of(cold, [0.3j]), atol=1e-3)


def test_options_without_effect_are_named():
    with pytest.warns(AccuracyWarning, match="no effect: training_steps"):
        assert solve(anderson(2, -1, NO_BATH), beta=3, training_steps=5).converged


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::triqs_nqs.AccuracyWarning")
def test_the_seed_fixes_the_samples_and_the_error_bars_match_their_scatter():
    results = [solve(TWO_ORBITALS, seed=seed, z_shifts=1, **HOT) for seed in (0, 0, 1, 2, 3, 4)]
    z = np.array([1j * np.pi / HOT["beta"]])
    first, *others = (sigma_of(result, z)[0] for result in results)
    assert first == others[0]
    scatter = np.std(others, ddof=1) / abs(results[0]._self_energy.poles(z)[0, 0, 0])
    error_bar = np.mean([result.diagnostics["sampling_error"] for result in results])
    print(scatter, error_bar)
    assert error_bar / 3 < scatter < 2 * error_bar


@needs_launcher
@pytest.mark.slow
def test_ranks_give_the_serial_result(tmp_path):
    (tmp_path / "problem").write_bytes(pickle.dumps(TWO_ORBITALS))
    script = (
        f"import pickle, triqs_nqs; triqs_nqs.solve(pickle.load(open('problem', 'rb')), **{HOT}).save('r.h5')"
    )
    launch_script(script, 3, tmp_path)
    with pytest.warns(AccuracyWarning):
        serial = solve(TWO_ORBITALS, **HOT)
    np.testing.assert_allclose(
        sigma_of(Result.load(tmp_path / "r.h5"), [1j]), sigma_of(serial, [1j]), atol=1e-4
    )


@pytest.mark.thorough
def test_a_temperature_out_of_reach_is_reported_with_an_estimate():
    with pytest.warns(AccuracyWarning) as caught:
        result = solve(TWO_ORBITALS, beta=150, accuracy=1e-3, max_memory=0.52, verbosity=0)
    assert "out of reach" in str(caught[0].message) and "GB" in str(caught[0].message)
    assert not result.converged and result.diagnostics["stopped_by"] == "max_memory"


def test_max_time_leaves_the_first_stage():
    with pytest.warns(AccuracyWarning) as caught:
        result = solve(TWO_ORBITALS, beta=20, max_time=1e-3)
    assert any("max_time" in str(warning.message) for warning in caught)
    assert not result.converged and len(result.diagnostics["stages"]) == 1


@pytest.mark.thorough
def test_far_below_the_coherence_scale_the_ground_state_is_the_answer():
    options = {"ground_state": "ci", "preset": "fast"}
    cold, ground = (solve(METAL, beta=beta, **options) for beta in (1e4, None))
    assert cold.beta == 1e4 and cold.converged and 0 < cold.diagnostics["temperature_error"] < 0.01
    assert np.array_equal(cold.g["up"], ground.g["up"])
    thermal = solve(METAL, beta=100, **options)
    assert "temperature_error" not in thermal.diagnostics
    within("Σ(0.3i)", abs(sigma_of(thermal, [0.3j]) - sigma_of(cold, [0.3j]))[0], 0.01)


@pytest.mark.thorough
def test_a_splitting_below_a_very_low_temperature_keeps_the_thermal_states():
    result = solve(anderson(4, -2, two_bands(2), field=1e-4), beta=2000, ground_state="ci", preset="fast")
    within("moment", result.expectation(2 * SPIN["spin"]) / np.tanh(0.2) - 1, 0.06)
