"""Σ(iω_n) of equivalent Kanamori orbitals from real CTHYB, for a Δ that only the test knows."""

import hashlib

import numpy as np
import pytest
from cthyb_peer import matsubara, sigma_of_run
from frozen_cthyb import mean_and_error

RUNS, CYCLES = 8, 24_000


def kept_sigma(cache, orbitals, u, j, level, delta, beta):
    """The mean and the error bar of Im Σ. The runs are kept in pytest's cache, for this very model only."""
    model = np.array([orbitals, u, j, level, beta, RUNS, CYCLES, *delta(1j * matsubara(beta, 2000)).ravel()])
    key = f"cthyb/{hashlib.sha256((model.round(6) + 0.0).tobytes()).hexdigest()}"
    if (runs := cache.get(key, None)) is None:
        pytest.importorskip("triqs_cthyb", reason="triqs_cthyb is not installed")
        lengths = {"cycles": CYCLES, "warmup": CYCLES // 6}
        runs = [
            sigma_of_run(orbitals, u, j, level, delta, beta, seed=seed, **lengths).imag.tolist()
            for seed in range(RUNS)
        ]
        cache.set(key, runs)
    return mean_and_error(np.array(runs))
