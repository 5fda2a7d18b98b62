"""Kanamori orbitals with large baths: the paper's models. These take a few minutes."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from frozen_cthyb import Frozen, mean_and_error
from models import assert_causal_and_normalised, spectrum, within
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
    """All at the default's line width, since spectra can be compared only at the same one."""
    width = (
        {}
        if preset == "default"
        else {"line_width": solved(orbitals, u, j).diagnostics["options"]["line_width"]}
    )
    return solve(paper_problem(orbitals, u, j), preset=preset, **width)


def sigma(result, frequencies):
    return result.sigma_at(1j * frequencies)["up_0"][:, 0, 0]


@paper_cases
def test_the_variance_and_the_friedel_value(orbitals, u, j):
    result = solved(orbitals, u, j)
    assert_causal_and_normalised(result)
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
def test_the_default_preset_converges(request, orbitals, u, j):
    if orbitals == 3:
        reason = "at the preset's sizes, the rays of three orbitals are 8% and 22% uncertain"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    assert solved(orbitals, u, j).converged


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


class Excess(NamedTuple):
    """By how much CTHYB's Im Σ exceeds ours, with its error bar."""

    omega: np.ndarray
    ours: np.ndarray
    mean: np.ndarray
    error: np.ndarray

    @classmethod
    def of(cls, case, orbitals, u, j):
        frozen, result = Frozen.read(case), solved(orbitals, u, j)
        theirs, z = frozen.problem, 1j * frozen.omega
        assert (theirs.h_int, theirs.h_loc0) == (result.problem.h_int, result.problem.h_loc0)
        np.testing.assert_allclose(theirs.delta["up_0"](z), result.problem.delta["up_0"](z))
        ours = sigma(result, frozen.omega).imag
        excess = cls(frozen.omega, ours, *mean_and_error(frozen.runs.imag - ours))
        excess.show(f"{case}, {len(frozen.runs)} runs")
        return excess

    def show(self, title):
        print(f"{title}: ω, and the excess and its error bar in % of our Im Σ")
        for row in (self.omega, 100 * self.mean / self.ours, -100 * self.error / self.ours):
            print(*(f"{value:6.2f}" for value in row))

    def assert_small(self):
        within(
            "Im Σ, beyond the error bar", ((np.abs(self.mean) - self.error) / -self.ours).clip(0).max(), 0.05
        )


@pytest.mark.parametrize(
    ("case", "model"), [("two_weak", (2, *WEAK)), ("two_strong", (2, *STRONG)), ("three_weak", (3, *WEAK))]
)
def test_against_cthyb(case, model):
    Excess.of(case, *model).assert_small()


def test_against_cthyb_extrapolated_to_zero_temperature():
    """For three strong orbitals βD = 100 is not cold. In a Fermi liquid the excess goes as T²."""
    hot, warm, cold = (Excess.of(f"three_strong_beta{beta}", 3, *STRONG) for beta in (50, 100, 200))
    at_fixed_frequency = [np.interp(0.2, run.omega, -run.mean) for run in (hot, warm, cold)]
    assert at_fixed_frequency == sorted(at_fixed_frequency, reverse=True)
    cold_mean, cold_error = (np.interp(warm.omega, cold.omega, values) for values in (cold.mean, cold.error))
    # Above the last frequency of the cold runs, the warm ones are compared as they are.
    covered = warm.omega <= cold.omega[-1]
    extrapolated = warm._replace(
        mean=np.where(covered, (4 * cold_mean - warm.mean) / 3, warm.mean),
        error=np.where(covered, np.hypot(4 * cold_error, warm.error) / 3, warm.error),
    )
    extrapolated.show("T = 0")
    extrapolated.assert_small()
