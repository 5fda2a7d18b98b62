"""This solver as one of DCore's impurity solvers."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from ...algebra.operators import n
from ...pipeline.result import Result
from ...support.errors import InputError
from . import dcore_task
from .dcore_task import REFUSAL, Task
from .installation import DCORE
from .results import result_path
from .settings import Settings

_SEED_OFFSET_PER_SHELL = 1000  # DCore tells a solver its shell only by this offset of the random seed


class Impurity:
    """What DCore asks of a solver. It is combined with DCore's `SolverBase`, and made anew for each solve."""

    # The job sets these on the class.
    settings: Settings
    seed: Path  # the seedname with its absolute folder, since DCore changes into a new one for each solve
    restarts: bool
    results: dict[int, Result]  # the last one of each shell in this run

    # The base class provides these.
    beta: float
    u_mat: np.ndarray
    block_names: list[str]
    quant_to_save: dict[str, Any]
    _G0_iw: Any
    _Gimp_iw: Any
    _Sigma_iw: Any

    def name(self) -> str:
        """Return the solver's name."""
        return "triqs_nqs"

    def solve(self, rot: Any, mpirun_command: str, params: dict[str, Any]) -> None:
        """Solve for `_G0_iw` under DCore's `mpirun`, and fill `_Gimp_iw` and `_Sigma_iw`.

        `rot` is a basis in which DCore suggests to solve, to ease a sign problem. G0 and U come in the
        original basis, and G and Σ must go back in it, so the answer does not depend on `rot`. The solver
        finds its own working basis, which also stays the same from one iteration to the next.
        """
        shell = params["random_seed_offset"] // _SEED_OFFSET_PER_SHELL
        task = Task(
            beta=self.beta,
            weiss_field={name: self._G0_iw[name].data for name in self.block_names},
            u_matrix=self.u_mat,
            settings=self.settings,
            result_path=result_path(self.seed, shell),
            starts_warm=self.restarts or shell in self.results,
        )
        _launch(task, mpirun_command)
        result = self.results[shell] = Result.load(task.result_path)
        green, sigma = result._at(1j * task.frequencies)
        for name in self.block_names:
            self._Gimp_iw[name].data[...] = green[name]
            self._Sigma_iw[name].data[...] = sigma[name]
        densities = [n(*mode) for mode in task.spin_orbitals]
        self.quant_to_save["nn_equal_time"] = np.array(
            [[result.expectation(first * second) for second in densities] for first in densities]
        )


def _launch(task: Task, mpirun_command: str) -> None:
    """Have the task carried out in the current folder, and print what the solver has said."""
    path, output = Path("task.h5").absolute(), Path("output").absolute()
    task.write(path)
    command = [sys.executable, "-m", dcore_task.__name__, str(path)]
    print(f"triqs_nqs reports its progress in {output}.", flush=True)
    try:
        with output.open("w") as stream:
            DCORE.module("tools").launch_mpi_subprocesses(mpirun_command, command, stream)
    except RuntimeError:
        if path.with_name(REFUSAL).exists():
            raise InputError(path.with_name(REFUSAL).read_text(encoding="utf-8")) from None
        raise
    finally:
        print(output.read_text(encoding="utf-8", errors="replace"), flush=True)
