"""Σ(iω_n) of equivalent Kanamori orbitals from real CTHYB, with error bars."""

import numpy as np
import pytest
from models import kanamori

FREQUENCIES, RUNS, CYCLES = 20, 8, 24_000


def matsubara(beta, count=FREQUENCIES):
    return np.pi * (2 * np.arange(count) + 1) / beta


def sigma_runs(orbitals, u, j, level, delta, beta):
    """(RUNS, FREQUENCIES): independent runs, each averaged over spins and orbitals."""
    pytest.importorskip("triqs_cthyb", reason="triqs_cthyb is not installed")
    from triqs.operators import Operator, c, c_dag
    from triqs_cthyb import Solver

    up, down = ([(f"{spin}_{a}", 0) for a in range(orbitals)] for spin in ("up", "down"))
    h_int = Operator()
    for monomial, coefficient in kanamori(u, j, up, down):
        h_int += coefficient * np.prod([(c_dag if creates else c)(*at) for creates, at in monomial])
    runs = []
    for seed in range(RUNS):
        peer = Solver(beta, [(block, 1) for block, _ in up + down], n_iw=2000, n_tau=20001)
        z = np.array([complex(point) for point in peer.G0_iw.mesh])
        inverse = z - level - delta(z)[:, 0, 0]
        for _, weiss_field in peer.G0_iw:
            weiss_field.data[:, 0, 0] = 1 / inverse
        peer.solve(
            h_int=h_int,
            n_cycles=CYCLES,
            n_warmup_cycles=CYCLES // 6,
            length_cycle=250,
            move_double=False,  # a diagonal Δ needs none, and few are accepted
            random_seed=1 + 7919 * seed,
            verbosity=0,
        )
        green = np.mean([g.data[:, 0, 0] for _, g in peer.G_iw], axis=0)
        runs.append((inverse - 1 / green)[z.imag > 0][:FREQUENCIES])
    return np.array(runs)


def kept_sigma(cache, name, *arguments):
    """The mean and the error bar of Im Σ. The runs are kept in pytest's cache; --cache-clear repeats them."""
    if (runs := cache.get(f"cthyb/{name}", None)) is None:
        runs = sigma_runs(*arguments).imag.tolist()
        cache.set(f"cthyb/{name}", runs)
    return np.mean(runs, axis=0), np.std(runs, axis=0, ddof=1) / np.sqrt(RUNS)
