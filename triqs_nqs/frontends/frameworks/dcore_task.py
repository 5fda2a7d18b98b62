"""One impurity problem of DCore, and the program that solves it.

DCore's loop is a single process that must not start MPI. It launches each solver with its own `mpirun`, so
the problem travels in a file, and the answer comes back as a stored Result:

    mpirun -np 2 python -m triqs_nqs.frontends.frameworks.dcore_task TASK.h5
"""

import json
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...algebra.operators import Operator, from_terms
from ...pipeline.solve import solve
from ...problem.problem import Problem
from ...spectra.imaginary_time import matsubara_frequencies
from ...support import archive
from ...support.errors import InputError
from ...support.launcher import is_first_rank
from ..triqs.keywords import DEFAULTS
from ..triqs.problems import build_problem
from .results import earlier_result, warn_if_lattice_is_too_warm
from .settings import Settings

FORMAT = "triqs_nqs.DCoreTask"
FORMAT_VERSION = 1
REFUSAL = "refusal.txt"  # beside the task; holds the message of an InputError


@dataclass(frozen=True, kw_only=True)
class Task:
    """What DCore gives a solver, and where the answer goes."""

    beta: float
    weiss_field: dict[str, np.ndarray]  # G0(iω_n) for n = −N … N − 1, in the blocks up and down, or in ud
    u_matrix: np.ndarray  # its indices run over the orbitals of all blocks in order
    settings: Settings
    result_path: Path
    starts_warm: bool  # from the result that is in that file now

    def write(self, path: Path) -> None:
        """Store the task in an HDF5 file."""
        record = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "beta": self.beta,
            "blocks": [{"name": name, "g0": g0} for name, g0 in self.weiss_field.items()],
            "u_matrix": self.u_matrix,
            "options": json.dumps(self.settings.options),
            "zero_temperature": int(self.settings.zero_temperature),
            "result_path": str(self.result_path),
            "starts_warm": int(self.starts_warm),
        }
        archive.write(path, record)

    @classmethod
    def read(cls, path: Path) -> "Task":
        """Return the task that `write` has stored."""
        record = archive.read(path)
        with archive.interpreting(record, FORMAT, FORMAT_VERSION):
            return cls(
                beta=record["beta"],
                weiss_field={block["name"]: block["g0"] for block in record["blocks"]},
                u_matrix=record["u_matrix"],
                settings=Settings(json.loads(record["options"]), bool(record["zero_temperature"])),
                result_path=Path(record["result_path"]),
                starts_warm=bool(record["starts_warm"]),
            )

    @property
    def frequencies(self) -> np.ndarray:
        """The ω_n of the Weiss field."""
        count = len(next(iter(self.weiss_field.values()))) // 2
        return matsubara_frequencies(self.beta, np.arange(-count, count))

    @property
    def spin_orbitals(self) -> list[tuple[str, int]]:
        """The block and the orbital of each index of the U matrix."""
        return [(name, index) for name, g0 in self.weiss_field.items() for index in range(g0.shape[1])]

    def interaction(self) -> Operator:
        """Return H = ½ Σ U_ijkl c†_i c†_j c_l c_k."""
        modes = self.spin_orbitals
        return from_terms(
            ([(True, modes[i]), (True, modes[j]), (False, modes[m]), (False, modes[k])], u / 2)
            for i, j, k, m in np.argwhere(self.u_matrix)
            for u in [self.u_matrix[i, j, k, m]]
        )

    def problem(self) -> Problem:
        """Return the problem, with the levels from the tail of G0 and Δ from a causal fit."""
        return build_problem("G0_iw", self.frequencies, self.weiss_field, self.interaction(), DEFAULTS)


def carry_out(task: Task) -> None:
    """Solve the task, store the result, and print its summary. Collective."""
    start = earlier_result(task.result_path) if task.starts_warm and is_first_rank() else None
    beta = None if task.settings.zero_temperature else task.beta
    result = solve(task.problem(), start=start, beta=beta, **task.settings.options)
    if is_first_rank():
        result.save(task.result_path, overwrite=True)
        print(result.summary())
        if beta is None:
            warn_if_lattice_is_too_warm(result, task.beta)


def main(path: Path) -> int:
    """Carry out the task in this file, and return the exit status."""
    warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
    if not is_first_rank():
        warnings.simplefilter("ignore")
    try:
        carry_out(Task.read(path))
    except InputError as error:
        if is_first_rank():
            path.with_name(REFUSAL).write_text(str(error), encoding="utf-8")
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
