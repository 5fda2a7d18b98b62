"""The levels of a small discrete bath, from noise-free data on the imaginary axis, by the Loewner method.

For Δ(z) = Σ_k v_k v_k† / (z − e_k), let X have the elements X_(ai),k = √ω_a v_ik / (iω_a − e_k), for the
frequency a and the orbital i. The divided differences of Δ give X X†, and those of z Δ give X diag(e) X†.
So the rank of the first is the number of levels, and the levels solve their generalised eigenproblem.
"""

import numpy as np

from ..spectra.poles import Poles
from ..support.hermitian import conjugate_transpose, hermitian_part
from .matrix_structure import coupled_blocks, real_and_imaginary_parts

# A discrete bath is accepted only if it reproduces all data to this fraction of max |Δ|.
_EXACT = 1e-7
# The matrices are built from this many frequencies at most, spread logarithmically over the mesh.
_FREQUENCIES = 32
# Eigenvalues of X X† below this fraction of the largest are rounding error.
_ROUNDING = 1e-15
# Those of a continuum also reach rounding, but gradually. Only a drop by this factor marks a rank.
_CLIFF = 1e4
# Levels are degenerate if they differ by less than this fraction of their distance from the first iω_n.
_DEGENERATE = 1e-8
# Above this fraction of the last frequency, a divided difference with that frequency loses digits.
_CLEAR_OF_END = 0.9


def discrete_bath(omega: np.ndarray, values: np.ndarray) -> Poles | None:
    """Return the levels of Δ in `values` = Δ(iω) + constant + slope × iω, or None if no few levels fit.

    `omega` is positive and rising. Each block of Δ is treated alone, so that no level couples to two.
    """
    identity = np.eye(values.shape[1])
    baths = []
    for block in coupled_blocks(np.abs(values).max(axis=0) > 0):
        block_values = values[:, block][:, :, block]
        bath = _levels(omega, block_values)
        if bath is None:
            bath = _levels_beside_a_line(omega, block_values)
        if bath is None:
            return None
        baths.append(bath.transformed(identity[:, block]))
    return Poles.joined(baths)


def _levels_beside_a_line(omega: np.ndarray, values: np.ndarray) -> Poles | None:
    """Return the levels of Δ from the `values` of F(z) = Δ(z) + an unknown line, or None.

    Let Ω be the last frequency, and L the line that meets F at z = ±iΩ. Then (F − L) / (1 + z²/Ω²) is free
    of the line. It has the levels e of Δ, with their residues divided by 1 + e²/Ω².
    """
    last = omega[-1]
    inner = omega < _CLEAR_OF_END * last
    if not inner.any():
        return None
    x = omega[inner, None, None] / last
    line = hermitian_part(values[-1]) + 1j * x * hermitian_part(-1j * values[-1])
    reduced = (values[inner] - line) / (1 - x**2)
    if not reduced.any():
        return None
    bath = _levels(omega[inner], reduced)
    if bath is None:
        return None
    return Poles(bath.energies, bath.vectors * np.hypot(1, bath.energies / last))


def _levels(omega: np.ndarray, values: np.ndarray) -> Poles | None:
    """Return a bath that reproduces `values` = Δ(iω), or None. The largest plausible rank goes first."""
    targets = np.geomspace(omega[0], omega[-1], _FREQUENCIES)
    chosen = np.unique(np.searchsorted(omega, targets).clip(max=omega.size - 1))
    nodes = omega[chosen]
    gram = _loewner_matrix(nodes, values[chosen])
    hamiltonian = _loewner_matrix(nodes, 1j * nodes[:, None, None] * values[chosen])

    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    norms = eigenvalues[::-1].clip(_ROUNDING * np.abs(eigenvalues).max())
    states = eigenvectors[:, ::-1]
    ranks = 1 + np.flatnonzero(norms[:-1] > _CLIFF * norms[1:])
    for rank in ranks[::-1]:
        levels = _levels_in_subspace(nodes, hamiltonian, states[:, :rank], norms[:rank])
        is_symmetric = np.isrealobj(real_and_imaginary_parts(values))
        bath = _with_degenerate_levels_aligned(levels, omega[0], is_symmetric)
        if np.abs(bath(1j * omega) - values).max() < _EXACT * np.abs(values).max():
            return bath
    return None


def _loewner_matrix(nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return i √(ω_a ω_b) (F_a − F_b†) / (ω_a + ω_b) for F_a = F(iω_a), as one matrix of blocks (a, b)."""
    factors = 1j * np.sqrt(nodes[:, None] / nodes) * (nodes / (nodes[:, None] + nodes))
    differences = values[:, None] - conjugate_transpose(values)
    blocks = factors[:, :, None, None] * differences
    return blocks.swapaxes(1, 2).reshape(nodes.size * values.shape[1], -1)


def _levels_in_subspace(
    nodes: np.ndarray, hamiltonian: np.ndarray, states: np.ndarray, norms: np.ndarray
) -> Poles:
    """Solve the generalised eigenproblem on the eigenvectors `states` of X X†, with the eigenvalues `norms`.

    Its solutions give the columns of X, to which the couplings v_k are fitted by least squares.
    """
    basis = states / np.sqrt(norms)
    energies, solutions = np.linalg.eigh(conjugate_transpose(basis) @ hamiltonian @ basis)
    columns = (basis * norms @ solutions).reshape(nodes.size, -1, energies.size)
    shapes = np.sqrt(nodes[:, None]) / (1j * nodes[:, None] - energies)
    couplings = np.einsum("wk,wik->ik", shapes.conj(), columns) / np.sum(np.abs(shapes) ** 2, axis=0)
    return Poles(energies, couplings)


def _with_degenerate_levels_aligned(levels: Poles, first_frequency: float, is_symmetric: bool) -> Poles:
    """Couple each set of degenerate levels along the eigenvectors of its summed residue.

    That removes the arbitrary phases and mixing, and makes the couplings real if Δ is symmetric.
    """
    energies = levels.energies
    spacings = np.diff(energies, prepend=-np.inf)
    starts = np.flatnonzero(spacings > _DEGENERATE * np.hypot(energies, first_frequency))
    multiplicities = np.diff(starts, append=energies.size)
    residues = np.add.reduceat(levels.residues, starts)
    weights, eigenvectors = np.linalg.eigh(residues.real if is_symmetric else residues)
    # A set of m levels keeps its m largest eigenvalues, which come last.
    places_from_last = np.arange(levels.size)[::-1]
    level, direction = np.nonzero(places_from_last < multiplicities[:, None])
    couplings = eigenvectors[level, :, direction].T * np.sqrt(weights[level, direction].clip(0))
    return Poles(energies[starts][level], couplings)
