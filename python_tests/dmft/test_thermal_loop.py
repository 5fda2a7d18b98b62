"""The self-consistency loop at a temperature."""

from dataclasses import replace

import numpy as np
import pytest
from models import DOUBLE, spectrum, within
from scipy.integrate import quad
from scipy.special import expit

from triqs_nqs.dmft import loop as loop_module
from triqs_nqs.dmft.filling import MatsubaraSum
from triqs_nqs.dmft.interaction import Kanamori
from triqs_nqs.dmft.lattice import Band
from triqs_nqs.dmft.loop import Loop, iterate
from triqs_nqs.dmft.noise import goes_in_circles

FAST = {"preset": "fast"}
BETHE = Band.bethe(1.0)


def converge(options, **loop):
    *earlier, last = iterate(Loop(**{"band": BETHE} | loop), options)
    print(f"{len(earlier) + 1} iterations")
    assert last.result.converged, last.result.summary()
    return last


@pytest.mark.parametrize("beta", [1e-3, 0.5, 10, 400, 1e5, 1e12])
def test_electrons_are_counted_with_the_fermi_function(beta):
    rule = MatsubaraSum.of(3.0, beta)
    for level in (-3, -0.01, 0.0, 0.3, 1 / beta + 1e-2, 400 / beta + 1e-2):
        if abs(level) < 10:
            green = 1 / (1j * rule.frequencies[:, None, None] - level)
            assert rule.electrons(green) == pytest.approx(2 * expit(-beta * level), abs=3e-5)


def test_free_electrons_get_their_thermal_mu():
    last = converge(FAST, interaction=0, filling=0.5, beta=3.0)
    filling, _ = quad(lambda x: 4 / np.pi * np.sqrt(1 - x**2) * expit(3 * (last.mu - x)), -1, 1)
    within("filling of the band", filling - 0.5, 2e-4)
    within("filling of the impurity", 2 * last.result.density["up"][0, 0] - 0.5, 2e-3)


@pytest.mark.slow
def test_a_doped_metal_holds_its_filling():
    last = converge({}, interaction=2, filling=0.8, beta=4.0)
    within("filling", 2 * last.result.density["up"][0, 0] - 0.8, 2e-3)


def test_a_noisy_loop_ends_at_its_error_bars(monkeypatch):
    """Each solve of free electrons gets a Σ that is off by a random constant, and says so."""
    solve, random = loop_module.solve, np.random.default_rng(0)

    def noisy_solve(problem, **keywords):
        result = solve(problem, **keywords)
        sigma = {name: values + 0.005 * random.normal() for name, values in result.sigma.items()}
        return replace(result, sigma=sigma, diagnostics=result.diagnostics | {"sampling_error": 0.01})

    monkeypatch.setattr(loop_module, "solve", noisy_solve)
    last = converge(FAST, interaction=0, mu=0.2, beta=3.0, iterations=3, tolerance=1e-6)
    assert last.change > 1e-4


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([1, -1, 1], True),
        ([1, 1, -2], True),
        ([1, -1], False),
        ([1, 1.01, 1.02], False),
        ([1, -0.6, 0.36], False),
        ([1, -0.3, 1], False),
    ],
)
def test_a_circle_is_told_from_a_drift_and_from_convergence(steps, expected):
    assert goes_in_circles([np.array([1e-3j * step]) for step in steps]) == expected


@pytest.mark.slow
@pytest.mark.parametrize("beta", [10, 100])
def test_the_half_filled_lattice_against_cthyb(reference, beta):
    path = reference / "bethe-u2-finite-t" / f"beta{beta}_cthyb.csv"
    table = np.genfromtxt(path, delimiter=",", names=True)[:20]
    noise = table["im_sigma_error"] if beta == 10 else 6e-4
    result = converge({}, interaction=2, filling=1, beta=beta).result
    sigma = result.sigma_at(1j * table["omega_n"])["up"][:, 0, 0]
    deviation = np.abs(sigma - 1 - 1j * table["im_sigma"])
    print(f"Σ(iω_0) = {sigma[0]:.4f}; double occupancy {result.expectation(DOUBLE):.5f}")
    within("Σ, beyond two error bars", ((deviation - 2 * noise).clip(0) / np.abs(sigma - 1)).max(), 0.01)


@pytest.mark.slow
def test_a_warm_mott_insulator_keeps_its_gap():
    last = converge({}, interaction=4, filling=1, beta=20.0)
    within("A in the gap", spectrum(last.result)[np.abs(last.result.omega) < 0.3].max(), 1e-3)
    within("μ", last.mu - 2, 0.01)


@pytest.mark.slow
def test_two_orbitals_reach_a_thermal_filling():
    shell = Band.shell([BETHE] * 2)
    last = converge(FAST, band=shell, interaction=Kanamori(1.5, 0.2), filling=1, beta=5.0)
    within("filling", 2 * np.trace(last.result.density["up"]) - 1, 0.01)
