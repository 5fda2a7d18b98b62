"""The functional interface that solvers have in TRIQS 4.0."""

import importlib
from collections.abc import Iterator
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from .library import arrays_of, block_gf, points_of
from .solver import Solver


@dataclass
class TailFitParams:
    """One of CTHYB's treatments of noise, for `postprocess`. There is none here, so it has no effect."""

    fit_min_n: int | None = None
    fit_max_n: int | None = None
    fit_min_w: float | None = None
    fit_max_w: float | None = None
    fit_max_moment: int = 3


@dataclass
class LegendreParams:
    """Likewise."""

    n_l: int = 40
    use_measured: bool = False


@dataclass
class CRMParams:
    """Likewise; but as in CTHYB, `Sigma_dynamic` then stays on the DLR mesh of the input."""

    w_max: float = 10.0
    eps: float = 1e-10


class _Results(SimpleNamespace):
    """In the place of TRIQS 4.0's `SolverResults`, whose fields can also be read like a dict's."""

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def keys(self) -> list[str]:
        return [name for name, value in vars(self).items() if value is not None]


def solve_generic(
    Delta_iw: Any, h_loc0: Any, h_int: Any, postprocess: Any = None, **solver_params: Any
) -> Any:
    """Solve for Δ on a `MeshImFreq` or `MeshDLRImFreq`, like `triqs_cthyb.solve_generic`.

    Returns TRIQS's `SolverResults`, or before 4.0 a namespace with its fields; its `Solver` holds the
    real-frequency functions. There is no noise to treat, so `postprocess` changes no value.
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
    sigma_at = solver.result.sigma_at

    def dynamic_on(target: Any) -> Any:
        return block_gf(
            target, {name: own - hartree[name] for name, own in sigma_at(points_of(target)).items()}
        )

    sigma_dlr = dynamic_on(mesh) if "DLR" in type(mesh).__name__ else None
    stays_on_dlr = sigma_dlr is not None and type(postprocess).__name__ == "CRMParams"  # ours, or CTHYB's
    dynamic = sigma_dlr if stays_on_dlr else dynamic_on(solver.G_iw.mesh)
    fields = {
        name: getattr(solver, name)
        for name in ("G_iw", "G_tau", "G_l", "Sigma_iw", "Sigma_moments", "density_matrix")
    }
    fields |= {"Sigma_dynamic": dynamic, "Sigma_HartreeFock": list(hartree.values()), "Solver": solver}
    fields |= {"Sigma_dlr": sigma_dlr, "G_tau_dlr": None}
    try:
        return importlib.import_module("triqs.solver_utils").SolverResults(**fields)
    except ImportError:
        return _Results(**fields)
