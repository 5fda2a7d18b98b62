"""DMFT for the Hubbard model on the Bethe lattice, on the real axis from start to end.

python bethe_real_axis.py      or      mpirun -np 2 python bethe_real_axis.py
"""

import numpy as np
from h5 import HDFArchive
from scipy.integrate import trapezoid
from triqs.operators import n
from triqs.utility import mpi

from triqs_nqs import Solver

try:
    from triqs.gfs import MeshReFreq
except ImportError:  # its name before TRIQS 4.0
    from triqs.gf import MeshReFreq

U, D = 2.0, 1.0
mu = U / 2
ITERATIONS = 30  # at most

# The mesh must hold all of the spectrum, and resolve the quasiparticle peak.
S = Solver(gf_struct=[("up", 1), ("down", 1)], mesh_w=MeshReFreq(-8, 8, 3201))
omega = np.array(list(S.mesh_w.values()))[:, None, None]
S.Sigma_w << U / 2

for iteration in range(ITERATIONS):
    previous = S.G_w["up"].data.copy()
    # Δ = t² G_loc, with G_loc from Σ. Feeding back S.G_w itself converges very slowly where Im Σ is small.
    for name, delta in S.Delta_w:
        zeta = omega + mu - S.Sigma_w[name].data
        delta.data[:] = (zeta - np.sqrt(zeta - D) * np.sqrt(zeta + D)) / 2
    S.solve(h_int=U * n("up", 0) * n("down", 0), h_loc0=-mu * (n("up", 0) + n("down", 0)))
    change = trapezoid(np.abs((S.G_w["up"].data - previous).imag), omega, axis=0).item() / np.pi
    mpi.report(f"iteration {iteration + 1}: the spectrum changed by {change:.1e}")
    if mpi.is_master_node():
        with HDFArchive("bethe_real_axis.h5", "w") as archive:
            archive["solver"] = S  # holds G_w, Sigma_w and A_w, and can go on warm
    if change < 2e-2:  # the fine structure of a sharp spectrum differs by about 1% from solve to solve
        break

mpi.report(f"Z = {S.result.quasiparticle_weight['up'][0]:.4f}")
