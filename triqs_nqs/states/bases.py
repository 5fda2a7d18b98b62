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

# Both are for each degenerate state.
_CARRIED_OVER = 16  # the heaviest configurations, which seed the state in the new orbitals
_FEWEST_IN_CHAINS = 300  # configurations: a state that is short in natural orbitals is not short in chains


def in_wilson_chains(model: Model, pilot: State) -> State:
    """Return a pilot of the same sector and at least the same size, with the baths as Wilson chains.

    It is only a starting point, since an accurate state of a long chain needs far more configurations.
    """
    rotations = [chain_basis(np.diag(bath.energies), bath.vectors.conj().T) for bath in model.baths]
    h = hamiltonian_of(model, rotations)
    seeds = likely_configurations(pilot, rotations)
    subspace = diagonalise(h, seeds, rotated_amplitudes(pilot, rotations, seeds))
    chain_state = replace(State.of(pilot.occupations, rotations, h, subspace), in_chains=True)
    return chain_state.grown(max(len(pilot.configurations), _FEWEST_IN_CHAINS * pilot.multiplicity))


def likely_configurations(state: State, rotations: Sequence[np.ndarray]) -> np.ndarray:
    """Return configurations of the bath orbitals `rotations` in which the state has much weight.

    The overlap of two Slater determinants is a minor of the overlap matrix of their orbitals. For each heavy
    configuration of the state, QR with pivoting picks new orbitals for which that minor is large.
    """
    layout = state.hamiltonian.layout
    by_weight = np.argsort(-np.abs(state.amplitudes).max(axis=1), kind="stable")
    heaviest = by_weight[: _CARRIED_OVER * state.multiplicity]
    old_fillings = unpack(state.configurations[heaviest], layout.mode_count)
    new_fillings = np.zeros_like(old_fillings)
    for modes, overlap in zip(layout.channels, _overlaps(state, rotations), strict=True):
        for row, filled in enumerate(old_fillings[:, modes]):
            if filled.any():
                _, pivots = linalg.qr(overlap[:, filled].T, mode="r", pivoting=True)
                new_fillings[row, modes[pivots[: filled.sum()]]] = True
    configurations, _ = distinct(pack(new_fillings))
    return configurations


def rotated_amplitudes(
    state: State, rotations: Sequence[np.ndarray], configurations: np.ndarray
) -> np.ndarray:
    """Return the state's amplitudes on a few configurations s of the bath orbitals `rotations`.

    They are Σ_t <s|t> ψ_t, where <s|t> is a product of one determinant for each channel.
    """
    layout = state.hamiltonian.layout
    products = np.ones((len(configurations), len(state.configurations)))
    for modes, overlap in zip(layout.channels, _overlaps(state, rotations), strict=True):
        mask = mask_of(modes, layout.mode_count)
        new_patterns, rows = distinct(configurations & mask)
        old_patterns, columns = distinct(state.configurations & mask)
        new_fillings = unpack(new_patterns, layout.mode_count)[:, modes]
        old_fillings = unpack(old_patterns, layout.mode_count)[:, modes]
        products = products * _minors(overlap, new_fillings, old_fillings)[np.ix_(rows, columns)]
    return np.asarray(products @ state.amplitudes)


def _minors(overlap: np.ndarray, new_fillings: np.ndarray, old_fillings: np.ndarray) -> np.ndarray:
    """Return det overlap[new, old] for each pair of fillings of a channel, or 0 if their charges differ."""
    minors = np.zeros((len(new_fillings), len(old_fillings)), overlap.dtype)
    for row, filled in enumerate(new_fillings):
        electrons = filled.sum()
        same_charge = old_fillings.sum(axis=1) == electrons
        _, filled_modes = np.nonzero(old_fillings[same_charge])
        old_orbitals = filled_modes.reshape(same_charge.sum(), electrons)
        minors[row, same_charge] = np.linalg.det(overlap[filled].T[old_orbitals])
    return minors


def rotated_density(state: State, rotations: Sequence[np.ndarray]) -> np.ndarray:
    """Return the state's one-body density <c†_j c_i> of all modes, in the bath orbitals `rotations`."""
    pairs = zip(_overlaps(state, rotations), state.one_body_densities(), strict=True)
    return np.asarray(linalg.block_diag(*(u @ density @ u.conj().T for u, density in pairs)))


def _overlaps(state: State, rotations: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return the matrix <new orbital|old orbital> of each channel. The impurity orbitals stay the same."""
    channels = zip(state.hamiltonian.layout.orbitals, rotations, state.rotations, strict=True)
    return [linalg.block_diag(np.eye(len(orbitals)), new.conj().T @ old) for orbitals, new, old in channels]
