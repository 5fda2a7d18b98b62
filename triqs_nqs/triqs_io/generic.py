"""The functional interface that solvers have in TRIQS 4.0."""

import importlib
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..solver import Solver
from .library import arrays_of, block_gf, points_of


def solve_generic(
    Delta_iw: Any, h_loc0: Any, h_int: Any, postprocess: Any = None, **solver_params: Any
) -> Any:
    """Solve for Δ on a `MeshImFreq` or `MeshDLRImFreq`, like `triqs_cthyb.solve_generic`.

    Returns TRIQS's `SolverResults`, or before 4.0 a namespace with its fields; its `Solver` holds the
    real-frequency functions. There is no noise to treat, so `postprocess` changes nothing.
    `solver_params` are `n_tau`, `n_l`, `mesh_w` and the keywords of `Solver.solve`.
    """
    mesh, points = Delta_iw.mesh, points_of(Delta_iw.mesh)
    n_iw = round((np.abs(points).max() * mesh.beta / np.pi + 1) / 2)
    solver = Solver(
        mesh.beta,
        [(name, values.shape[1]) for name, values in arrays_of(Delta_iw).items()],
        n_iw,
        solver_params.pop("n_tau", max(10001, 2 * n_iw + 1)),
        solver_params.pop("n_l", 40),
        delta_interface=True,
        mesh_w=solver_params.pop("mesh_w", None),
    )
    solver._solve(h_int, solver_params | {"h_loc0": h_loc0}, Delta_iw)
    hartree = solver.Sigma_Hartree
    assert solver.result is not None and hartree is not None
    dynamic = block_gf(
        mesh, {name: own - hartree[name] for name, own in solver.result.sigma_at(points).items()}
    )
    fields = {
        name: getattr(solver, name)
        for name in ("G_iw", "G_tau", "G_l", "Sigma_iw", "Sigma_moments", "density_matrix")
    }
    fields |= {"Sigma_dynamic": dynamic, "Sigma_HartreeFock": list(hartree.values()), "Solver": solver}
    fields |= {"Sigma_dlr": dynamic if "DLR" in type(mesh).__name__ else None, "G_tau_dlr": None}
    try:
        return importlib.import_module("triqs.solver_utils").SolverResults(**fields)
    except ImportError:
        return SimpleNamespace(**fields)
