"""The DMFT loop of the TRIQS tutorial's one_band.py, for any class with the interface of CTHYB's solver.

It is the half-filled Bethe lattice with the hopping 1 at β = 10, for ten iterations from the free band.
"""

from frozen_cthyb import FOLDER

STORED = FOLDER / "one_band.json"
BINS = 20  # in τ. CTHYB's own ten thousand are each nothing but noise.


def binned_g_tau(solver_class, u, **keywords):
    """The last G(τ), averaged over the spins and within each bin."""
    from triqs.gf import SemiCircular, inverse, iOmega_n
    from triqs.operators import n

    solver = solver_class(beta=10.0, gf_struct=[("up", 1), ("down", 1)])
    solver.G_iw << SemiCircular(2)
    for _ in range(10):
        solver.G0_iw << inverse(iOmega_n + u / 2 - (solver.G_iw["up"] + solver.G_iw["down"]) / 2)
        h_int = u * n("up", 0) * n("down", 0)
        solver.solve(h_int=h_int, n_cycles=10_000, n_warmup_cycles=5000, verbosity=0, **keywords)
    values = (solver.G_tau["up"].data + solver.G_tau["down"].data).real.ravel() / 2
    return ((values[1:] + values[:-1]) / 2).reshape(BINS, -1).mean(axis=1)
