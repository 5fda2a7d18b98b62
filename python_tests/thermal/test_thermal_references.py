"""Default solves at finite temperature, against NRG and Monte Carlo. `pytest -rP` prints the figures."""

import time

import numpy as np
import pytest
import thermal_references as cases
from models import assert_physical, within

from triqs_nqs import solve
from triqs_nqs.operators import n

pytestmark = [
    pytest.mark.usefixtures("reference"),
    pytest.mark.filterwarnings("ignore::triqs_nqs.AccuracyWarning"),
]
slow = pytest.mark.slow
UP, DOWN = n("up", 0), n("down", 0)


def solved(case, **options):
    started = time.monotonic()
    result = solve(case.problem, beta=case.beta, verbosity=0, **options)
    print(f"{time.monotonic() - started:.0f} s, {result.diagnostics['stages'][-1]}\n{result.summary()}")
    return result


@pytest.mark.parametrize(
    "name",
    [
        "doped-beta10",
        pytest.param("symmetric-beta100", marks=pytest.mark.thorough),
        *(
            pytest.param(name, marks=slow)
            for name in ("symmetric-beta5", "symmetric-beta20", "doped-beta50", "symmetric-beta400")
        ),
    ],
)
def test_one_orbital_against_nrg(name):
    case, nrg = cases.nrg(name), cases.nrg_record(name)
    result = solved(case, susceptibilities={"spin": (UP - DOWN) / 2, "charge": UP + DOWN})
    assert_physical(result)
    deviations, reached = case.deviations(result), result.diagnostics["error_reached"]
    within("Σ(iω_n)", deviations[:10].max(), 0.01)
    within("Σ on the line", deviations[10:].max(), 0.05)
    # NRG itself is uncertain by 0.5%.
    assert deviations[:10].max() < 2 * reached["imaginary_axis"] + 0.005
    assert deviations[10:].max() < 2 * reached["rays"] + 0.005
    within("double occupancy", result.expectation(UP * DOWN) - nrg["double_occupancy"], 5e-4)
    for chi in ("spin", "charge"):
        static = nrg[f"chi_{chi}_static"]
        within(f"static χ {chi}", result.static_susceptibility[chi] / static - 1, 0.02)
        off_axis = abs(result.chi_at(nrg["nu"])[chi] - nrg[f"chi_{chi}"]) / static
        within(f"χ {chi} at iν_n", off_axis[:5].max(), 0.01)
    # What the user sees on the real axis must be the same function.
    z = case.z[:10]
    change = abs(result._broadened_sigma(z)[:, 0, 0] - result.sigma_at(z)["up"][:, 0, 0])
    within("broadening", np.max(change / abs(result._self_energy.poles(z)[:, 0, 0])), 0.006)


@slow
@pytest.mark.parametrize(
    ("make", "arguments", "bound"),
    [
        ("la2cuo4", (), 0.01),
        ("bethe", (10,), 0.01),
        ("bethe", (100,), 0.01),
        ("wide_band", (), 0.01),
        ("two_orbitals", ("half-U2.00-J0.40",), 0.015),
        ("two_orbitals", ("half-U4.00-J0.80",), 0.015),
        ("two_orbitals", ("quarter-U4.00-J0.80",), 0.015),
        ("two_patches", (0.08,), 0.03),
        ("two_patches", (0.32,), 0.03),
        ("srvo3", (10,), 0.03),
        ("srvo3", (40,), 0.03),
    ],
    ids=str,
)
def test_against_monte_carlo(make, arguments, bound):
    case = getattr(cases, make)(*arguments)
    within(case.function, case.deviations(solved(case)).max(), bound)


@slow
def test_the_hunds_metal_against_cthyb():
    case = cases.hunds_metal()
    ours, theirs = solved(case).sigma_at(case.z)["up_0"][:, 0, 0].imag, case.values["up_0"].imag
    print(ours / theirs - 1)
    within("Im Σ", np.max((abs(ours - theirs) - 2 * case.errors["up_0"]).clip(min=0) / abs(theirs)), 0.05)


@slow
def test_seven_given_levels_against_edipack():
    rows, bath = (cases.table(f"bethe-u2-finite-t/beta100_{name}.csv") for name in ("ed", "ed_bath"))
    problem = cases.anderson(2.0, -1.0, cases.Hybridization.from_poles(bath["energy"], bath["hopping"]))
    case = cases.Case(problem, 100, 1j * rows["omega_n"], {"up": cases.column(rows, "sigma")}, {"up": 0.0})
    result = solved(case)
    within("Σ", case.deviations(result).max(), 0.01)
    within("double occupancy", result.expectation(UP * DOWN) - 0.083776, 3e-4)
