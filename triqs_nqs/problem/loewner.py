"""The levels of a small discrete bath, where data on the imaginary axis prove one."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..spectra.poles import Poles
from ..support.hermitian import conjugate_transpose, hermitian_part

_EXACT = 1e-7  # of max |Δ|: a discrete bath must fit this well
_CLEAR_OF_END = 0.9  # of the last frequency; closer to it, a divided difference loses digits


def parts_of(values: np.ndarray) -> np.ndarray:
    """The Hermitian matrices Re Δ, then Im Δ, on which a real kernel acts; real if Δ is symmetric."""
    parts = np.concatenate([hermitian_part(values), hermitian_part(-1j * values)])
    return parts.real if np.abs(parts.imag).max() <= 1e-12 * np.abs(parts).max() else parts


def coupled_blocks(coupled: np.ndarray) -> list[np.ndarray]:
    count, labels = connected_components(coupled, directed=False)
    blocks = [np.flatnonzero(labels == label) for label in range(count)]
    return [block for block in blocks if coupled[block].any()]


def discrete_bath(omega: np.ndarray, values: np.ndarray) -> Poles | None:
    """The levels in values = Δ(iω) + constant + slope × iω. None couples to two blocks."""
    baths = []
    for block in coupled_blocks(np.abs(values).max(axis=0) > 0):
        part = values[:, block][:, :, block]
        bath = _levels(omega, part) or _levels_beside_a_line(omega, part)
        if bath is None:
            return None
        baths.append(bath.transformed(np.eye(values.shape[1])[:, block]))
    return Poles.joined(baths)


def _levels_beside_a_line(omega: np.ndarray, values: np.ndarray) -> Poles | None:
    """For F = Δ + any line, with L the line that meets F at z = ±iΩ, the mesh's end:

    (F − L) / (1 + z²/Ω²) has the levels e of Δ, with their residues divided by 1 + e²/Ω².
    """
    end, inner = omega[-1], omega < _CLEAR_OF_END * omega[-1]
    if not inner.any():
        return None
    x = omega[inner, None, None] / end
    line = hermitian_part(values[-1]) + 1j * x * hermitian_part(-1j * values[-1])
    reduced = (values[inner] - line) / (1 - x**2)
    bath = _levels(omega[inner], reduced) if reduced.any() else None
    return bath and Poles(bath.energies, bath.vectors * np.hypot(1, bath.energies / end))


def _levels(omega: np.ndarray, values: np.ndarray) -> Poles | None:
    """The Loewner method: the Pick matrix is the Gram matrix of v_k / (iω − e_k), of rank one per level."""
    chosen = np.unique(np.searchsorted(omega, np.geomspace(omega[0], omega[-1], 32)).clip(max=omega.size - 1))
    w, size = omega[chosen], values.shape[1]
    factor = (1j * np.sqrt(w[:, None] / w) * (w / (w[:, None] + w)))[:, :, None, None]
    gram, hamiltonian = (
        (factor * (f[:, None] - conjugate_transpose(f))).swapaxes(1, 2).reshape(w.size * size, -1)
        for f in (values[chosen], 1j * w[:, None, None] * values[chosen])
    )
    norms, states = np.linalg.eigh(gram)
    norms, states = norms[::-1].clip(1e-15 * np.abs(norms).max()), states[:, ::-1]
    # The eigenvalues of a continuum also reach rounding, but gradually. Only a cliff proves a rank.
    for rank in 1 + np.flatnonzero(norms[:-1] > 1e4 * norms[1:])[::-1]:
        basis = states[:, :rank] / np.sqrt(norms[:rank])
        levels, modes = np.linalg.eigh(conjugate_transpose(basis) @ hamiltonian @ basis)
        shapes = np.sqrt(w[:, None]) / (1j * w[:, None] - levels)
        columns = (basis * norms[:rank] @ modes).reshape(w.size, size, rank)
        vectors = np.einsum("wk,wik->ik", shapes.conj(), columns) / np.sum(np.abs(shapes) ** 2, axis=0)
        # Degenerate levels share a residue, whose eigenvectors are real if Δ is symmetric.
        starts = np.flatnonzero(np.diff(levels, prepend=-np.inf) > 1e-8 * np.hypot(levels, omega[0]))
        residues = np.add.reduceat(Poles(levels, vectors).residues, starts)
        weights, axes = np.linalg.eigh(residues if np.iscomplexobj(parts_of(values)) else residues.real)
        level, axis = np.nonzero(np.arange(size)[::-1] < np.diff(starts, append=rank)[:, None])
        bath = Poles(levels[starts][level], axes[level, :, axis].T * np.sqrt(weights[level, axis].clip(0)))
        if np.abs(bath(1j * omega) - values).max() < _EXACT * np.abs(values).max():
            return bath
    return None
