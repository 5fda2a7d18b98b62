"""Adds runs of real CTHYB for SrVO3 at two temperatures to cthyb/srvo3_beta*.json. Energies are in eV.

    python python_tests/data/record_srvo3.py BETA [--runs 8]

Both temperatures share one impurity problem, cthyb/srvo3_model.json. If that file is absent, it is made from
the last iteration of example_dmft/srvo3.toml at T = 0. A later call goes on with the next seed.
"""

# ruff: noqa: E402 (it first says where the tests' helpers are)
import argparse
import json
import sys
import time
from pathlib import Path

import numpy as np

sys.path[:0] = [str(Path(__file__).parents[1] / "helpers"), str(Path(__file__).parents[2] / "benchmarks")]

from cthyb_peer import matsubara, sigma_of_run
from frozen_cthyb import FOLDER, hybridization_of
from places import ROOT
from record_cthyb import as_pairs, write_record

from triqs_nqs.dmft.job import read_job
from triqs_nqs.dmft.loop import iterate

MODEL = FOLDER / "srvo3_model.json"
MOVES_PER_CYCLE = 50
CYCLES = {40: (5_000, 110_000), 10: (5_000, 110_000)}  # of one run's warm-up and of its measurement, by β
MESH = np.linspace(-6, 8, 351)  # holds both Hubbard bands, in steps of 0.04


def model_of(result, interaction):
    density = -result.problem.delta["up"](MESH)[:, 0, 0].imag / np.pi
    density[[0, -1]] = 0
    return {
        "orbitals": 3,
        "U": interaction.U,
        "J": interaction.J,
        "level": round(float(result.problem.h_loc0["up"][0, 0].real), 4),
        "bath": {"mesh": MESH.round(6).tolist(), "density": (density.round(6) + 0.0).tolist()},
    }


def make_model():
    loop = read_job(ROOT / "example_dmft" / "srvo3.toml").task
    *_, last = iterate(loop, {"ground_state": "ci", "preset": "fast"})
    write_record(MODEL, model_of(last.result, loop.kanamori))


def add_run(beta):
    from triqs_cthyb.version import version

    model, (warmup, cycles) = json.loads(MODEL.read_text()), CYCLES[beta]
    path = FOLDER / f"srvo3_beta{beta}.json"
    method = {
        "cthyb": version,
        "length_cycle": MOVES_PER_CYCLE,
        "n_warmup_cycles": warmup,
        "n_cycles": cycles,
    }
    fresh = {"method": method, "omega_n": matsubara(beta).tolist(), "cpu_seconds": [], "runs": []}
    record = json.loads(path.read_text()) if path.exists() else fresh
    if record["method"] != method:
        sys.exit(f"{path} holds runs of another method. Remove it to start again.")
    started = time.process_time()
    sigma = sigma_of_run(
        *(model[name] for name in ("orbitals", "U", "J", "level")),
        hybridization_of(model["bath"]),
        beta,
        seed=len(record["runs"]),
        cycles=cycles,
        warmup=warmup,
        length_cycle=MOVES_PER_CYCLE,
    )
    record["cpu_seconds"].append(round(time.process_time() - started, 1))
    record["runs"].append(as_pairs(sigma))
    write_record(path, record)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("beta", type=int, choices=CYCLES)
    parser.add_argument("--runs", type=int, default=8, help="how many to add")
    arguments = parser.parse_args()
    if not MODEL.exists():
        make_model()
    for _ in range(arguments.runs):
        add_run(arguments.beta)
