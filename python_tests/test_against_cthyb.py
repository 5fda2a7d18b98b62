"""Σ(iω_n) by every input route, against real CTHYB at βD = 200."""

import numpy as np
import pytest
from models import within

from triqs_nqs import Solver

cthyb = pytest.importorskip("triqs_cthyb", reason="triqs_cthyb is not installed")

BETA, U, LEVEL, GF_STRUCT = 200.0, 2.0, -0.8, [("up", 1), ("down", 1)]
FIRST = slice(1025, 1025 + 20)


@pytest.mark.slow
def test_every_route_agrees_with_cthyb():
    from triqs import gf
    from triqs.operators import n

    h_int, h_loc0 = U * n("up", 0) * n("down", 0), LEVEL * (n("up", 0) + n("down", 0))
    weiss_field = gf.inverse(gf.iOmega_n - LEVEL - 0.25 * gf.SemiCircular(1))

    def sigma(solver):
        return (solver.Sigma_iw["up"].data + solver.Sigma_iw["down"].data)[FIRST, 0, 0] / 2

    runs = []
    for seed in range(8):
        peer = cthyb.Solver(BETA, GF_STRUCT)
        peer.G0_iw << weiss_field
        peer.solve(h_int=h_int, n_cycles=60_000, length_cycle=100, random_seed=1 + 7919 * seed, verbosity=0)
        runs.append(sigma(peer))
    mean, error = np.mean(runs, axis=0), np.std(runs, axis=0, ddof=1) / np.sqrt(len(runs))

    routes = {
        name: Solver(BETA, GF_STRUCT, mesh_w=gf.MeshReFreq(-6, 6, 2401))
        for name in ("G0_iw", "Delta_tau", "Delta_w")
    }
    routes["G0_iw"].G0_iw << weiss_field
    routes["Delta_tau"].Delta_tau << peer.Delta_tau
    routes["Delta_w"].Delta_w << 0.25 * gf.SemiCircular(1)
    for solver in routes.values():
        solver.solve(h_int=h_int, h_loc0=h_loc0)
    accurate = sigma(routes["Delta_w"])
    dynamic = np.abs(accurate - routes["Delta_w"].Sigma_Hartree["up"][0, 0])
    print(
        f"CTHYB's error bars over |Σ − Σ_H|: {(error / dynamic).min():.3f} to {(error / dynamic).max():.3f}"
    )
    for name, solver in routes.items():
        deviation = np.abs(sigma(solver) - mean)
        print(f"{name}: {max(deviation / dynamic):.3f} of |Σ − Σ_H|, {max(deviation / error):.1f} error bars")
        within(
            f"{name} against CTHYB, beyond one error bar", ((deviation - error) / dynamic).clip(0).max(), 0.03
        )
        within(f"{name} against Delta_w", (np.abs(sigma(solver) - accurate) / dynamic).max(), 0.02)
