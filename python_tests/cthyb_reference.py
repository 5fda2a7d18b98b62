"""Σ(iω_n) of equivalent Kanamori orbitals from real CTHYB, with error bars."""

import numpy as np
import pytest
from cthyb_peer import sigma_of_run

RUNS, CYCLES = 8, 24_000


def sigma_runs(*model):
    """Independent runs, as rows."""
    pytest.importorskip("triqs_cthyb", reason="triqs_cthyb is not installed")
    return np.array(
        [sigma_of_run(*model, seed=seed, cycles=CYCLES, warmup=CYCLES // 6) for seed in range(RUNS)]
    )


def kept_sigma(cache, name, *arguments):
    """The mean and the error bar of Im Σ. The runs are kept in pytest's cache; --cache-clear repeats them."""
    if (runs := cache.get(f"cthyb/{name}", None)) is None:
        runs = sigma_runs(*arguments).imag.tolist()
        cache.set(f"cthyb/{name}", runs)
    return np.mean(runs, axis=0), np.std(runs, axis=0, ddof=1) / np.sqrt(RUNS)
