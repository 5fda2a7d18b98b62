"""The multilinear network on sectors that can be listed whole, against plain sums over configurations."""

from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from level_models import kanamori
from models import within
from random_models import KINDS, random_model

from triqs_nqs.bath.model import Model
from triqs_nqs.fock.configurations import amplitudes_on, mask_of
from triqs_nqs.fock.matrix import sparse_matrix
from triqs_nqs.fock.selected_ci import Subspace
from triqs_nqs.impurity.impurity import Impurity
from triqs_nqs.multilinear.density_matrix import density_matrix
from triqs_nqs.multilinear.sweeps import Sweeper
from triqs_nqs.neural.multilinear_cell import MultilinearWavefunction
from triqs_nqs.states.methods import Setting, exact
from triqs_nqs.states.options import StateOptions
from triqs_nqs.states.search import search_sectors
from triqs_nqs.states.wavefunction import Constraints
from triqs_nqs.support.clock import Clock

SOME_KINDS = [
    "kanamori",
    "slater p",
    "any interaction",
    "complex",
    "spin-orbit",
    "plaquette",
    "kramers doublet",
]


@cache
def whole_sector(kind, seed=0):
    impurity = Impurity.from_problem(random_model(kind, seed).problem())
    model = Model(impurity, [channel.poles for channel in impurity.channels])
    pilot = search_sectors(model, 600, Clock()).ground_states[0][0]
    setting = Setting(model, StateOptions(), np.random.default_rng(0), [])
    return impurity.charges, exact(pilot, setting, Clock()).state


def trained(kind, cutoffs, seed=0, start=1e-3):
    charges, state = whole_sector(kind, seed)
    sweeper = Sweeper(state, charges, start, np.inf, np.random.default_rng(seed))
    for cutoff in cutoffs:
        sweeper.sweep(cutoff, np.inf)
    return sweeper, state


def amplitudes(network, state):
    size = len(state.configurations)
    members = range(network.multiplicity)
    return np.column_stack([amplitudes_on(state.configurations, *network.heaviest(size, k)) for k in members])


@pytest.mark.parametrize("kind", KINDS)
def test_sweeps_lead_from_a_crude_start_to_the_exact_states(kind):
    sweeper, state = trained(kind, [1e-6, 1e-9, *[1e-13] * 6])
    within("energy", sweeper.energy - state.energy, 1e-8)
    overlaps = np.linalg.svdvals(amplitudes(sweeper.network, state).conj().T @ state.amplitudes)
    within("overlap", overlaps.min() - 1, 1e-6)


@settings(max_examples=14)
@given(st.sampled_from(SOME_KINDS), st.integers(0, 2))
@example("any interaction", 2)  # most of its variance lies on far patterns
def test_what_is_contracted_equals_the_sum_over_configurations(kind, seed):
    sweeper, state = trained(kind, [1e-3], seed)
    psi = amplitudes(sweeper.network, state)
    h_psi = sparse_matrix(state.hamiltonian, state.configurations) @ psi
    energies = np.sum(psi.conj() * h_psi, axis=0).real
    variance = np.mean(np.sum(np.abs(h_psi - energies * psi) ** 2, axis=0))
    measured = sweeper.energy_and_variance(probes=400)
    within("norm", np.abs(np.linalg.norm(psi, axis=0) - 1).max(), 1e-10)
    within("energy", measured.mean - energies.mean(), 1e-10)
    within("variance", measured.variance - variance, 0.25 * variance + 1e-12)
    listed = state.replaced_by(Subspace(state.configurations, energies, psi, 0 * energies))
    within("density matrix", abs(density_matrix(sweeper.network) - listed.density_matrix).max(), 1e-10)


def test_the_variance_counts_the_patterns_that_no_list_holds():
    impurity = Impurity.from_problem(kanamori(1, 9))
    model = Model(impurity, [channel.poles for channel in impurity.channels])
    pilot = search_sectors(model, 30, Clock()).ground_states[0][0]
    sweeper = Sweeper(pilot, impurity.charges, 1e-9, np.inf, np.random.default_rng(0))
    assert sweeper.energy_and_variance(probes=4000).variance == pytest.approx(pilot.variance, rel=0.05)


def test_the_variance_has_no_bias():
    sweeper, state = trained("kanamori", [1e-3])
    psi = amplitudes(sweeper.network, state)[:, 0]
    h_psi = sparse_matrix(state.hamiltonian, state.configurations) @ psi
    variance = np.linalg.norm(h_psi - np.vdot(psi, h_psi) * psi) ** 2
    estimates = []
    for seed in range(60):
        sweeper.rng = np.random.default_rng(seed)
        estimates.append(sweeper.energy_and_variance(probes=2).variance / variance)
    assert variance > 1e-5
    within("mean over the exact variance", np.mean(estimates) - 1, 4 * np.std(estimates) / np.sqrt(60) + 1e-9)


def test_the_beam_finds_the_heavy_configurations():
    sweeper, state = trained("kanamori", [1e-10] * 3)
    weights = np.sort(np.abs(amplitudes(sweeper.network, state)[:, 0]) ** 2)[::-1]
    configurations, psi = sweeper.network.heaviest(40)
    assert len(configurations) <= 40
    assert 1 - np.sum(np.abs(psi) ** 2) < 1.5 * weights[40:].sum()


@pytest.mark.thorough
@pytest.mark.parametrize("kind", ["slater p", "complex", "kramers doublet"])
def test_the_flax_cell_gives_the_same_amplitudes_and_samples_them(kind):
    sweeper, state = trained(kind, [1e-8] * 2)
    layout, member = state.hamiltonian.layout, state.multiplicity - 1
    psi = amplitudes(sweeper.network, state)[:, member]
    wavefunction = MultilinearWavefunction(sweeper.network, member)
    within("amplitudes", np.abs(wavefunction.amplitudes(state.configurations) - psi).max(), 1e-6)

    first, last = (mask_of(layout.impurity_modes[[k]], layout.mode_count) for k in (0, -1))
    constraints = Constraints(np.array([0 * first, first | last]), np.array([0 * first, last]))
    draws = wavefunction.draw(10**7, constraints, np.random.default_rng(0))
    for row in range(2):
        own = draws.owners == row
        drawn = amplitudes_on(
            state.configurations, draws.configurations[own], (draws.counts * draws.weights)[own]
        )
        expected = np.abs(psi) ** 2 * constraints.met_by(state.configurations, row)
        within("probabilities", np.abs(drawn / 10**7 - expected).max(), 1e-3)
