"""Default solves, with the network, against NRG and tensor-network results."""

from dataclasses import replace

import numpy as np
import pytest
from known_answers import nrg_data
from models import DOUBLE, anderson, assert_anderson_moments, assert_physical, spectrum, within
from scipy.integrate import trapezoid

from triqs_nqs import Hybridization, solve


def columns(path):
    return np.genfromtxt(path, delimiter=",", names=True)


@pytest.mark.parametrize("name", ["u1.176", pytest.param("u2.352", marks=pytest.mark.thorough), "u4.704"])
def test_the_anderson_models_of_the_paper(name):
    """The bounds on the energy and on Σ(iω) are the README's."""
    problem, nrg = nrg_data(name)
    result, z, sigma = solve(problem), nrg["z"], nrg["sigma"]
    error = np.abs(result.sigma_at(z)["up"][:, 0, 0] - sigma) / np.abs(sigma - nrg["U"] / 2)
    within("energy", result.energy - nrg["energy"], 1e-6)
    within("double occupancy", result.expectation(DOUBLE) - nrg["double_occupancy"], 1e-5)
    within("Σ, imaginary axis", error[(z.real == 0) & (np.abs(z) > 0.0099)].max(), 0.005)
    within("Σ, slanted rays", error[(z.real != 0) & (np.abs(z) >= 0.03)].max(), 0.01)
    within("Z, relative", result.quasiparticle_weight["up"][0] / nrg["quasiparticle_weight"] - 1, 0.01)
    assert result.network_energy > result.energy
    assert_physical(result)
    assert_anderson_moments(result, nrg["U"])


@pytest.mark.thorough
@pytest.mark.parametrize(
    "name", ["u1.176", *(pytest.param(u, marks=pytest.mark.slow) for u in ("u2.352", "u4.704"))]
)
def test_a_fully_trained_network_on_those_models(name):
    problem, nrg = nrg_data(name)
    result = solve(problem, [0.0], training_steps=400, lanczos_steps=60)
    within("network energy", result.network_energy - nrg["energy"], 1e-4)
    within("energy", result.energy - nrg["energy"], 1e-6)


@pytest.mark.thorough
def test_la2cuo4_against_fork_tensor_product_states(reference):
    bath, table = (columns(reference / "forktps-la2cuo4" / name) for name in ("bath.csv", "g_real_axis.csv"))
    result = solve(anderson(3.6, -1.794378, Hybridization.from_poles(bath["energy"], bath["hopping"])))
    g = table["re_g"] + 1j * table["im_g"]
    within("energy", result.energy + 24.7513879598, 1e-4)
    within("occupation", result.density["up"][0, 0] - 0.5024309, 2e-4)
    within("G", np.abs(result.g_at(table["omega"] + 0.2j)["up"][:, 0, 0] - g).max() / np.abs(g).max(), 0.03)
    assert_physical(result)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "u", "level", "z", "double", "filling"),
    [
        ("nrg-flat-siam", 1, -0.5, 0.0496, 0.059747, 1),
        ("nrg-bethe-doped", 2, -0.4091894775, 0.41, 0.038075, 0.7996343),
    ],
)
def test_spectra_against_nrg(reference, name, u, level, z, double, filling):
    nrg = columns(reference / name / "spectra.csv")
    omega, sampled = nrg["omega"], nrg["re_delta"] + 1j * nrg["im_delta"]
    delta = (
        Hybridization.flat(1, 0.098175) if "flat" in name else Hybridization.from_real_axis(omega, sampled)
    )
    result = solve(anderson(u, level, delta))
    a = np.interp(omega, result.omega, spectrum(result), left=0, right=0)
    # Luttinger's theorem pins the semicircle's height; at half filling that is 1/πΓ.
    gamma = -delta(0.0)[0, 0, 0].imag
    friedel = 1 / (np.pi * gamma) if filling == 1 else 4 * gamma / np.pi
    # The reference's Z is from the slope of a Σ that its log-Gaussians have raised by exp(α²/2), with α =
    # 0.3.
    unbroadened = 1 / (1 + (1 / z - 1) * np.exp(-(0.3**2) / 2))
    within("Z, relative", result.quasiparticle_weight["up"][0] / unbroadened - 1, 0.03)
    within("double occupancy", result.expectation(DOUBLE) - double, 2e-3)
    within("filling", 2 * result.density["up"][0, 0] - filling, 2e-3)
    within("A(0), relative", np.interp(0, result.omega, spectrum(result)) / friedel - 1, 0.02)
    print(f"∫|A − A_ref| as sharp as it is: {trapezoid(np.abs(a - nrg['A']), omega):.3f}")
    blurred = spectrum(replace(result, _width_limit=None)._on_mesh(omega))  # by log-Gaussians, like NRG's
    within("∫|A − A_ref|", trapezoid(np.abs(blurred - nrg["A"]), omega), 0.06)
    assert_physical(result)
    assert_anderson_moments(result, u)
