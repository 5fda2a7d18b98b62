"""Adds runs of real CTHYB to the files in cthyb/, which the tests compare with.

    python python_tests/data/record_cthyb.py CASE [--runs 8]

Each file holds its model, so that a test solves exactly what CTHYB solved. It is written after every run, and
a later call goes on with the next seed.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np

sys.path[:0] = [str(Path(__file__).parents[1] / "helpers"), str(Path(__file__).parents[2] / "benchmarks")]

from cthyb_peer import matsubara, sigma_of_run
from frozen_cthyb import FOLDER, hybridization_of
from paper_models import LEVELS, half_filling, wilson_bath

MOVES_PER_CYCLE = 100


def paper_model(orbitals, u, j, beta):
    energies, couplings = wilson_bath(LEVELS[orbitals])
    bath = {"energies": energies.tolist(), "couplings": couplings.tolist()}
    level = half_filling(orbitals, u, j)
    return {"orbitals": orbitals, "U": u, "J": j, "level": level, "beta": beta, "bath": bath}


SEMICIRCLE = {"half_bandwidth": 1.0, "coupling": 0.5}
DOPED = {"orbitals": 1, "U": 2.0, "J": 0.0, "level": -0.8, "beta": 200.0, "bath": SEMICIRCLE}

# The model, and the cycles of one run's warm-up and of its measurement.
CASES = {
    "one_orbital": (DOPED, 10_000, 100_000),
    "two_weak": (paper_model(2, 1.0, 0.15, 100.0), 20_000, 60_000),
    "two_strong": (paper_model(2, 2.0, 0.3, 100.0), 20_000, 100_000),
    "three_weak": (paper_model(3, 1.0, 0.15, 100.0), 20_000, 50_000),
    "three_strong_beta50": (paper_model(3, 2.0, 0.3, 50.0), 25_000, 75_000),
    "three_strong_beta100": (paper_model(3, 2.0, 0.3, 100.0), 50_000, 150_000),
    "three_strong_beta200": (paper_model(3, 2.0, 0.3, 200.0), 60_000, 200_000),
}


def as_pairs(values):
    return np.column_stack([values.real, values.imag]).round(7).tolist()


def write_record(path, record):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def add_run(case):
    from triqs_cthyb.version import version

    model, warmup, cycles = CASES[case]
    path = FOLDER / f"{case}.json"
    method = {
        "cthyb": version,
        "length_cycle": MOVES_PER_CYCLE,
        "n_warmup_cycles": warmup,
        "n_cycles": cycles,
    }
    record = json.loads(path.read_text()) if path.exists() else {"model": model, "method": method, "runs": []}
    if (record["model"], record["method"]) != (model, method):
        sys.exit(f"{path} holds runs of another model or method. Remove it to start again.")
    sigma = sigma_of_run(
        *(model[name] for name in ("orbitals", "U", "J", "level")),
        hybridization_of(model["bath"]),
        model["beta"],
        seed=len(record["runs"]),
        cycles=cycles,
        warmup=warmup,
        length_cycle=MOVES_PER_CYCLE,
    )
    runs = np.array([*record["runs"], as_pairs(sigma)])
    record |= {
        "runs": runs.tolist(),
        "omega_n": matsubara(model["beta"]).tolist(),
        "sigma": runs.mean(axis=0).round(7).tolist(),
        "sigma_error": (runs.std(axis=0) / np.sqrt(max(len(runs) - 1, 1))).round(7).tolist(),
    }
    write_record(path, record)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--runs", type=int, default=8, help="how many to add")
    arguments = parser.parse_args()
    for _ in range(arguments.runs):
        add_run(arguments.case)
