"""The ground-state energy by block2's DMRG, in a pilot's natural orbitals. It needs `pip install block2`.

block2 uses SU(2). The sites are ordered orbital by orbital, with each impurity orbital between its filled and
its empty bath orbitals.
"""

import itertools
import os
import tempfile

import numpy as np
from scipy import linalg

SWEEPS = 10  # for each bond dimension


def integrals(state, h_loc0, tensor, orbitals):
    """h_ij, (ij|kl), the fillings and the parities of the spatial orbitals.

    The real `orbitals` diagonalise `h_loc0`, and `tensor` is U_ijkl before that rotation. All baths are
    alike, so each orbital takes the natural orbitals of a channel with the same level.
    """
    h = state.hamiltonian
    levels = np.array([h.one_body[modes[0], modes[0]].real for modes in h.layout.channels])
    channels = [np.abs(levels - level).argmin() for level in np.diag(orbitals.T @ h_loc0 @ orbitals)]
    tensor = np.einsum("ijkl,ia,jb,kc,ld->acbd", tensor, *[orbitals] * 4, optimize=True)
    blocks, shell, fillings = [], [], []
    for channel in channels:
        place = state.occupations[channel] - 1
        order = np.insert(np.arange(1, h.layout.channels[channel].size), place, 0)
        modes = h.layout.channels[channel][order]
        shell.append(len(fillings) + place)
        blocks.append(h.one_body[np.ix_(modes, modes)].real)
        fillings += list(2 * state.one_body_densities()[channel].diagonal().real[order])
    two_body = np.zeros((len(fillings),) * 4)
    two_body[np.ix_(shell, shell, shell, shell)] = np.where(np.abs(tensor) > 1e-12, tensor, 0)
    parities = np.repeat(parities_of(tensor), len(fillings) // len(channels))
    return linalg.block_diag(*blocks), two_body, np.array(fillings), parities


def parities_of(tensor):
    """Labels 0 to 3 whose XOR vanishes in every term. Without them the sweeps can end in a higher sector."""
    terms = np.argwhere(np.abs(tensor) > 1e-12)
    labellings = (np.array((0, *rest)) for rest in itertools.product(range(4), repeat=len(tensor) - 1))
    conserved = [labels for labels in labellings if not np.bitwise_xor.reduce(labels[terms], axis=1).any()]
    return max(conserved, key=lambda labels: len(set(labels)))


def energies(pilot, h_loc0, tensor, orbitals, bond_dimensions):
    """Yield the energy at each bond dimension."""
    from pyblock2.driver.core import DMRGDriver, SymmetryTypes

    one_body, two_body, fillings, parities = integrals(pilot, h_loc0, tensor, orbitals)
    with tempfile.TemporaryDirectory() as scratch:
        cores = len(os.sched_getaffinity(0))
        driver = DMRGDriver(scratch=scratch, symm_type=SymmetryTypes.SU2, n_threads=cores, stack_mem=4 << 30)
        driver.initialize_system(
            n_sites=len(fillings), n_elec=sum(pilot.occupations), spin=0, orb_sym=parities.tolist()
        )
        operator = driver.get_qc_mpo(h1e=one_body, g2e=two_body, iprint=0)
        state = driver.get_random_mps(tag="state", bond_dim=bond_dimensions[0], occs=fillings.clip(0.1, 1.9))
        noises = [1e-3] * (SWEEPS - 4) + [1e-4, 1e-4, 1e-5, 0]
        for size in bond_dimensions:
            yield driver.dmrg(
                operator, state, n_sweeps=SWEEPS, bond_dims=[size], noises=noises, thrds=[1e-7], iprint=0
            )
