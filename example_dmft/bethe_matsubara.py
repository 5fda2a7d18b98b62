"""A CTHYB script for the Bethe lattice, in which one line was changed: the import of the Solver."""

from h5 import HDFArchive
from triqs.operators import n
from triqs.utility import mpi

from triqs_nqs import Solver  # was: from triqs_cthyb import Solver

try:
    from triqs.gfs import SemiCircular, inverse, iOmega_n
except ImportError:  # its name before TRIQS 4.0
    from triqs.gf import SemiCircular, inverse, iOmega_n

U, D, beta = 2.0, 1.0, 200.0
mu = U / 2
ITERATIONS = 8

S = Solver(beta=beta, gf_struct=[("up", 1), ("down", 1)])
S.G_iw << SemiCircular(D)

for _ in range(ITERATIONS):
    local = (S.G_iw["up"] + S.G_iw["down"]) / 2
    for _, weiss_field in S.G0_iw:
        weiss_field << inverse(iOmega_n + mu - (D / 2) ** 2 * local)
    S.solve(h_int=U * n("up", 0) * n("down", 0), n_cycles=200_000, n_warmup_cycles=5000)

if mpi.is_master_node():
    with HDFArchive("bethe_matsubara.h5", "w") as archive:
        archive["Sigma_iw"] = S.Sigma_iw
        archive["solver"] = S  # with triqs_nqs, this also holds G_w and Sigma_w
