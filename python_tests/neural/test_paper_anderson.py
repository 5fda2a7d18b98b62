"""The paper's Anderson models by sampling alone, against NRG."""

import numpy as np
import pytest
from known_answers import nrg_data
from models import anderson, within
from paper_runs import anderson_options

from triqs_nqs import Hybridization, solve

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::triqs_nqs.AccuracyWarning")]


@pytest.mark.parametrize("name", ["u1.176", "u2.352", "u4.704"])
@pytest.mark.parametrize("basis", ["natural", "chain"])
def test_sampling_alone(tmp_path, basis, name):
    problem, nrg = nrg_data(name)
    z, sigma = nrg["z"], nrg["sigma"]
    omega, sigma = z.imag[z.real == 0], sigma[z.real == 0]
    options = anderson_options(basis, nrg["U"]) | {"checkpoint": tmp_path}
    if basis == "chain" and nrg["U"] > 3:  # its training stalls at the noise of so few samples
        solve(problem, omega=[0.0], **options | {"scol_depth": 1, "scol_samples": 16})
        options |= {"samples": 4 * options["samples"], "training_steps": options["training_steps"] + 1500}
    for estimator in ("pairwise", "pooled"):
        result = solve(problem, omega=[0.0], scol_estimator=estimator, **options)
        figures = result.diagnostics
        errors = np.abs(result.sigma_at(1j * omega)["up"][:, 0, 0] - sigma) / np.abs(sigma - nrg["U"] / 2)
        worst = {low: round(float(errors[omega > 0.99 * low].max()), 3) for low in (0.01, 0.03, 0.1, 0.3, 1)}
        print(f"{estimator}: {figures['poles'][0]} poles, floor {figures['noise_floor']:.2g}")
        print(f"largest errors above ω: {worst}; converged: {result.converged}")
        print({stage: round(seconds) for stage, seconds in figures["seconds"].items()})
        trusted = (omega >= figures["noise_floor"]) & (omega <= nrg["U"])
        within("Σ from the noise floor to U", errors[trusted].max(initial=0), 0.2)
        lowest = figures["lowest_frequency"] or np.inf
        within(
            f"Σ from ω = {lowest:.2g}", errors[(omega >= lowest) & (omega <= nrg["U"])].max(initial=0), 0.1
        )
    bar = figures["energy_error"] / -nrg["energy"]
    print(f"relative error bar {bar:.1e}, variance {figures['energy_variance']:.1e}")
    within("energy, relative", result.energy / nrg["energy"] - 1, 1e-4)


@pytest.mark.parametrize("name", ["u1.176", "u2.352", "u4.704"])
def test_the_preset_for_a_laptop(name):
    problem, nrg = nrg_data(name)
    is_judged = (nrg["z"].real == 0) & (nrg["z"].imag > 0.099)
    z, sigma = nrg["z"][is_judged], nrg["sigma"][is_judged]
    result = solve(problem, omega=[0.0], preset="sampled")
    print(f"{sum(result.diagnostics['seconds'].values()):.0f} s; converged: {result.converged}")
    within("energy, relative", result.energy / nrg["energy"] - 1, 1e-4)
    errors = np.abs(result.sigma_at(z)["up"][:, 0, 0] - sigma) / np.abs(sigma - nrg["U"] / 2)
    within("Σ", errors.max(), 0.05)


def test_the_preset_for_a_laptop_away_from_half_filling():
    problem = anderson(3.5, -1.0, Hybridization.flat(1, 0.3))
    result = solve(problem, omega=[0.0], preset="sampled")
    print(f"{sum(result.diagnostics['seconds'].values()):.0f} s; converged: {result.converged}")
    used = result.diagnostics["options"]
    bath = {name: used[name] for name in ("wilson_lambda", "z_shifts", "band_intervals", "lowest_energy")}
    listed = solve(problem, [0.0], "ci", line_width=0, **bath)
    within("energy, relative", result.energy / listed.energy - 1, 1e-4)
    z = 1j * np.geomspace(0.1, 10, 20)
    ours, theirs, static = result.sigma_at(z)["up"], listed.sigma_at(z)["up"], listed.sigma_at(1e9j)["up"]
    within("Σ", np.abs((ours - theirs) / (theirs - static)).max(), 0.05)
