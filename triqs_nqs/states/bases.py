"""The Wilson-chain basis, and carrying a state from one basis of the bath to another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from ..bath.chain import chain_basis
from ..bath.model import Model
from ..fock.configurations import distinct, mask_of, pack, unpack
from ..fock.selected_ci import diagonalise
from .state import State, hamiltonian_of

_PROBES = 16


def in_wilson_chains(model: Model, pilot: State) -> State:
    """A pilot of the same sector and size. A long chain needs far more configurations than it has."""
    rotations = [chain_basis(np.diag(bath.energies), bath.vectors.conj().T) for bath in model.baths]
    h, seeds = hamiltonian_of(model, rotations), likely_configurations(pilot, rotations)
    subspace = diagonalise(h, seeds, rotated_amplitudes(pilot, rotations, seeds))
    size = max(len(pilot.configurations), 300 * pilot.multiplicity)
    return replace(State.of(pilot.occupations, rotations, h, subspace), in_chains=True).grown(size)


def likely_configurations(state: State, rotations: Sequence[np.ndarray]) -> np.ndarray:
    """For each heavy determinant of the state, a configuration of other orbitals with a large overlap."""
    layout = state.hamiltonian.layout
    heaviest = np.argsort(-np.abs(state.amplitudes).max(axis=1), kind="stable")[
        : _PROBES * state.multiplicity
    ]
    filled = unpack(state.configurations[heaviest], layout.modes)
    chosen = np.zeros_like(filled)
    for modes, overlap in zip(layout.channels, _overlaps(state, rotations), strict=True):
        for old, new in zip(filled[:, modes], chosen, strict=True):
            if old.any():
                new[modes[linalg.qr(overlap[:, old].T, mode="r", pivoting=True)[1][: old.sum()]]] = True
    return distinct(pack(chosen))[0]


def rotated_amplitudes(
    state: State, rotations: Sequence[np.ndarray], configurations: np.ndarray
) -> np.ndarray:
    """The state's amplitudes on a few configurations of other orbitals."""
    layout = state.hamiltonian.layout
    products = np.ones((len(configurations), len(state.configurations)))
    for modes, overlap in zip(layout.channels, _overlaps(state, rotations), strict=True):
        mask = mask_of(modes, layout.modes)
        (new, rows), (old, columns) = distinct(configurations & mask), distinct(state.configurations & mask)
        new, old = (unpack(patterns, layout.modes)[:, modes] for patterns in (new, old))
        minors = np.zeros((len(new), len(old)), overlap.dtype)
        for row, pattern in zip(minors, new, strict=True):
            alike = old.sum(axis=1) == pattern.sum()
            orbitals = np.nonzero(old[alike])[1].reshape(alike.sum(), pattern.sum())
            row[alike] = np.linalg.det(overlap[pattern].T[orbitals])
        products = products * minors[np.ix_(rows, columns)]
    return np.asarray(products @ state.amplitudes)


def rotated_density(state: State, rotations: Sequence[np.ndarray]) -> np.ndarray:
    """The one-body density of all modes, in other orbitals."""
    pairs = zip(_overlaps(state, rotations), state.one_body_densities(), strict=True)
    return np.asarray(linalg.block_diag(*(u @ density @ u.conj().T for u, density in pairs)))


def _overlaps(state: State, rotations: Sequence[np.ndarray]) -> list[np.ndarray]:
    """For each channel, <new orbital|old orbital>."""
    return [
        linalg.block_diag(np.eye(len(own)), new.conj().T @ old)
        for own, new, old in zip(state.hamiltonian.layout.orbitals, rotations, state.rotations, strict=True)
    ]
