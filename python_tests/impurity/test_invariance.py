"""A result must not depend on how its problem is written down."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from interactions import kanamori_tensor
from models import within
from paper_models import wilson_bath
from random_models import random_model, spin_symmetric
from scipy.stats import unitary_group

from triqs_nqs import solve

Z = np.concatenate([1j * np.geomspace(0.03, 30, 8), np.linspace(-3, 3, 13) + 0.3j])
CHANGES = ["names", "order", "one block", "rotation", "unit 1000", "unit 0.001"]


def large_bath():
    """Two split Kanamori orbitals off half filling, with 15 levels each: far too many for an exact answer."""
    energies, couplings = wilson_bath(15)
    bath = np.tile(energies, 2), np.kron(np.eye(2), couplings)
    return spin_symmetric(kanamori_tensor(2, 2.0, 0.3), np.diag([-0.1, 0.1]), bath, 1.5)


def rewritten(model, change):
    """The model, the rotation of its orbitals, and its unit."""
    same, blocks = np.eye(len(model.levels)), model.blocks
    if change == "names":  # which sort the other way round, and suggest the wrong spins
        return replace(model, blocks=dict(zip(["up", "down"], blocks.values(), strict=False))), same, 1.0
    if change == "order":
        return (
            replace(model, blocks={name: orbitals[::-1] for name, orbitals in reversed(blocks.items())}),
            same,
            1.0,
        )
    if change == "one block":
        return model.in_blocks(1), same, 1.0
    if change == "rotation":
        u = unitary_group.rvs(len(same), random_state=7)
        return model.rotated(u), u, 1.0
    unit = float(change.split()[1])
    return model.in_unit(unit), same, unit


def observed(model, u, unit, **options):
    """In the original orbitals and unit."""
    result = solve(model.problem(), omega=unit * np.linspace(-4, 4, 401), **options)
    assert result.converged, result.diagnostics["warnings"]

    def whole(parts):
        matrix = np.zeros((*next(iter(parts.values())).shape[:-2], *u.shape), complex)
        for name, orbitals in model.blocks.items():
            matrix[..., orbitals[:, None], orbitals] = parts[name]
        return u @ matrix @ u.conj().T

    return {
        "energy": result.energy / unit,
        "density": whole(result.density),
        "G(z)": whole(result.g_at(unit * Z)) * unit,
        "G(ω)": whole(result.g) * unit,
    }


@cache
def original(kind, method):
    model = large_bath() if kind == "large bath" else random_model(kind, 0)
    return model, observed(model, np.eye(len(model.levels)), 1.0, ground_state=method)


def check(kind, change, method, bounds):
    model, expected = original(kind, method)
    found = observed(*rewritten(model, change), ground_state=method)
    for (name, value), bound in zip(expected.items(), bounds, strict=True):
        size = np.abs(value).max() if name.startswith("G") else 1.0
        within(name, np.abs(found[name] - value).max() / size, bound)


@pytest.mark.thorough
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("kind", ["complex", "hund multiplet"])
def test_small_baths(kind, change):
    check(kind, change, "ci", [1e-7, 1e-5, 1e-4, 1e-2])


@pytest.mark.slow
@pytest.mark.parametrize("change", CHANGES)
def test_a_large_bath_with_the_network(change):
    check("large bath", change, "nqs", [1e-5, 1e-3, 5e-3, 2e-2])
