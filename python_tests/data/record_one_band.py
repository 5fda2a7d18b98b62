"""Writes cthyb/one_band.json: G(τ) of independent DMFT loops with real CTHYB, by U. It takes minutes.

python python_tests/data/record_one_band.py
"""

# ruff: noqa: E402 (it first says where the tests' helpers are)
import sys
from pathlib import Path

sys.path[:0] = [str(Path(__file__).parents[1] / "helpers"), str(Path(__file__).parents[2] / "benchmarks")]

from one_band import STORED, binned_g_tau
from record_cthyb import write_record
from triqs_cthyb import Solver
from triqs_cthyb.version import version

INTERACTIONS = (4, 6)  # a metal and an insulator; the crossover lies near 5
LOOPS = 6

if __name__ == "__main__":
    record = {"cthyb": version}
    for u in INTERACTIONS:
        loops = (binned_g_tau(Solver, u, random_seed=1 + 7919 * seed) for seed in range(LOOPS))
        record[f"U = {u}"] = [g_tau.round(6).tolist() for g_tau in loops]
    write_record(STORED, record)
