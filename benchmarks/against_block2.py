"""The ground-state energy of block2's DMRG beside that of selected CI, in the same natural orbitals.

    python benchmarks/against_block2.py

The model is the half-filled d shell of level_models.py. It needs `pip install block2`.
Each side has a process of its own. block2 uses SU(2), and the sites
are ordered orbital by orbital, with each impurity orbital between its filled and its empty bath orbitals.
"""

import os
import tempfile
import time

import level_models
import numpy as np
from measuring import in_new_process, peak_gigabytes, run
from stages import pilot_of

from triqs_nqs.pipeline.options import Options

LEVELS, PILOT = 9, 8000
SIZES = {"ci": (200_000, 2_000_000), "block2": (200, 400)}
SWEEPS = 10  # for each bond dimension


def integrals(state):
    """h_ij, (ij|kl) and the fillings of the spatial orbitals. The channels are alike, so the first serves."""
    size = state.hamiltonian.layout.channels[0].size
    place = state.occupations[0] - 1  # of the impurity orbital in its channel
    order = np.insert(np.arange(1, size), place, 0)
    shell = place + size * np.arange(5)
    two_body = np.zeros((5 * size,) * 4)
    two_body[np.ix_(shell, shell, shell, shell)] = level_models.d_shell_tensor().transpose(0, 2, 1, 3)
    one_body = np.kron(np.eye(5), state.hamiltonian.one_body[np.ix_(order, order)].real)
    return one_body, two_body, np.tile(2 * state.one_body_densities()[0].diagonal().real[order], 5)


def dmrg(pilot):
    """Yield the energy at each bond dimension."""
    from pyblock2.driver.core import DMRGDriver, SymmetryTypes

    one_body, two_body, fillings = integrals(pilot)
    with tempfile.TemporaryDirectory() as scratch:
        cores = len(os.sched_getaffinity(0))
        driver = DMRGDriver(scratch=scratch, symm_type=SymmetryTypes.SU2, n_threads=cores, stack_mem=4 << 30)
        # Without the parities of xy, yz, xz, z² and x² − y², the sweeps end in a sector that is 0.3 D higher.
        parities = np.repeat([1, 2, 3, 0, 0], len(fillings) // 5).tolist()
        driver.initialize_system(
            n_sites=len(fillings), n_elec=sum(pilot.occupations), spin=0, orb_sym=parities
        )
        operator = driver.get_qc_mpo(h1e=one_body, g2e=two_body, iprint=0)
        state = driver.get_random_mps(tag="state", bond_dim=SIZES["block2"][0], occs=fillings.clip(0.1, 1.9))
        noises = [1e-3] * (SWEEPS - 4) + [1e-4, 1e-4, 1e-5, 0]
        for size in SIZES["block2"]:
            yield driver.dmrg(
                operator, state, n_sweeps=SWEEPS, bond_dims=[size], noises=noises, thrds=[1e-7], iprint=0
            )


def selected_ci(state):
    for size in SIZES["ci"]:
        state = state.grown(size)
        yield state.energy


def measure(method):
    problem = level_models.slater(LEVELS)
    model, pilot = pilot_of(problem, Options.choose("default", 10, {}), PILOT)
    started = time.perf_counter()
    energies = dmrg(pilot) if method == "block2" else selected_ci(pilot)
    return [
        (model.impurity.constant + energy, time.perf_counter() - started, peak_gigabytes())
        for energy in energies
    ]


def main() -> None:
    for method, sizes in SIZES.items():
        for size, (energy, seconds, gigabytes) in zip(sizes, in_new_process(method), strict=True):
            print(
                f"{method} {size}: energy {energy:.6f} after {seconds:.0f} s, {gigabytes:.2f} GB", flush=True
            )


if __name__ == "__main__":
    run(main, measure)
