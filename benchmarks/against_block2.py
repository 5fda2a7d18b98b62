"""The ground-state energy of block2's DMRG beside that of selected CI, in the same natural orbitals.

    python benchmarks/against_block2.py slater | plaquette

Needs `pip install block2`. Each side has a process of its own and all cores. block2 uses SU(2), and the sites
are ordered orbital by orbital, with each impurity orbital between its filled and its empty bath orbitals.
"""

import argparse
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
SWEEPS = 8  # for each bond dimension


def integrals(state):
    """h_ij and (ij|kl) on the spatial orbitals, for a state whose two spins have the same orbitals."""
    h = state.hamiltonian
    half = h.layout.mode_count // 2
    assert np.allclose(h.one_body[:half, :half], h.one_body[half:, half:]), "the spins differ"
    two_body = np.zeros((half,) * 4)
    for ((i, k), (m, j)), value in h.interaction_on_modes.items():  # c†_i c†_k c_m c_j
        if (i < half) != (k < half):
            (i, k), first_sign = ((i, k), 1) if i < half else ((k, i), -1)
            (m, j), second_sign = ((m, j), 1) if j < half else ((j, m), -1)
            two_body[i, j, k - half, m - half] += first_sign * second_sign * value.real
    order = np.concatenate(
        [
            np.insert(h.layout.bath(c), electrons - 1, modes[0])
            for c, (modes, electrons) in enumerate(zip(h.layout.channels, state.occupations, strict=True))
            if modes[0] < half
        ]
    )
    return h.one_body[np.ix_(order, order)].real, two_body[np.ix_(order, order, order, order)], order


def dmrg(pilot):
    """Yield the energy at each bond dimension."""
    from pyblock2.driver.core import DMRGDriver, SymmetryTypes

    one_body, two_body, order = integrals(pilot)
    fillings = 2 * np.concatenate([density.diagonal().real for density in pilot.one_body_densities()])[order]
    with tempfile.TemporaryDirectory() as scratch:
        cores = len(os.sched_getaffinity(0))
        driver = DMRGDriver(scratch=scratch, symm_type=SymmetryTypes.SU2, n_threads=cores, stack_mem=4 << 30)
        driver.initialize_system(n_sites=len(order), n_elec=sum(pilot.occupations), spin=0)
        operator = driver.get_qc_mpo(h1e=one_body, g2e=two_body, iprint=0)
        state = driver.get_random_mps(
            tag="state", bond_dim=SIZES["block2"][0], occs=fillings.clip(0.01, 1.99)
        )
        noises = [1e-4] * (SWEEPS - 3) + [1e-5, 1e-6, 0]
        for size in SIZES["block2"]:
            yield driver.dmrg(
                operator, state, n_sweeps=SWEEPS, bond_dims=[size], noises=noises, thrds=[1e-7], iprint=0
            )


def selected_ci(state):
    for size in SIZES["ci"]:
        state = state.grown(size)
        yield state.energy


def measure(name, method):
    problem = getattr(level_models, name)(LEVELS)
    model, pilot = pilot_of(problem, Options.choose("default", 10, {}), PILOT)
    started = time.perf_counter()
    energies = dmrg(pilot) if method == "block2" else selected_ci(pilot)
    return [
        (model.impurity.constant + energy, time.perf_counter() - started, peak_gigabytes())
        for energy in energies
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=["slater", "plaquette"])
    name = parser.parse_args().model
    for method, sizes in SIZES.items():
        for size, (energy, seconds, gigabytes) in zip(sizes, in_new_process(name, method), strict=True):
            print(
                f"{method} {size}: energy {energy:.6f} after {seconds:.0f} s, {gigabytes:.2f} GB", flush=True
            )


if __name__ == "__main__":
    run(main, measure)
