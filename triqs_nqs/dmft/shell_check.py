"""Signs that a Wannier Hamiltonian is not what the command takes it for: one spinless shell on one atom.

A `_hr.dat` has neither positions nor spins, so both are inferred from the hoppings.
"""

from collections.abc import Iterator

import numpy as np

from .hoppings import Hoppings

# Of an orbital's hopping weight Σ|H|²: the least that a pair needs to count as bonded. Below it lies noise.
_BONDED = 0.02
# In lattice vectors. Neighbours in one cell are 1/3 or 1/2 apart; distortions move one atom's orbitals less.
_APART = 0.15
# The rest are fractions of the half-bandwidth.
_SAME_ENERGY = 0.05  # of the levels of equivalent atoms
_LIGAND_SPLITTING = 0.15  # the mean over bonds; between equal atoms the strong bonds join equal orbitals
_KRAMERS_SPLITTING = 5e-3  # Wannierisation breaks time reversal by about 1 meV
_SPIN_ORBIT = 0.02  # above the imaginary parts that Wannierisation leaves, below the coupling in 3d ions
_COMPLEX_LOOP = 1e-3  # of its cube, for the imaginary part of a product of three hoppings
_STRONGEST = 12  # hoppings, which is all nearest neighbours of any lattice
_FULL_SHELLS = (5, 7)  # d and f shells, whose crystal field may exceed their bandwidth


def signs_against_one_shell(hoppings: Hoppings) -> Iterator[str]:
    """Yield a phrase for each thing, other than one spinless shell, that the file seems to hold, and why."""
    half_bandwidth = 2 * float(np.sqrt(np.trace(hoppings.weight).real / len(hoppings.levels)))
    if len(hoppings.levels) % 2 == 0:
        if _has_kramers_pairs(hoppings, half_bandwidth):
            yield "spinor orbitals, since its bands come in Kramers pairs"
        elif _is_complex_in_every_basis(hoppings, half_bandwidth):
            yield "spinor orbitals, since no choice of basis makes its hoppings real"
        elif _has_imaginary_levels(hoppings, half_bandwidth):
            yield "spinor orbitals, since its levels have imaginary elements, as from spin-orbit coupling"
    yield from _signs_of_other_sites(hoppings, half_bandwidth)


def _has_kramers_pairs(hoppings: Hoppings, half_bandwidth: float) -> bool:
    """Return whether all bands are twofold wherever k ≡ −k, as time reversal with spin requires."""
    bands = np.linalg.eigvalsh(hoppings.on_mesh(2))
    splittings = np.abs(bands[..., 1::2] - bands[..., ::2])
    return bool(splittings.mean() < _KRAMERS_SPLITTING * half_bandwidth)


def _is_complex_in_every_basis(hoppings: Hoppings, half_bandwidth: float) -> bool:
    """Return whether some tr(H_R H_R′ H_R″) is complex.

    These traces are the same in every basis, and real if time reversal holds without spin.
    """
    order = np.argsort(-np.linalg.norm(hoppings.matrices, axis=(1, 2)))
    terms = np.concatenate([[hoppings.levels], hoppings.matrices[order[:_STRONGEST]]])
    loops = np.einsum("aij,bjk,cki->abc", terms, terms, terms, optimize=True)
    return bool(np.abs(loops.imag).max() > _COMPLEX_LOOP * half_bandwidth**3)


def _has_imaginary_levels(hoppings: Hoppings, half_bandwidth: float) -> bool:
    """Return whether the levels are complex, but not the hoppings. A complex basis would affect both."""
    on_site = np.abs(hoppings.levels.imag).max(initial=0)
    between_cells = np.abs(hoppings.matrices.imag).max(initial=0)
    return bool(on_site > max(_SPIN_ORBIT * half_bandwidth, 4 * between_cells))


def _signs_of_other_sites(hoppings: Hoppings, half_bandwidth: float) -> Iterator[str]:
    """Yield a phrase if the orbitals seem to sit on several atoms, or to include those of ligands.

    The hoppings from m to n centre on the distance of their sites, Σ_R R |H_mn(R)|² / Σ_R |H_mn(R)|², which
    vanishes for two orbitals of one atom.
    """
    levels = hoppings.levels.diagonal().real
    squares = np.abs(hoppings.matrices) ** 2
    between_cells = squares.sum(axis=0)
    weights = between_cells + np.abs(hoppings.levels - np.diag(levels)) ** 2
    totals = weights.sum(axis=1)
    bonded = weights > _BONDED * np.maximum.outer(totals, totals)
    centres = np.tensordot(hoppings.vectors.T, squares, 1) / np.where(bonded, weights, np.inf)
    apart = np.abs(centres).max(axis=0) > _APART
    splitting = np.abs(levels[:, None] - levels) / half_bandwidth
    # The layers of a bilayer have equal levels, and a strong bond within the cell only.
    is_strong = weights > squares.max() / 4
    is_within_cell = between_cells < _BONDED * weights
    apart |= bonded & is_strong & is_within_cell & (splitting < _SAME_ENERGY)
    mixes_with_distant_level = bonded & (splitting > 1)

    if apart.any():
        m, n = np.unravel_index(np.argmax(weights * apart), apart.shape)
        evidence = f"since orbitals {min(m, n) + 1} and {max(m, n) + 1} seem to sit on different sites"
        if np.average(splitting[apart], weights=weights[apart]) < _LIGAND_SPLITTING:
            yield f"several atoms, {evidence}"
        else:
            yield f"several atoms, some with ligand orbitals, {evidence}"
    elif len(levels) not in _FULL_SHELLS and mixes_with_distant_level.any():
        m, n = np.argwhere(mixes_with_distant_level)[0]
        yield f"ligand orbitals, since orbitals {m + 1} and {n + 1} mix although their levels lie far apart"
