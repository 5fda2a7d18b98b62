"""The self-consistency loop."""

import numpy as np
import pytest
from models import DOUBLE, assert_physical, spectrum, within
from scipy.integrate import trapezoid

from triqs_nqs.dmft.interaction import Kanamori
from triqs_nqs.dmft.lattice import Band
from triqs_nqs.dmft.loop import Loop, iterate

QUICK = {"ground_state": "ci", "preset": "fast"}
SMALL = QUICK | {"configurations": 2000, "excited_configurations": 6000, "scol_depth": 4}
BETHE = Band.bethe(1.0)


def converge(options, **loop):
    *earlier, last = iterate(Loop(**{"band": BETHE} | loop), options)
    assert not any(iteration.result.converged for iteration in earlier)
    print(f"{len(earlier) + 1} iterations")
    assert_physical(last.result)
    return last


def assert_clean_gap(result):
    within("A in the gap", spectrum(result)[np.abs(result.omega) < 0.3].max(), 1e-4)
    within("filling", 2 * result.density["up"][0, 0] - 1, 1e-4)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("loop", "options", "presets"),
    [
        ({"iterations": 2}, {}, ["fast", "default"]),
        ({"tolerance": 0.9}, {}, ["fast", "default"]),
        ({"iterations": 2}, {"configurations": 200}, ["default", "default"]),
    ],
    ids=["out of iterations", "converged at once", "a given size"],
)
def test_the_loop_starts_rough_and_never_ends_so(loop, options, presets):
    quick = {"ground_state": "ci", "z_shifts": 1, "lowest_energy": 0.01} | options
    results = [step.result for step in iterate(Loop(band=BETHE, interaction=1, mu=0.5, **loop), quick)]
    assert [result.diagnostics["preset"] for result in results] == presets
    assert {result.diagnostics["options"]["lowest_energy"] for result in results} == {0.01}
    assert not results[0].converged


@pytest.mark.slow
def test_the_doped_metal():
    last = converge({}, interaction=2, filling=0.8)
    within("μ", last.mu - 0.409, 0.01)
    within("Z", last.result.quasiparticle_weight["up"][0] - 0.41, 0.03)
    within("filling", 2 * last.result.density["up"][0, 0] - 0.8, 2e-3)


def double_occupancy_from_cthyb(reference, edipack):
    """At U = 2 and T = 0. EDIpack's own is 0.002 too low: its seven levels lack a seventh of Δ's weight.

    Galitskii and Migdal give it at β = 100 from Σ G, with a tail −1/(ω² + a²) where Σ is noisy. Maxwell's
    relation gives the change with T, −(T²/2) dγ/dU, where γ = 4π/3Z.
    """
    table = np.genfromtxt(reference / "bethe-u2-finite-t" / "beta100_cthyb.csv", delimiter=",", names=True)[
        :60
    ]
    omega, x = table["omega_n"], table["omega_n"] - table["im_sigma"]
    products = 2 * table["im_sigma"] * (np.sqrt(x**2 + 1) - x)
    beyond = (2 * np.arange(60, 10**6) + 1) * np.pi / 100
    tail = -np.sum(1 / (beyond**2 + np.mean((-1 / products - omega**2)[-15:])))
    z = np.polynomial.Polynomial.fit(edipack["U_over_D"][:3], edipack["Z"][:3], 2)
    return 0.25 + (products.sum() + tail) / 100 - 2 * np.pi / 3 * z.deriv()(2) / z(2) ** 2 / 100**2


@pytest.mark.slow
def test_the_half_filled_metal(reference):
    edipack = np.genfromtxt(reference / "edipack-bethe" / "z_docc.csv", delimiter=",", names=True)
    result = converge({}, interaction=2, mu=1).result
    within("Z", result.quasiparticle_weight["up"][0] - edipack["Z"][1], 0.003)
    within(
        "double occupancy", result.expectation(DOUBLE) - double_occupancy_from_cthyb(reference, edipack), 1e-3
    )
    within("A(0), relative", np.interp(0, result.omega, spectrum(result)) * np.pi / 2 - 1, 1e-3)


@pytest.mark.slow
def test_the_mott_insulator():
    result = converge({}, interaction=3.5, mu=1.75).result
    assert_clean_gap(result)
    within("Z", result.quasiparticle_weight["up"][0], 1e-6)


@pytest.mark.slow
def test_the_hubbard_bands_at_large_u_are_semicircles():
    result = converge({}, interaction=16, mu=8).result
    offset, a = np.abs(np.abs(result.omega) - 8), spectrum(result)
    within("∫|δA| dω", trapezoid(np.abs(a - np.sqrt((1 - offset**2).clip(0)) / np.pi), result.omega), 0.08)
    within("weight outside", trapezoid(a * (offset > 1.15), result.omega), 3e-3)


@pytest.mark.slow
def test_the_gap_stays_clean_away_from_its_centre():
    result = converge(QUICK, interaction=5, mu=2.1).result
    assert_clean_gap(result)
    # On the Bethe lattice Δ = G/4, on the real axis too, where it settles last.
    input_spectrum = -4 * result.problem.delta["up"](result.omega)[:, 0, 0].imag / np.pi
    within(
        "∫|δA| dω of the last step", trapezoid(np.abs(spectrum(result) - input_spectrum), result.omega), 0.02
    )


@pytest.mark.thorough
def test_a_tabulated_band_with_an_offset_and_mixing_gives_the_doped_bethe_metal():
    x = np.cos(np.linspace(0, np.pi, 301))
    band = Band.tabulated(10 * x + 50, 7 * np.sqrt(1 - x**2))
    last = converge(QUICK, band=band, interaction=20, filling=0.8, mixing=0.9, tolerance=2e-3)
    assert (last.mu - 50) / 10 == pytest.approx(0.409, abs=0.01)
    assert last.result.quasiparticle_weight["up"][0] == pytest.approx(0.41, abs=0.03)


def test_without_interaction_the_loop_returns_the_band():
    last = converge(QUICK, interaction=0, filling=0.5)
    assert 1 + 2 / np.pi * (np.arcsin(last.mu) + last.mu * np.sqrt(1 - last.mu**2)) == pytest.approx(
        0.5, abs=1e-4
    )
    band = 2 / np.pi * np.sqrt(np.clip(1 - (last.result.omega + last.mu) ** 2, 0, None))
    np.testing.assert_allclose(spectrum(last.result), band, atol=1e-6)


def test_a_pole_of_delta_in_a_band_gap_is_reported():
    x = np.linspace(-1.5, 1.5, 601)
    band = Band.tabulated(x, np.sqrt(np.clip(0.25 - (np.abs(x) - 1) ** 2, 0, None)))
    (only,) = iterate(Loop(band=band, interaction=0, filling=0.5, iterations=1), QUICK)
    assert any("weight that the band requires" in message for message in only.result.diagnostics["warnings"])


@pytest.mark.thorough
def test_two_orbitals_reach_their_filling_in_a_few_steps():
    """Luttinger's theorem then pins A(0) to the free value, which at quarter filling is 0.5824."""
    loop = Loop(band=Band.shell([BETHE] * 2), interaction=Kanamori(1.5, 0.2), filling=1, tolerance=0.01)
    *earlier, last = iterate(loop, SMALL)
    assert len(earlier) < 4
    within("filling", 2 * np.trace(last.result.density["up"]) - 1, 0.01)
    for spin in ("up", "down"):
        g = last.result.g[spin][last.result.omega == 0][0]
        within("A(0), relative", np.abs(-g.imag / np.pi / 0.5824 - np.eye(2)).max(), 0.01)


@pytest.mark.slow
def test_orbitals_that_do_not_interact_are_single_bands():
    shell = Band.shell([BETHE, Band.bethe(2.0)], [0.0, 0.3])
    both = converge(QUICK, band=shell, interaction=Kanamori(1.5, U_prime=0), mu=0.4).result
    for a, (width, mu) in enumerate([(1.0, 0.4), (2.0, 0.1)]):
        single = converge(QUICK, band=Band.bethe(width), interaction=1.5, mu=mu).result
        within("filling", both.density["up"][a, a] - single.density["up"][0, 0], 2e-3)
        within("Z", both.quasiparticle_weight["up"][a] - single.quasiparticle_weight["up"][0], 0.02)


@pytest.mark.slow
def test_the_mott_insulator_of_two_orbitals():
    result = converge(SMALL, band=Band.shell([BETHE] * 2), interaction=Kanamori(4, 0.6), filling=2).result
    assert_clean_gap(result)


def test_the_pole_of_delta_in_the_middle_of_a_band_gap_is_kept():
    energies = np.linspace(-3, 3, 601)
    band = Band.tabulated(energies, np.sqrt((1 - (np.abs(energies) - 2) ** 2).clip(0)))
    *_, last = iterate(Loop(band=band, interaction=1.0, filling=1, iterations=4), QUICK)
    within("weight of Δ", last.result.problem.delta["up"].spectrum.weight.item() / 4.25 - 1, 0.01)
    assert spectrum(last.result)[np.abs(last.result.omega) < 0.8].max() < 1e-3
    assert last.result.converged, last.result.summary()
