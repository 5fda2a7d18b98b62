"""This solver as one of solid_dmft's impurities.

solid_dmft refuses solver types that it does not know, so the impurity keeps the type "cthyb", and offers the
attributes that solid_dmft reads from that type.
"""

from pathlib import Path
from typing import Any

import numpy as np

from ...pipeline.request import installed_version
from ...support.launcher import is_first_rank
from ..triqs.library import green_functions
from ..triqs.solver import Solver
from ..triqs.thermal_solver import ThermalSolver
from ..triqs.two_particle import O_TAU
from .results import earlier_result, result_path, warn_if_lattice_is_too_warm
from .settings import Settings

# solid_dmft's default real mesh. Version 3.2 drops these keys if the type is cthyb.
_DEFAULT_WINDOW = {"w_range": (-10.0, 10.0), "n_w": 5001}
# The keys of the job that mean something to this solver. The others steer the Monte Carlo or treat its noise.
_PASSED_ON = ("max_time", "off_diag_threshold", "imag_threshold", "measure_pert_order", "measure_O_tau")
_FROM_DENSITY_MATRIX = (
    "density_matrix",
    "h_loc_diagonalization",
    "Sigma_moments",
    "Sigma_Hartree",
    "G_moments",
    "orbital_occupations",
)


class _GroundStateSolver(Solver):
    """A Solver for users who have asked for T = 0. It does not search for states within the temperature."""

    @staticmethod
    def _warn_if_too_warm(result: Any, beta: float, *_: Any) -> None:
        if is_first_rank():
            warn_if_lattice_is_too_warm(result, beta)


class Impurity:
    """What all versions of solid_dmft ask of an impurity. It is combined with the version's own base class.

    Attributes:
        real_axis: After a solve, the real-frequency functions, by the names that they get in the archive.
            In each name, {} stands for the impurity's index.
    """

    # The base class provides these.
    general_params: dict[str, Any]
    solver_params: dict[str, Any]
    sum_k: Any
    icrsh: int
    h_int: Any
    iteration_offset: int
    G0_freq: Any
    G_freq: Any
    G_freq_unsym: Any
    Sigma_freq: Any
    Delta_freq: Any
    G_time: Any
    G_time_orig: Any
    G_l: Any
    Delta_time: Any
    _init_ImFreq_objects: Any

    def set_up(self, settings: Settings) -> None:
        """Make the Green functions and the solver, and hand it the last result of a job that is continued."""
        self._init_ImFreq_objects()
        job = self._job
        self.settings = settings
        self.git_hash = "none"
        self.version = f"triqs_nqs {installed_version()}"
        self.real_axis: dict[str, Any] = {}
        self.G_time_dlr = self.Sigma_dlr = None
        self.triqs_solver: Any = (_GroundStateSolver if settings.zero_temperature else ThermalSolver)(
            job["beta"],
            self.sum_k.gf_struct_solver_list[self.icrsh],
            job["n_iw"],
            job["n_tau"],
            job["n_l"] if hasattr(self, "G_l") else 0,
            mesh_w=green_functions().MeshReFreq(*map(float, job["w_range"]), job["n_w"]),
        )
        self._result_path = result_path(Path(job["jobname"], job["seedname"]), self.icrsh)
        if is_first_rank() and self.iteration_offset:
            self.triqs_solver.result = earlier_result(self._result_path)
        elif is_first_rank() and job["load_sigma"]:
            seed = job["path_to_sigma"].removesuffix(".h5")
            self.triqs_solver.result = earlier_result(result_path(seed, self.icrsh))

    @property
    def _job(self) -> dict[str, Any]:
        """The general and the solver's parameters together, since versions differ in where a key belongs."""
        return _DEFAULT_WINDOW | self.general_params | self.solver_params

    def solve(self, **_: Any) -> None:
        """Solve for the Weiss field `G0_freq`, and fill the attributes that solid_dmft reads.

        The Weiss field is the input with `delta_interface` too: Δ(τ) holds the same, with a Fourier error.
        """
        job = self._job
        solver = self.triqs_solver
        solver.G0_iw << self.G0_freq
        if job.get("delta_interface") and job.get("diag_delta"):
            self._drop_off_diagonal_hybridization()
        keywords = {name: job[name] for name in _PASSED_ON if name in job}
        solver.solve(h_int=self.h_int, **keywords | self.settings.options)
        self.postprocess()
        if is_first_rank():
            solver.result.save(self._result_path, overwrite=True)

    def _drop_off_diagonal_hybridization(self) -> None:
        """Take the off-diagonal elements of Δ out of the solver's G0⁻¹ = iω − h − Δ."""
        for name, weiss_field in self.triqs_solver.G0_iw:
            delta = self.Delta_freq[name].data
            off_diagonal = delta * (1 - np.eye(delta.shape[1]))
            weiss_field.data[:] = np.linalg.inv(np.linalg.inv(weiss_field.data) + off_diagonal)

    def postprocess(self) -> None:
        """Take over the solver's own G and Σ. There is no noise for a tail fit or a filter to remove."""
        job = self._job
        solver = self.triqs_solver
        self.G_freq_unsym << solver.G_iw
        self.G_freq << self._symmetrised(solver.G_iw)
        self.Sigma_freq << self._symmetrised(solver.Sigma_iw)
        self.G_time << self._symmetrised(solver.G_tau)
        self.Delta_time << solver.Delta_tau
        self.real_axis = {
            "Gimp_Refreq_{}": self._symmetrised(solver.G_w),
            "Sigma_Refreq_{}": self._symmetrised(solver.Sigma_w),
        }
        if hasattr(self, "G_l"):
            self.G_l << solver.G_l
            self.G_time_orig << solver.G_tau
        if job["measure_density_matrix"]:
            for name in _FROM_DENSITY_MATRIX:
                setattr(self, name, getattr(solver, name))
        self.perturbation_order = solver.perturbation_order
        self.perturbation_order_total = solver.perturbation_order_total
        self.O_time = solver.O_tau
        if solver.O_tau is not None:
            self.real_axis[f"O_{job['measure_chi']}_Refreq_{{}}"] = solver.chi_w[O_TAU]

    def _symmetrised(self, function: Any) -> Any:
        """Return a copy of a BlockGf, averaged over the blocks that solid_dmft takes to be degenerate."""
        copy = function.copy()
        self.sum_k.symm_deg_gf(copy, ish=self.icrsh)
        return copy
