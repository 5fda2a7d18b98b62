"""The runs of real CTHYB in data/cthyb, which data/record_cthyb.py made."""

import json
from typing import NamedTuple

import numpy as np
from paper_models import kanamori_problem
from places import DATA

from triqs_nqs import Hybridization, Problem

FOLDER = DATA / "cthyb"


def hybridization_of(bath):
    return Hybridization.from_poles(**bath) if "energies" in bath else Hybridization.semicircle(**bath)


class Frozen(NamedTuple):
    """The problem is built from the file, so a test cannot compare the runs with another model."""

    problem: Problem
    omega: np.ndarray
    runs: np.ndarray  # Σ(iω_n) of independent runs, as rows

    @classmethod
    def read(cls, case):
        record = json.loads((FOLDER / f"{case}.json").read_text())
        model = record["model"]
        delta = hybridization_of(model["bath"])
        problem = kanamori_problem(model["orbitals"], model["U"], model["J"], delta, model["level"])
        return cls(problem, np.array(record["omega_n"]), np.array(record["runs"]) @ [1, 1j])


def mean_and_error(runs):
    return runs.mean(axis=0), runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
