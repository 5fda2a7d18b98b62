"""Models and checks that several test files use."""

import itertools

import numpy as np
from exact_reference import Exact
from scipy.integrate import trapezoid

from triqs_nqs import Hybridization, Problem
from triqs_nqs.operators import Operator, c, c_dag, n
from triqs_nqs.spectra.continuum import Continuum

DOUBLE = n("up", 0) * n("down", 0)


def anderson(u, level, delta, field=0.0):
    return Problem(
        u * DOUBLE, {"up": [[level - field]], "down": [[level + field]]}, {"up": delta, "down": delta}
    )


def two_bands(centre):
    """The bath of an insulator: a semicircle of half-width 1 at each of ±centre."""
    band = Hybridization.semicircle(1, 0.35).spectrum
    mesh = np.concatenate([band.mesh - centre, band.mesh + centre])
    return Hybridization(Continuum(mesh, np.concatenate([band.density, band.density])))


def kanamori(u, j, up, down):
    """`up` and `down` hold the (block, index) of each orbital."""
    h = sum((u * n(*a) * n(*b) for a, b in zip(up, down, strict=True)), Operator())
    for a, b in itertools.permutations(range(len(up)), 2):
        h += (u - 2 * j) * n(*up[a]) * n(*down[b])
        h += (u - 3 * j) / 2 * (n(*up[a]) * n(*up[b]) + n(*down[a]) * n(*down[b]))
        h += j * c_dag(*up[a]) * c_dag(*down[b]) * c(*down[a]) * c(*up[b])
        h += j * c_dag(*up[a]) * c_dag(*down[a]) * c(*down[b]) * c(*up[b])
    return h


def with_exact_solution(h_int, h_loc0, baths):
    delta = {block: Hybridization.from_poles(*bath) for block, bath in baths.items()}
    return Problem(h_int, h_loc0, delta), Exact(h_int, h_loc0, baths)


def spectrum(result, block="up"):
    return -np.trace(result.g[block], axis1=1, axis2=2).imag / np.pi


def assert_matches_exact(result, exact, unit=1.0):
    imaginary = 1j * unit * np.geomspace(0.1, 30, 12)
    shifted = unit * (np.linspace(-5, 5, 81) + 0.2j)
    within("energy", (result.energy - exact.energy) / unit, 1e-6)
    for name, z, tolerance in (("G(iω)", imaginary, 1e-3), ("G(ω + 0.2i)", shifted, 0.02)):
        ours, theirs = result.g_at(z), exact.g_at(z)
        for block in theirs:
            within(name, np.abs(ours[block] - theirs[block]).max() / np.abs(theirs[block]).max(), tolerance)
    for block in exact.density:
        np.testing.assert_allclose(result.density[block], exact.density[block], atol=1e-4)


def assert_physical(result):
    assert result.converged
    assert_causal_and_normalised(result)


def assert_causal_and_normalised(result):
    """On a mesh that the solver chose."""
    for block, g in result.g.items():
        for function in (g, result.sigma[block]):
            absorptive = np.linalg.eigvalsh(1j * (function - function.conj().transpose(0, 2, 1)))
            assert absorptive.min() >= -1e-12 * np.abs(function).max()
        assert abs(trapezoid(spectrum(result, block), result.omega) / g.shape[1] - 1) < 1e-3


def assert_anderson_moments(result, u):
    """Σ = U n + U² n (1 − n) / z + …, with n of the other spin."""
    z = 1e4j * max(abs(u), 1)
    for block, other in (("up", "down"), ("down", "up")):
        density = result.density[other][0, 0]
        sigma = result.sigma_at([z])[block][0, 0, 0]
        assert abs(sigma.real - u * density) < 1e-4 * abs(u) + 1e-12
        assert abs(-sigma.imag * z.imag - u**2 * density * (1 - density)) < 1e-4 * u**2 + 1e-12


def within(name, error, bound):
    """Asserts a bound, and prints the figure for `pytest -rP`."""
    print(f"{name}: {error:+.2e} (bound {bound:g})")
    assert abs(error) <= bound, name
