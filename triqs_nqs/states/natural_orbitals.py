"""Natural orbitals of the bath: the basis in which the ground state needs the fewest configurations.

Impurity orbitals are never in_bath_orbitals, so the interaction stays local. Matrices here are those of one
channel, impurity first; `local` is the number of impurity orbitals.
"""

import numpy as np
from scipy import linalg, optimize, special

from ..bath.chain import chain_basis
from ..spectra.self_energy import SelfEnergy

# Occupations this close to 0 or 1 say nothing about the orbital.
_UNRESOLVED = 1e-10


def in_bath_orbitals(matrix: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    """A channel's matrix in the bath orbitals that are the columns of `rotation`."""
    unitary = linalg.block_diag(np.eye(len(matrix) - len(rotation)), rotation)
    return unitary.conj().T @ matrix @ unitary


def natural_rotation(one_body: np.ndarray, density: np.ndarray, local: int, electrons: int) -> np.ndarray:
    """The rotation of the bath to its natural orbitals, fullest first.

    Full and empty orbitals are left free by the density matrix. They become a valence and a conduction
    chain (Lu, Höppner, Gunnarsson and Haverkort, PRB 90, 085102), which start next to the partly filled
    ones.
    """
    occupations, orbitals = np.linalg.eigh(density[local:, local:])
    occupations, orbitals = occupations[::-1], orbitals[:, ::-1].astype(np.result_type(one_body, density))
    h = in_bath_orbitals(one_body, orbitals)
    for frozen, direction in ((occupations > 1 - _UNRESOLVED, -1), (occupations < _UNRESOLVED, 1)):
        if frozen.any():
            inside = np.concatenate([np.zeros(local, bool), frozen])
            start = np.linalg.svd(h[inside][:, ~inside], full_matrices=False)[0][:, :local]
            chain = orbitals[:, frozen] @ chain_basis(h[inside][:, inside], start)
            orbitals[:, frozen] = chain[:, ::direction]
    return orbitals * _phases(in_bath_orbitals(one_body, orbitals), local, electrons)


def _phases(h: np.ndarray, local: int, electrons: int) -> np.ndarray:
    """Phases that make similar baths give similar amplitudes, so that a state carries over between them.

    Going outwards from the impurity, each orbital's hopping to its inner neighbour is made positive.
    """
    phases = np.ones(len(h), h.dtype)
    centre = min(max(electrons - 1, 0), len(h) - local - 1)
    for k in sorted(range(len(h) - local), key=lambda k: abs(k - centre)):
        inner = local + k - np.sign(k - centre)
        if abs(k - centre) <= local:
            inner = np.argmax(np.abs(h[local + k, :local]))
        hopping = h[local + k, inner] * phases[inner]
        phases[local + k] = hopping / abs(hopping) if hopping else 1
    return phases[local:] * (-1) ** electrons  # a hop from the impurity crosses the full orbitals


def matched_mean_field(one_body: np.ndarray, target: np.ndarray, temperature: float) -> np.ndarray:
    """`one_body` with impurity levels shifted so that, without interaction, they have the density `target`.

    By Friedel's sum rule such a model has nearly the right phase shift, and with it the right orbitals
    at low energies, where selected CI is slow to find them. Hartree–Fock does not.
    """
    local = len(target)
    is_complex = np.iscomplexobj(one_body) or np.iscomplexobj(target)
    target = (1 - 2e-4) * target + 1e-4 * np.eye(local)  # a full or empty orbital needs an infinite shift
    unit = max(np.abs(one_body[:local, local:]).max(initial=0), temperature)

    def shifted(x: np.ndarray) -> np.ndarray:
        square = x.reshape(local, local)
        h = one_body.astype(complex if is_complex else float)
        h[:local, :local] = unit * (square + square.T + (1j * (square - square.T) if is_complex else 0)) / 2
        return h

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        h = shifted(x)
        levels, orbitals = np.linalg.eigh(h)
        excess = (
            target - (orbitals[:local] * special.expit(-levels / temperature)) @ orbitals[:local].conj().T
        )
        value = (
            np.vdot(h[:local, :local], target).real
            + temperature * np.logaddexp(0, -levels / temperature).sum()
        )
        return value / unit, (excess.real + excess.imag).ravel()

    return shifted(optimize.minimize(objective, np.zeros(local**2), jac=True, method="BFGS").x)


def density_from_self_energy(one_body: np.ndarray, sigma: SelfEnergy, electrons: int) -> np.ndarray:
    """The density matrix of the whole channel, from Σ alone.

    The bath does not interact, so each pole of Σ acts as one more bath level, and the enlarged model is free.
    """
    size, local = len(one_body), len(sigma.static)
    h = linalg.block_diag(one_body, np.diag(sigma.poles.energies))
    h = h.astype(np.result_type(h, sigma.static, sigma.poles.vectors))
    h[:local, :local] += sigma.static
    h[size:, :local] = sigma.poles.vectors.conj().T
    orbitals = np.linalg.eigh(h)[1][:size]
    filling = np.cumsum(np.append(0, np.sum(np.abs(orbitals) ** 2, axis=0)))
    # Fill up to zero energy, unless that is another sector: levels near zero may be on the wrong side.
    counts = np.flatnonzero(np.abs(filling - electrons) <= np.abs(filling - electrons).min() + 0.2)
    natural = electrons + np.sum(sigma.poles.energies < 0)
    filled = orbitals[:, : counts[np.argmin(np.abs(counts - natural))]]
    return filled @ filled.conj().T
