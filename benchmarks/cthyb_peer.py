"""One run of real CTHYB on equivalent Kanamori orbitals."""

import numpy as np

from triqs_nqs.dmft.interaction import SPINS, Kanamori

FREQUENCIES = 20


def matsubara(beta, count=FREQUENCIES):
    return np.pi * (2 * np.arange(count) + 1) / beta


def sigma_of_run(orbitals, u, j, level, delta, beta, *, seed, cycles, warmup, length_cycle=250):
    """Σ on the first frequencies, averaged over spins and orbitals. `delta` is a function of z."""
    from triqs.operators import Operator, c, c_dag
    from triqs_cthyb import Solver

    h_int = Operator()
    for monomial, coefficient in Kanamori(u, j).operator(orbitals):
        factors = [(c_dag if creates else c)(f"{spin}_{a}", 0) for creates, (spin, a) in monomial]
        h_int += coefficient * np.prod(factors)
    blocks = [(f"{spin}_{a}", 1) for spin in SPINS for a in range(orbitals)]
    peer = Solver(beta, blocks, n_iw=2000, n_tau=20001)
    z = np.array([complex(point) for point in peer.G0_iw.mesh])
    inverse = z - level - delta(z)[:, 0, 0]
    for _, weiss_field in peer.G0_iw:
        weiss_field.data[:, 0, 0] = 1 / inverse
    peer.solve(
        h_int=h_int,
        n_cycles=cycles,
        n_warmup_cycles=warmup,
        length_cycle=length_cycle,
        move_double=False,  # a diagonal Δ needs none, and few are accepted
        random_seed=1 + 7919 * seed,
        verbosity=0,
    )
    green = np.mean([g.data[:, 0, 0] for _, g in peer.G_iw], axis=0)
    return (inverse - 1 / green)[z.imag > 0][:FREQUENCIES]
