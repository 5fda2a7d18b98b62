"""Run solid_dmft 3.2 or 3.3 with triqs_nqs in the place of cthyb, which need not be installed.

    mpirun -np 2 python run_solid_dmft.py [CONFIG_FILE]

The config file is the usual one, with the solver type cthyb; its Monte Carlo settings have no effect. The
solution is at T = 0, and beta only sets the Matsubara mesh of the lattice, so choose it large.

Each iteration in DMFT_results also gets the solver's G_w and Sigma_w, under solid_dmft's names for
real-frequency output: Gimp_Refreq_<impurity> and Sigma_Refreq_<impurity>.

solid_dmft has no hook for other solvers, so this script wraps two of its private functions.
"""

import sys
from importlib.metadata import version
from types import ModuleType

from solid_dmft.version import version as solid_dmft_version
from triqs.gf import MeshReFreq

import triqs_nqs

SOLVER_KEYWORDS = {"preset": "default"}  # for a quick look: {"preset": "fast", "ground_state": "ci"}
MESH_W = MeshReFreq(-10.0, 10.0, 5001)  # of the real-frequency output; the loop does not depend on it


class Solver(triqs_nqs.Solver):
    """Adds the settings for which solid_dmft's config file has no room."""

    def __init__(self, *arguments, **keywords):
        super().__init__(*arguments, **{"mesh_w": MESH_W} | keywords)

    def solve(self, **keywords):
        super().solve(**keywords | SOLVER_KEYWORDS)


def stand_in_for_cthyb():
    """Answer solid_dmft's imports of triqs_cthyb, in this process only."""
    contents = {
        "triqs_cthyb": {"Solver": Solver, "__path__": []},
        "triqs_cthyb.solver": {"Solver": Solver},
        "triqs_cthyb.version": {"version": f"triqs_nqs {version('triqs_nqs')}", "triqs_cthyb_hash": "none"},
    }
    for name, attributes in contents.items():
        sys.modules[name] = ModuleType(name)
        vars(sys.modules[name]).update(attributes)


def take_the_solvers_own_functions():
    """solid_dmft would get Σ from Dyson's equation, which is less accurate, and G from a Legendre series."""
    from solid_dmft.dmft_tools.solver import SolverStructure

    original = SolverStructure._cthyb_postprocessing

    def postprocess(impurity):
        impurity.solver_params["measure_pert_order"] = False  # there is no histogram to archive
        original(impurity)
        solver = impurity.triqs_solver
        impurity.G_freq_unsym << solver.G_iw
        for theirs, ours in (
            (impurity.G_freq, solver.G_iw),
            (impurity.G_time, solver.G_tau),
            (impurity.Sigma_freq, solver.Sigma_iw),
        ):
            theirs << ours
            impurity.sum_k.symm_deg_gf(theirs, ish=impurity.icrsh)

    SolverStructure._cthyb_postprocessing = postprocess


def archive_real_frequencies():
    from solid_dmft.dmft_tools import results_to_archive

    original = results_to_archive._compile_information

    def compile_information(sum_k, general_params, solver_params, impurities, *rest, **keywords):
        entries = original(sum_k, general_params, solver_params, impurities, *rest, **keywords)
        for index, impurity in enumerate(impurities):
            solver = impurity.triqs_solver
            # Impurities may have another solver, or be copied from their antiferromagnetic partner.
            if isinstance(solver, Solver) and solver.result is not None:
                for name, function in (("Gimp", solver.G_w), ("Sigma", solver.Sigma_w)):
                    symmetric = entries[f"{name}_Refreq_{index}"] = function.copy()
                    sum_k.symm_deg_gf(symmetric, ish=index)
        return entries

    results_to_archive._compile_information = compile_information


def main(argv):
    if solid_dmft_version.split(".")[:2] not in (["3", "2"], ["3", "3"]):
        sys.exit(f"This launcher is for solid_dmft 3.2 and 3.3, but {solid_dmft_version} is installed.")
    stand_in_for_cthyb()
    take_the_solvers_own_functions()
    archive_real_frequencies()

    from solid_dmft.main import main as run

    run(argv)


if __name__ == "__main__":
    main(sys.argv)
