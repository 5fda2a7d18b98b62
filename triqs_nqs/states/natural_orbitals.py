"""Natural orbitals of the bath: the basis in which the ground state needs the fewest configurations.

Impurity orbitals are never rotated, so the interaction stays local. Matrices here are those of one
channel, impurity first; `local` is the number of impurity orbitals.
"""

import numpy as np
from scipy import linalg, optimize, special

from ..bath.chain import chain_basis
from ..spectra.self_energy import SelfEnergy

# Occupations this close to 0 or 1 say nothing about the orbital.
_UNRESOLVED = 1e-10
# A target density is kept this far from 0 and 1, since a full or empty orbital needs an infinite shift.
_DENSITY_MARGIN = 1e-4
# In electrons: fillings whose charge is this close to that of the best match belong to the same sector.
_SAME_CHARGE = 0.2


def in_bath_orbitals(matrix: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    """Return U† M U for a channel's matrix M, where U is 1 on the impurity and `rotation` on the bath."""
    local = len(matrix) - len(rotation)
    unitary = np.eye(len(matrix), dtype=rotation.dtype)
    unitary[local:, local:] = rotation
    return unitary.conj().T @ matrix @ unitary


def natural_rotation(one_body: np.ndarray, density: np.ndarray, local: int, electrons: int) -> np.ndarray:
    """Return the eigenvectors of the bath's block of `density` as columns, fullest first.

    The density does not fix the basis among the full orbitals, or among the empty ones. They become a valence
    and a conduction chain (Lu, Höppner, Gunnarsson and Haverkort, PRB 90, 085102), which both start next to
    the partly filled orbitals. `electrons` is the number in the whole channel.
    """
    occupations, orbitals = np.linalg.eigh(density[local:, local:])
    occupations = occupations[::-1]
    orbitals = orbitals[:, ::-1].astype(np.result_type(one_body, density))
    h = in_bath_orbitals(one_body, orbitals)

    full = occupations > 1 - _UNRESOLVED
    if full.any():
        valence_chain = orbitals[:, full] @ _chain_among(h, full, local)
        orbitals[:, full] = valence_chain[:, ::-1]
    empty = occupations < _UNRESOLVED
    if empty.any():
        orbitals[:, empty] = orbitals[:, empty] @ _chain_among(h, empty, local)
    return orbitals * _phases(in_bath_orbitals(one_body, orbitals), local, electrons)


def _chain_among(h: np.ndarray, chosen: np.ndarray, local: int) -> np.ndarray:
    """Rotate the `chosen` bath orbitals to a chain whose first site couples most to all other orbitals."""
    inside = np.concatenate([np.zeros(local, bool), chosen])
    directions, _, _ = np.linalg.svd(h[inside][:, ~inside], full_matrices=False)
    return chain_basis(h[inside][:, inside], directions[:, :local])


def _phases(h: np.ndarray, local: int, electrons: int) -> np.ndarray:
    """Return a phase for each bath orbital, such that similar baths give similar amplitudes.

    A state then carries over from one bath to the next. Going outwards from the Fermi edge, each orbital's
    hopping to its inner neighbour is made positive. Near the edge, that neighbour is an impurity orbital.
    """
    bath_size = len(h) - local
    fermi_edge = min(max(electrons - 1, 0), bath_size - 1)
    phases = np.ones(len(h), h.dtype)
    for orbital in sorted(range(bath_size), key=lambda k: abs(k - fermi_edge)):
        mode = local + orbital
        if abs(orbital - fermi_edge) <= local:
            inner = np.argmax(np.abs(h[mode, :local]))
        else:
            inner = mode - np.sign(orbital - fermi_edge)
        hopping = h[mode, inner] * phases[inner]
        if hopping != 0:
            phases[mode] = hopping / abs(hopping)
    return phases[local:] * (-1) ** electrons  # a hop from the impurity crosses the full orbitals


def matched_mean_field(one_body: np.ndarray, target: np.ndarray, temperature: float) -> np.ndarray:
    """Return `one_body` with the impurity levels ε that give the density `target` without interaction.

    They minimise the convex function tr(ε target) + T Σ_k ln(1 + exp(−e_k / T)), where e_k are the
    eigenvalues of the whole matrix. Its gradient is the target minus the impurity's density.

    By Friedel's sum rule such a model has nearly the right phase shift, and with it the right orbitals
    at low energies, where selected CI is slow to find them. Hartree–Fock does not.
    """
    local = len(target)
    is_complex = np.iscomplexobj(one_body) or np.iscomplexobj(target)
    target = (1 - 2 * _DENSITY_MARGIN) * target + _DENSITY_MARGIN * np.eye(local)
    unit = max(np.abs(one_body[:local, local:]).max(initial=0), temperature)

    def with_levels(parameters: np.ndarray) -> np.ndarray:
        """The symmetric part of the real parameters gives Re ε, and the antisymmetric part Im ε."""
        square = parameters.reshape(local, local)
        imaginary_part = 1j * (square - square.T) if is_complex else 0
        h = one_body.astype(complex if is_complex else float)
        h[:local, :local] = unit * (square + square.T + imaginary_part) / 2
        return h

    def value_and_gradient(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        h = with_levels(parameters)
        energies, orbitals = np.linalg.eigh(h)
        fermi_function = special.expit(-energies / temperature)
        density = (orbitals[:local] * fermi_function) @ orbitals[:local].conj().T
        grand_potential = -temperature * np.logaddexp(0, -energies / temperature).sum()
        value = np.vdot(h[:local, :local], target).real - grand_potential
        gradient = target - density
        return value / unit, (gradient.real + gradient.imag).ravel()

    minimum = optimize.minimize(value_and_gradient, np.zeros(local**2), jac=True, method="BFGS")
    return with_levels(minimum.x)


def density_from_self_energy(one_body: np.ndarray, sigma: SelfEnergy, electrons: int) -> np.ndarray:
    """Return the one-body density of a whole channel that holds about `electrons`, from Σ alone.

    With Σ(z) = Σ_H + Σ_p v_p v_p† / (z − ε_p), each pole acts as one more bath level, at ε_p and with the
    coupling v_p. This enlarged model is free and has the same G, so filling its levels gives the density.
    """
    size = len(one_body)
    local = len(sigma.static)
    h = linalg.block_diag(one_body, np.diag(sigma.poles.energies))
    h = h.astype(np.result_type(h, sigma.static, sigma.poles.vectors))
    h[:local, :local] += sigma.static
    h[size:, :local] = sigma.poles.vectors.conj().T  # eigh reads only the lower triangle
    orbitals = np.linalg.eigh(h).eigenvectors[:size]

    # Levels near zero may be on the wrong side, so the number to fill is chosen by the charge. Of the numbers
    # that give the right one, the nearest to the electrons plus the poles of Σ below zero is taken.
    charge_by_count = np.cumsum(np.append(0, np.sum(np.abs(orbitals) ** 2, axis=0)))
    mismatch = np.abs(charge_by_count - electrons)
    allowed_counts = np.flatnonzero(mismatch <= mismatch.min() + _SAME_CHARGE)
    expected_count = electrons + np.sum(sigma.poles.energies < 0)
    count = allowed_counts[np.argmin(np.abs(allowed_counts - expected_count))]
    filled = orbitals[:, :count]
    return filled @ filled.conj().T
