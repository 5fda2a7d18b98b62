"""Kanamori orbitals with large baths: the paper's models. These take an hour or two."""

from functools import cache

import numpy as np
import pytest
from frozen_cthyb import Frozen, mean_and_error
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
    spectra = [
        np.interp(mesh, solved.omega, spectrum(solved, "up_0"), 0, 0) for solved in (default, accurate)
    ]
    within("∫|δA|", trapezoid(np.abs(spectra[0] - spectra[1]), mesh), 0.03)
    frequencies = np.geomspace(0.03, 30, 30)
    dynamic = [sigma(solved, frequencies) + half_filling(orbitals, u, j) for solved in (default, accurate)]
    within("Σ(iω)", np.abs(dynamic[0] / dynamic[1] - 1).max(), 0.05)


def excess_of_cthyb(case, orbitals, u, j):
    """The frequencies, our Im Σ on them, and by how much that of each CTHYB run exceeds it."""
    frozen, result = Frozen.read(case), solved(orbitals, u, j)
    assert (frozen.problem.h_int, frozen.problem.h_loc0) == (result.problem.h_int, result.problem.h_loc0)
    np.testing.assert_allclose(
        *(p.delta["up_0"](1j * frozen.omega) for p in (frozen.problem, result.problem))
    )
    ours = sigma(result, frozen.omega).imag
    return frozen.omega, ours, frozen.runs.imag - ours


def assert_explained(ours, excesses):
    mean, error = mean_and_error(excesses / ours)
    print(np.array([mean, error]).round(3))
    within("Im Σ, beyond the error bar", (np.abs(mean) - error).clip(0).max(), 0.05)


@pytest.mark.parametrize(
    ("case", "model"), [("two_weak", (2, *WEAK)), ("two_strong", (2, *STRONG)), ("three_weak", (3, *WEAK))]
)
def test_against_cthyb(case, model):
    assert_explained(*excess_of_cthyb(case, *model)[1:])


def test_against_cthyb_extrapolated_to_zero_temperature():
    """For three strong orbitals βD = 100 is not cold. In a Fermi liquid the excess goes as T²."""
    (omega, ours, warm), (cold_omega, cold_ours, cold) = (
        excess_of_cthyb(f"three_strong_beta{beta}", 3, *STRONG) for beta in (100, 200)
    )
    print(f"first frequency: {warm[:, 0].mean() / ours[0]:.3f} and {cold[:, 0].mean() / cold_ours[0]:.3f}")
    # Above the last frequency of the colder runs, the warm ones are compared as they are.
    cold = np.array([np.interp(omega, cold_omega, run, right=np.nan) for run in cold])
    assert_explained(ours, np.where(np.isnan(cold), warm, (4 * cold - warm) / 3))
