"""The runs of real CTHYB in data/cthyb, which data/record_cthyb.py and data/record_srvo3.py made."""

import json
from typing import NamedTuple

import numpy as np
from paper_models import kanamori_problem
from places import DATA

from triqs_nqs import Hybridization, Problem
from triqs_nqs.spectra.continuum import Continuum

FOLDER = DATA / "cthyb"


def hybridization_of(bath):
    if "density" in bath:
        return Hybridization(Continuum(np.array(bath["mesh"]), np.array(bath["density"])[:, None, None]))
    return Hybridization.from_poles(**bath) if "energies" in bath else Hybridization.semicircle(**bath)


class Frozen(NamedTuple):
    """The problem is built from the file, so a test cannot compare the runs with another model."""

    problem: Problem
    omega: np.ndarray
    runs: np.ndarray  # Σ(iω_n) of independent runs, as rows

    @classmethod
    def read(cls, case):
        record = json.loads((FOLDER / f"{case}.json").read_text())
        return cls.of(record["model"], record)

    @classmethod
    def of(cls, model, record):
        delta = hybridization_of(model["bath"])
        problem = kanamori_problem(model["orbitals"], model["U"], model["J"], delta, model["level"])
        return cls(problem, np.array(record["omega_n"]), np.array(record["runs"]) @ [1, 1j])


def thermal_srvo3(beta):
    """SrVO3's t2g shell at β = 40/eV or 10/eV, and the CPU seconds of all its runs together."""
    model, record = (json.loads((FOLDER / f"srvo3_{x}.json").read_text()) for x in ("model", f"beta{beta:g}"))
    return Frozen.of(model, record), sum(record["cpu_seconds"])


def mean_and_error(runs):
    return runs.mean(axis=0), runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
