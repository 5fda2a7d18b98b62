"""Finite temperature against full diagonalisation, where the solver diagonalises and where it samples."""

import numpy as np
import pytest
from exact_thermal import Thermal
from models import assert_physical, within
from random_models import KINDS, random_model

from triqs_nqs import solve
from triqs_nqs.operators import c, c_dag, n
from triqs_nqs.pipeline import thermal_plan, thermal_stages
from triqs_nqs.thermal import space

QUICK = ("kanamori", "orbital without bath")


def compare(kind, seed, beta, bounds, **options):
    problem, exact = random_model(kind, seed).with_exact_solution()
    exact = Thermal(exact, beta)
    modes = [(block, i) for block, h in problem.h_loc0.items() for i in range(len(h))]
    first, last = modes[0], modes[-1]
    pairs = {
        "density": (n(*first), n(*first)),
        "cross": (n(*first) + 2, n(*last) + n(*first)),
        "flip": (c_dag(*last) * c(*first), c_dag(*first) * c(*last)),
    }
    result = solve(problem, beta=beta, susceptibilities=pairs, verbosity=0, **options)
    z = 1j * np.pi / beta * np.array([1, 3, 9, 41])
    for block, g in result.g_at(z).items():
        reference = exact.green(block, z)
        within("G", np.max(abs(g - reference).max(axis=(1, 2)) / abs(reference).max(axis=(1, 2))), bounds[0])
    for operator in (n(*first), n(*last), n(*first) * n(*last), c_dag(*first) * c(*modes[1])):
        within("density matrix", abs(result.expectation(operator) - exact.expectation(operator)), bounds[1])
    nu = np.array([2j * np.pi / beta, 1j, 0.7 + 0.5j])
    size = abs(exact.susceptibility(*pairs["density"], [])[1])
    for name, pair in pairs.items():
        chi, static = exact.susceptibility(*pair, nu)
        ours = np.append(result.chi_at(nu)[name], result.static_susceptibility[name])
        within(
            f"χ {name}", abs(ours - np.append(chi, static)).max() / (max(abs(static), size) + 1e-6), bounds[2]
        )
    return result


def case(kind, seed):
    """β from 2 to 200, by the kind and the seed."""
    beta = float(np.geomspace(2, 200, 5)[(list(KINDS).index(kind) + 2 * seed) % 5])
    marks = [] if kind in QUICK and not seed else [pytest.mark.slow]
    return pytest.param(kind, seed, beta, marks=marks, id=f"{kind}-{seed}-beta{beta:.0f}")


@pytest.mark.parametrize(("kind", "seed", "beta"), [case(kind, seed) for kind in KINDS for seed in range(2)])
def test_random_models(kind, seed, beta):
    """The bounds are those of the manual. Beyond 12 spin-orbitals states are sampled, and need more."""
    model = random_model(kind, seed)
    options = {"accuracy": 0.005} if len(model.levels) + len(model.energies) > 12 else {}
    assert_physical(compare(kind, seed, beta, (5e-3, 1e-3, 1e-2), **options))


@pytest.mark.parametrize(
    ("kind", "beta"),
    [("kanamori", 3.0), ("kanamori", 40.0), pytest.param("complex", 5.0, marks=pytest.mark.slow)],
)
def test_sampled_states_give_the_same(kind, beta, monkeypatch):
    """These sectors would be diagonalised, so the limits for that are lowered."""
    for module in (space, thermal_plan, thermal_stages):
        monkeypatch.setattr(module, "DENSE_MODES", 0)
    monkeypatch.setattr(space, "_DENSE_SECTOR", 60)
    result = compare(kind, 0, beta, (0.02, 0.01, 0.03))
    assert beta > 10 or result.diagnostics["sampling_error"] > 0
