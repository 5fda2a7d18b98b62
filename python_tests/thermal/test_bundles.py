"""The compiled algebra on bundles, against NumPy on dense matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from triqs_nqs.thermal.bundles import BundleMatrix, unbundled
from triqs_nqs.thermal.krylov import filtered, lanczos
from triqs_nqs.thermal.lanes import LANES


def drawn(rng, is_complex, *shape):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)


def hermitian(rng, is_complex, size=150):
    h = drawn(rng, is_complex, size, size) * (rng.random((size, size)) < 0.05)
    return (h + h.conj().T) / 8


@pytest.mark.parametrize(("precision", "tolerance"), [(np.float32, 2e-4), (np.float64, 1e-7)])
@settings(max_examples=8)
@given(st.integers(0, 99), st.booleans(), st.booleans(), st.integers(1, 3), st.integers(1, LANES))
def test_lanczos_gives_the_resolvent(precision, tolerance, seed, complex_h, complex_start, slots, lanes):
    rng = np.random.default_rng(seed)
    h = hermitian(rng, complex_h)
    start = drawn(rng, complex_start, len(h), slots, lanes) / 10
    start[:, -1, 0] = start[:, 0, 0]  # dependent sources, as d†ψ and f†ψ can be
    start[:, 0, -1] = 0
    energies, amplitudes = lanczos(BundleMatrix.of(sparse.csr_array(h), precision), start, 24)
    z = 0.3 + 1j
    exact = np.einsum("ral,rs,sbl->lab", start.conj(), np.linalg.inv(z * np.eye(len(h)) - h), start)
    found = np.einsum("lpa,lp,lpb->lab", amplitudes.conj(), 1 / (z - energies), amplitudes)
    np.testing.assert_allclose(found, exact, atol=tolerance)


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_filter_is_that_function_of_h(is_complex):
    rng = np.random.default_rng(0)
    h = hermitian(rng, is_complex)
    matrix = BundleMatrix.of(sparse.csr_array(h), np.float32)
    start = drawn(rng, is_complex, len(h), 1, LANES)
    energies, states = np.linalg.eigh(h)

    def filters(x):
        return np.exp(-((x - np.array([[-1.0], [0.2]])) ** 2) / 0.01)

    bundles = filtered(
        matrix, matrix.bundled(start), (energies[0] - 0.1, energies[-1] + 0.1), filters, 400, 1e-6
    )
    for bundle, values in zip(bundles, filters(energies), strict=True):
        exact = states * values @ states.conj().T @ start[:, 0]
        np.testing.assert_allclose(unbundled(bundle)[:, 0], exact, atol=1e-4)


@pytest.mark.parametrize("size", [1e-25, 1e-45, 1e25])
def test_a_source_whose_square_is_beyond_single_precision(size):
    """The imaginary part of a real source that was rotated twice can be that small."""
    rng = np.random.default_rng(0)
    h = hermitian(rng, False)
    start = drawn(rng, False, len(h), 2, LANES) * np.array([[1], [size]])
    _, amplitudes = lanczos(BundleMatrix.of(sparse.csr_array(h), np.float32), start, 10)
    np.testing.assert_allclose(np.sum(amplitudes**2, axis=1).T, np.sum(start**2, axis=0), rtol=1e-4)
