"""Σ from thousands of poles, against the formula I − F G⁻¹ F itself."""

import numpy as np
import pytest

from triqs_nqs.spectra.complement import in_complement
from triqs_nqs.spectra.poles import Poles


def awkward_poles(kind, count, rng):
    energies, sizes = rng.normal(size=count), np.ones(count)
    if kind == "repeated":
        energies = rng.choice(energies[: count // 5], count)
    if kind == "clustered":
        energies = rng.choice(energies[:50], count) + 10 ** rng.uniform(-17, -3, count)
    if kind == "logarithmic":
        energies = np.sign(energies) * 10 ** rng.uniform(-9, 1, count)
    if kind != "plain":
        sizes = 10 ** rng.uniform(-18, 0, count) * (rng.random(count) < 0.9)
    return energies, sizes


@pytest.mark.parametrize("kind", ["plain", "faint", "repeated", "clustered", "logarithmic"])
@pytest.mark.parametrize(
    ("orbitals", "is_complex", "count"), [(1, False, 900), (3, True, 1000), (2, True, 200)]
)
def test_the_poles_are_those_of_the_formula(kind, orbitals, is_complex, count):
    rng = np.random.default_rng(count)
    energies, sizes = awkward_poles(kind, count, rng)
    real, imaginary = rng.normal(size=(2, 2 * orbitals, count))
    d, f = np.split(real + 1j * imaginary if is_complex else real, 2)
    d = np.linalg.qr((d * sizes).T)[0].T
    found = Poles(*in_complement(energies, d, f))
    z = np.array([1e-3j, 0.3 + 0.01j, -2 + 0.1j, 5j])
    both = Poles(energies, np.vstack([d, f]))(z)
    first, second = slice(orbitals), slice(orbitals, None)
    expected = both[:, second, second] - both[:, second, first] @ np.linalg.solve(
        both[:, first, first], both[:, first, second]
    )
    assert found.energies.size == count - orbitals and np.all(np.diff(found.energies) >= 0)
    assert found(z) == pytest.approx(expected, abs=1e-10 * np.abs(expected).max())
    assert found.vectors.dtype == f.dtype
