"""DMFT with DFTTools on the real axis: the doped Hubbard model on the cubic lattice, at T = 0.

    python dfttools_real_axis.py        or        mpirun -np 2 python dfttools_real_axis.py

Writes its input, cubic.hk, and the archive cubic.h5 to the current folder, replacing earlier ones. For a
material, give SumkDFT the archive of your own converter, and add the double counting.
"""

from pathlib import Path

import numpy as np
from h5 import HDFArchive
from scipy.integrate import trapezoid
from triqs.operators import n
from triqs.utility import mpi
from triqs_dft_tools.converters import HkConverter
from triqs_dft_tools.sumk_dft import SumkDFT

from triqs_nqs import Solver

try:
    from triqs.gfs import MeshReFreq, inverse
except ImportError:  # its name before TRIQS 4.0
    from triqs.gf import MeshReFreq, inverse

SOLVER_KEYWORDS = {"preset": "default"}  # for a quick look: {"preset": "fast", "ground_state": "ci"}

U, FILLING = 1.5, 0.85  # energies are in units of the half bandwidth
MESH = MeshReFreq(-5.0, 5.0, 2001)  # must hold the Hubbard bands
ETA = 0.01  # broadens the k sum; keep it above the steps of the mesh and of the band energies
BETA = 1000.0  # only for the Fermi function with which DFTTools counts electrons
ITERATIONS = 30  # at most
TOLERANCE = 1e-3
HK_FILE, ARCHIVE = "cubic.hk", "cubic.h5"


def write_lattice():
    """One band. The k points of nearly equal energy are merged into one with their weight, to save time."""
    chain = -np.cos(np.pi * (np.arange(200) + 0.5) / 200) / 3
    counts, edges = np.histogram(chain[:, None, None] + chain[:, None] + chain, bins=200, range=(-1, 1))
    lines = [
        len(counts),
        FILLING,
        "1\n1 1 0 1",  # one shell: atom, sort, l, dimension
        "1\n1 1 0 1 0 0",  # one correlated shell: the same, then spin-orbit coupling and representation
        "1 1",  # one representation, of dimension one
        *counts / counts.sum(),
        *(f"{energy} 0" for energy in (edges[1:] + edges[:-1]) / 2),
    ]
    Path(HK_FILE).write_text("".join(f"{line}\n" for line in lines))
    Path(ARCHIVE).unlink(missing_ok=True)
    HkConverter(HK_FILE, ARCHIVE).convert_dft_input(weights_in_file=True)


if mpi.is_master_node():
    write_lattice()
mpi.barrier()

lattice = SumkDFT(ARCHIVE, mesh=MESH)
S = Solver(gf_struct=lattice.gf_struct_solver_list[0], mesh_w=MESH)
(first_spin, _), (second_spin, _) = S.gf_struct  # their names depend on the version of DFTTools
h_int = U * n(first_spin, 0) * n(second_spin, 0)

S.Sigma_w << U * FILLING / 2  # start from the Hartree term
lattice.chemical_potential = U * FILLING / 2

for iteration in range(1, ITERATIONS + 1):
    lattice.set_Sigma([S.Sigma_w])
    mu = lattice.calc_mu(precision=1e-4, broadening=ETA, beta=BETA, delta=0.05)
    G_loc = lattice.extract_G_loc(broadening=ETA)[0]

    previous = S.G_w.copy()
    S.G0_w << inverse(inverse(G_loc) + S.Sigma_w)  # holds the iη of the k sum, which the solver takes out
    S.solve(h_int=h_int, eta=ETA, **SOLVER_KEYWORDS)

    # The spectral weight that has changed since the last iteration.
    change = max(trapezoid(abs(g.data[:, 0, 0].imag), S.result.omega) for _, g in S.G_w - previous) / np.pi
    n_lattice = G_loc.total_density(BETA).real
    n_impurity = sum(block.trace().real for block in S.orbital_occupations.values())
    mpi.report(
        f"iteration {iteration}: mu = {mu:.4f}, n_lattice = {n_lattice:.4f}, "
        f"n_impurity = {n_impurity:.4f}, change = {change:.1e}"
    )
    if mpi.is_master_node():
        with HDFArchive(ARCHIVE, "a") as archive:
            archive[f"iteration_{iteration}"] = {
                "mu": mu,
                "n_lattice": n_lattice,
                "n_impurity": n_impurity,
                "G_loc": G_loc,
                "G_w": S.G_w,
                "Sigma_w": S.Sigma_w,
            }
            archive["iterations"], archive["solver"] = iteration, S
    if change < TOLERANCE:
        break
else:
    mpi.report(f"The loop has not converged in {ITERATIONS} iterations.")
