"""Interactions from their tensors, for benchmarks and tests."""

import numpy as np

from triqs_nqs.operators import Operator, c, c_dag


def two_body(tensor, modes):
    """½ Σ U_ijkl c†_i c†_j c_l c_k, where `modes` holds the (block, index) of each spin-orbital."""
    terms = (
        tensor[i, j, k, m].item() / 2 * c_dag(*modes[i]) * c_dag(*modes[j]) * c(*modes[m]) * c(*modes[k])
        for i, j, k, m in np.argwhere(np.abs(tensor) > 1e-14 * np.abs(tensor).max())
    )
    return sum(terms, Operator())


def with_spin(tensor):
    """From orbitals to spin-orbitals: all with spin up, then all with spin down."""
    return np.kron(np.einsum("ik,jl->ijkl", np.eye(2), np.eye(2)), tensor)


def kanamori_tensor(size, u, j):
    one = np.eye(size)
    direct, exchange, pair = (np.einsum(f"{s}->ijkl", one, one) for s in ("ik,jl", "il,jk", "ij,kl"))
    return (u - 2 * j) * direct + j * (exchange + pair)


def slater_tensor(integrals):
    """For F⁰, F², … of a p or d shell in cubic harmonics; d is ordered xy, yz, xz, z², x² − y².

    U_ijkl = Σ_k F^k ∫∫ φ_i φ_k (r) P_k(r · r′) φ_j φ_l (r′), by a quadrature that is exact for these.
    """
    heights, weights = np.polynomial.legendre.leggauss(6)
    angles = np.arange(12) * np.pi / 6
    radii = np.sqrt(1 - heights**2)
    x, y, z = np.kron(radii, np.cos(angles)), np.kron(radii, np.sin(angles)), heights.repeat(12)
    points = np.array([x, y, z])
    shell = points if len(integrals) == 2 else np.array([x * y, y * z, x * z, 3 * z**2 - 1, x**2 - y**2])
    shell = shell * np.sqrt(weights.repeat(12))
    shell /= np.linalg.norm(shell, axis=1)[:, None]
    kernel = np.polynomial.legendre.legval(points.T @ points, np.kron(integrals, [1, 0]))
    products = shell[:, None] * shell
    return np.einsum("ikp,pq,jlq->ijkl", products, kernel, products, optimize=True)
