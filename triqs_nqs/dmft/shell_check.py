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
_COMPLEX_LOOP = 1e-3  # of its cube
_STRONGEST = 12  # hoppings, which is all nearest neighbours of any lattice
_FULL_SHELLS = (5, 7)  # d and f shells, whose crystal field may exceed their bandwidth


def signs_against_one_shell(hoppings: Hoppings) -> Iterator[str]:
    """What the file looks like, each with its evidence."""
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
    """With spin, time reversal makes every band twofold wherever k ≡ −k: on the mesh of two points."""
    bands = np.linalg.eigvalsh(hoppings.on_mesh(2))
    return bool(np.abs(bands[..., 1::2] - bands[..., ::2]).mean() < _KRAMERS_SPLITTING * half_bandwidth)


def _is_complex_in_every_basis(hoppings: Hoppings, half_bandwidth: float) -> bool:
    """tr(H_R H_R′ H_R″) is the same in every basis, and real if time reversal holds without spin."""
    order = np.argsort(-np.linalg.norm(hoppings.matrices, axis=(1, 2)))
    terms = np.concatenate([[hoppings.levels], hoppings.matrices[order[:_STRONGEST]]])
    loops = np.einsum("aij,bjk,cki->abc", terms, terms, terms, optimize=True)
    return bool(np.abs(loops.imag).max() > _COMPLEX_LOOP * half_bandwidth**3)


def _has_imaginary_levels(hoppings: Hoppings, half_bandwidth: float) -> bool:
    """Unlike the hoppings between cells, which a complex basis would make complex too."""
    on_site, between_cells = (np.abs(h.imag).max(initial=0) for h in (hoppings.levels, hoppings.matrices))
    return bool(on_site > max(_SPIN_ORBIT * half_bandwidth, 4 * between_cells))


def _signs_of_other_sites(hoppings: Hoppings, half_bandwidth: float) -> Iterator[str]:
    """The hoppings from m to n centre on the distance of their sites: Σ_R R |H_mn(R)|² / Σ_R |H_mn(R)|²."""
    levels, size = hoppings.levels.diagonal().real, len(hoppings.levels)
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
    apart |= bonded & is_strong & (between_cells < _BONDED * weights) & (splitting < _SAME_ENERGY)

    if apart.any():
        m, n = np.unravel_index(np.argmax(weights * apart), apart.shape)
        evidence = f"since orbitals {min(m, n) + 1} and {max(m, n) + 1} seem to sit on different sites"
        if np.average(splitting[apart], weights=weights[apart]) < _LIGAND_SPLITTING:
            yield f"several atoms, {evidence}"
        else:
            yield f"several atoms, some with ligand orbitals, {evidence}"
    elif size not in _FULL_SHELLS and (distant := bonded & (splitting > 1)).any():
        m, n = np.argwhere(distant)[0]
        yield f"ligand orbitals, since orbitals {m + 1} and {n + 1} mix although their levels lie far apart"
