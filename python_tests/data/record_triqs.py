"""Writes triqs_arrays.npz: what real TRIQS makes of one small model, for the tests that run without it."""

import json
from pathlib import Path

import numpy as np
from triqs import gf
from triqs.operators import c, c_dag
from triqs.operators.util import U_matrix_kanamori, h_int_kanamori
from triqs.version import version

BETA, ETA = 10.0, 0.02
LEVELS = np.array([[-0.3, 0.1 + 0.2j], [0.1 - 0.2j, 0.4]])
COUPLING = np.array([[0.25, 0.05j], [-0.05j, 0.16]])  # Δ is this times the semicircle's Green function


def on(mesh):
    return gf.Gf(mesh=mesh, target_shape=[2, 2])


def delta_and_g0(mesh, frequency):
    delta, g0 = on(mesh), on(mesh)
    delta << gf.SemiCircular(1)
    delta.data[:] = delta.data[:, :1, :1] * COUPLING
    g0 << gf.inverse(frequency - LEVELS - delta)
    return delta, g0


def terms(operator):
    return json.dumps([[monomial, complex(x).real, complex(x).imag] for monomial, x in operator])


def main():
    delta_iw, g0_iw = delta_and_g0(gf.MeshImFreq(BETA, "Fermion", 200), gf.iOmega_n)
    _, g0_w = delta_and_g0(gf.MeshReFreq(-2, 2, 401), gf.Omega + 1j * ETA)
    delta_tau, g0_tau = (on(gf.MeshImTime(BETA, "Fermion", 1201)) for _ in range(2))
    g0_l = on(gf.MeshLegendre(BETA, "Fermion", 12))
    delta_tau << gf.Fourier(delta_iw)
    g0_tau << gf.Fourier(g0_iw)
    g0_l.set_from_imtime(g0_tau)
    interaction = h_int_kanamori(["up", "down"], 2, *U_matrix_kanamori(2, 2.0, 0.3), 0.3, off_diag=True)
    levels = sum(x * c_dag("up", i) * c("up", j) for (i, j), x in np.ndenumerate(LEVELS))
    np.savez_compressed(
        Path(__file__).with_name("triqs_arrays.npz"),
        version=version,
        beta=BETA,
        eta=ETA,
        levels=LEVELS,
        coupling=COUPLING,
        omega_n=[complex(point).imag for point in g0_iw.mesh.values()],
        omega=list(g0_w.mesh.values()),
        g0_iw=g0_iw.data,
        g0_w=g0_w.data,
        delta_tau=delta_tau.data,
        g0_tau=g0_tau.data[::100],
        g0_l=g0_l.data,
        interaction_terms=terms(interaction),
        level_terms=terms(levels),
    )


if __name__ == "__main__":
    main()
