"""Kanamori orbitals with large baths: the paper's models. These take an hour or two."""

from functools import cache

import numpy as np
import pytest
from cthyb_peer import matsubara
from cthyb_reference import kept_sigma
from models import assert_physical, spectrum, within
from paper_models import GAMMA, half_filling, paper_problem
from scipy.integrate import trapezoid

from triqs_nqs import solve

pytestmark = pytest.mark.slow
WEAK, STRONG = (1.0, 0.15), (2.0, 0.3)
paper_cases = pytest.mark.parametrize(
    ("orbitals", "u", "j"), [(orbitals, *pair) for orbitals in (2, 3) for pair in (WEAK, STRONG)]
)


@cache
def solved(orbitals, u, j, preset="default"):
    return solve(paper_problem(orbitals, u, j), preset=preset)


def sigma(result, frequencies):
    return result.sigma_at(1j * frequencies)["up_0"][:, 0, 0]


@paper_cases
def test_the_variance_and_the_friedel_value(orbitals, u, j):
    result = solved(orbitals, u, j)
    assert_physical(result)
    diagnostics = result.diagnostics
    print(
        f"Z {result.quasiparticle_weight['up_0'][0]:.3f}, uncertainty {diagnostics['energy_uncertainty']:.1e}"
    )
    print(
        f"network: {result.network_energy - result.energy:.1e} higher, {diagnostics['network_variance']:.1e}"
    )
    print(result.summary())
    if (u, j) == WEAK:
        within("variance", diagnostics["energy_variance"], {2: 2e-5, 3: 1e-3}[orbitals])
    within("A(0)", np.pi * GAMMA * np.interp(0, result.omega, spectrum(result, "up_0")) - 1, 0.03)


@paper_cases
def test_the_accurate_preset_changes_little(orbitals, u, j):
    default, accurate = solved(orbitals, u, j), solved(orbitals, u, j, "accurate")
    mesh = np.union1d(default.omega, accurate.omega)
    spectra = [np.interp(mesh, own.omega, spectrum(own, "up_0"), 0, 0) for own in (default, accurate)]
    within("∫|δA|", trapezoid(np.abs(spectra[0] - spectra[1]), mesh), 0.03)
    frequencies = np.geomspace(0.03, 30, 30)
    dynamic = [sigma(own, frequencies) + half_filling(orbitals, u, j) for own in (default, accurate)]
    within("Σ(iω)", np.abs(dynamic[0] / dynamic[1] - 1).max(), 0.05)


@paper_cases
def test_against_cthyb(request, orbitals, u, j):
    beta = 100.0
    problem = paper_problem(orbitals, u, j)
    model = (orbitals, u, j, half_filling(orbitals, u, j), problem.delta["up_0"], beta)
    mean, error = kept_sigma(request.config.cache, f"kanamori_{orbitals}_{u:g}", *model)
    omega, result = matsubara(beta), solved(orbitals, u, j)
    ours, z = sigma(result, omega).imag, result.quasiparticle_weight["up_0"][0]
    print(np.column_stack([omega, ours, mean, error]).round(4))
    # In a Fermi liquid the T² terms cancel the ω² term at ω = πT (Chubukov and Maslov, PRB 86, 155136).
    first = (1 - 1 / z) * omega[0]
    within("first Matsubara rule", max(abs(first - mean[0]) - error[0], 0) / abs(mean[0]), 0.05)
    # So this is the thermal part of Im Σ. Where it is large, T is not below the coherence scale.
    thermal = first / ours[0] - 1
    compared = omega > (0 if thermal < 0.2 else 3 * z * GAMMA)
    beyond = ((np.abs(ours - mean) - error) / np.abs(mean)).clip(0)
    print(f"thermal part {thermal:.2f}; left out: {beyond[~compared].round(3)}")
    within("Im Σ, beyond the error bar", beyond[compared].max(), 0.05)
