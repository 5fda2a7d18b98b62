"""DMFT for the Hubbard model on the Bethe lattice, on the real axis from start to end.

python bethe_real_axis.py      or      mpirun -np 2 python bethe_real_axis.py
"""

import numpy as np
from h5 import HDFArchive
from triqs.gf import MeshReFreq, SemiCircular
from triqs.operators import n
from triqs.utility import mpi

from triqs_nqs import Solver

U, D = 2.0, 1.0
mu = U / 2

# The mesh must hold all of the spectrum, and resolve the quasiparticle peak.
S = Solver(gf_struct=[("up", 1), ("down", 1)], mesh_w=MeshReFreq(-8, 8, 3201))
S.G_w << SemiCircular(D)

for iteration in range(30):
    previous = S.G_w["up"].data.copy()
    S.Delta_w << (D / 2) ** 2 * S.G_w
    S.solve(h_int=U * n("up", 0) * n("down", 0), h_loc0=-mu * (n("up", 0) + n("down", 0)))
    change = np.abs(S.G_w["up"].data - previous).max()
    mpi.report(f"iteration {iteration + 1}: G changed by {change:.1e}")
    if mpi.is_master_node():
        with HDFArchive("bethe_real_axis.h5", "w") as archive:
            archive["solver"] = S  # holds G_w, Sigma_w and A_w, and can go on warm
    if change < 5e-3:
        break

mpi.report(f"Z = {S.result.quasiparticle_weight['up'][0]:.4f}")
