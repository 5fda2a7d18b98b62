"""From the amplitudes that a network or another source gives on some configurations, to a `State`."""

import math
from dataclasses import replace

import numpy as np

from ..fock.configurations import amplitudes_on
from ..fock.matrix import sparse_matrix
from ..fock.selected_ci import Subspace, diagonalise, enlarge, grow
from ..support.clock import Clock
from .methods import Setting
from .state import State

# A network selects well only among configurations not much lighter than those it was trained on. So it
# selects at most this many times as many.
_SELECTION_FACTOR = 2.5
# This much of the pilot is added to the eigensolver's first guess. That keeps degenerate states apart where
# the networks have learnt little.
_PILOT_ADMIXTURE = 0.1
# Normalised amplitudes whose imaginary parts are all below this are real, within single precision.
_IMAGINARY_NOISE = 1e-7


def selection_size(setting: Setting) -> int:
    """Return how many configurations a network selects for the refinement."""
    return min(setting.options.configurations, math.floor(_SELECTION_FACTOR * setting.options.training_size))


def refined_state(
    pilot: State, selected: np.ndarray, psi: np.ndarray, setting: Setting, clock: Clock, is_rough: bool
) -> State:
    """Diagonalise H on the `selected` configurations, starting from ψ, and grow the set to its size by CI.

    If the network `is_rough`, or has selected only a part, CI then selects once more.
    """
    h = pilot.hamiltonian
    size = setting.options.configurations * pilot.multiplicity
    guess = psi if h.dtype.kind == "c" else _turned_to_real_axis(psi).real
    guess = guess + _PILOT_ADMIXTURE * amplitudes_on(selected, pilot.configurations, pilot.amplitudes)
    subspace = diagonalise(h, selected, guess, pilot.useful_residual)
    state = pilot.replaced_by(grow(h, subspace, size))
    if state.is_exact:  # what the network has added in vain would take Lanczos's steps from the spectrum
        state = state.replaced_by(enlarge(h, state.subspace, state.offered, size))
    state = replace(state, selected_for=size)
    is_rough = is_rough or selection_size(setting) < setting.options.configurations
    return state.grown(size) if is_rough and state.may_grow and not clock.expired() else state


def _turned_to_real_axis(psi: np.ndarray) -> np.ndarray:
    """Multiply each column by exp(−½ i arg Σ ψ²), the global phase that makes its real part largest."""
    return np.asarray(psi * np.exp(-0.5j * np.angle(np.sum(psi**2, axis=0))))


def tabulated_state(
    pilot: State, configurations: np.ndarray, amplitudes: np.ndarray, setting: Setting
) -> State:
    """Return the state that has these amplitudes, with the energy and the variance that follow from them.

    `amplitudes` has one column for each degenerate state, and need not be normalised. The pilot gives the
    sector and the orbitals.
    """
    psi = np.real_if_close(amplitudes / np.linalg.norm(amplitudes, axis=0), _IMAGINARY_NOISE)
    h_psi = sparse_matrix(pilot.hamiltonian, configurations) @ psi
    energies = np.sum(psi.conj() * h_psi, axis=0).real
    residuals = np.linalg.norm(h_psi - energies * psi, axis=0)
    state = pilot.replaced_by(Subspace(configurations, energies, psi, residuals))
    excess = excess_energy(state.energy, pilot, setting)
    return replace(
        state, excess=excess, is_given=True, selected_for=setting.options.configurations * len(energies)
    )


def excess_energy(energy: float, pilot: State, setting: Setting) -> float:
    """Return how far `energy` lies above the lowest one that the pilot in natural orbitals allows, or 0."""
    natural_pilot = setting.natural_pilot or pilot
    return max(energy - natural_pilot.lowest_possible_energy, 0.0)
