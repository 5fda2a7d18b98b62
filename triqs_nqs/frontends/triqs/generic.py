"""The functional interface that solvers have in TRIQS 4.0."""

import importlib
from collections.abc import Iterator
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from .library import arrays_of, block_gf, points_of
from .solver import Solver
from .thermal_solver import ThermalSolver


@dataclass
class TailFitParams:
    """The settings of CTHYB's tail fit, for the ``postprocess`` argument of :func:`solve_generic`.

    They are accepted so that a CTHYB script runs unchanged. Σ has no noise here, so they have no effect.

    Attributes:
        fit_min_n: The first Matsubara index of the fit.
        fit_max_n: The last Matsubara index of the fit.
        fit_min_w: The lowest frequency of the fit.
        fit_max_w: The highest frequency of the fit.
        fit_max_moment: The highest moment that is fitted.
    """

    fit_min_n: int | None = None
    fit_max_n: int | None = None
    fit_min_w: float | None = None
    fit_max_w: float | None = None
    fit_max_moment: int = 3


@dataclass
class LegendreParams:
    """The settings of CTHYB's Legendre filter, for the ``postprocess`` argument of :func:`solve_generic`.

    They are accepted so that a CTHYB script runs unchanged. G has no noise here, so they have no effect. To
    set the size of ``G_l``, pass ``n_l`` to :func:`solve_generic` itself.

    Attributes:
        n_l: The number of Legendre coefficients that the filter keeps.
        use_measured: Whether the filter takes the measured coefficients.
    """

    n_l: int = 40
    use_measured: bool = False


@dataclass
class CRMParams:
    """The settings of CTHYB's constrained residual minimisation, for ``postprocess`` in
    :func:`solve_generic`.

    They change no value, since there is no noise to treat. But as in CTHYB, passing them with input on a DLR
    mesh keeps ``Sigma_dynamic`` on that mesh.

    Attributes:
        w_max: The energy cutoff of the DLR basis.
        eps: The accuracy of the DLR basis.
    """

    w_max: float = 10.0
    eps: float = 1e-10


class _Results(SimpleNamespace):
    """Stands in for TRIQS 4.0's `SolverResults`, whose fields can also be read like a dict's."""

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def keys(self) -> list[str]:
        return [name for name, value in vars(self).items() if value is not None]


def solve_generic(
    Delta_iw: Any,
    h_loc0: Any,
    h_int: Any,
    postprocess: Any = None,
    *,
    thermal: bool = False,
    **solver_params: Any,
) -> Any:
    """Solve for a given Δ(iω_n) in one call, like ``triqs_cthyb.solve_generic`` in TRIQS 4.0.

    Args:
        Delta_iw: The hybridisation, as a ``BlockGf`` on a ``MeshImFreq`` or a ``MeshDLRImFreq``.
        h_loc0: The levels, with −μ in them: an operator, or a list or dict with a matrix for each block.
        h_int: The interaction, as an operator of TRIQS or of ``triqs_nqs.operators``.
        postprocess: ``None``, or a :class:`TailFitParams`, :class:`LegendreParams` or :class:`CRMParams`.
            There is no noise to treat, so it changes no value.
        thermal: If true, the solution is at the temperature of the mesh, as with :class:`ThermalSolver`.
            Otherwise it is at T = 0, and the β of the mesh only sets the frequencies.
        **solver_params: ``n_tau``, ``n_l`` and ``mesh_w`` as for :class:`Solver`, and the keywords of
            :meth:`Solver.solve`.

    Returns:
        TRIQS's ``SolverResults``, or before TRIQS 4.0 a namespace with the same fields, which can be read as
        attributes or as items. They are ``G_iw``, ``G_tau``, ``G_l``, ``Sigma_iw``, ``Sigma_moments``,
        ``Sigma_HartreeFock``, ``Sigma_dynamic``, ``Sigma_dlr``, ``density_matrix`` and ``Solver``, which
        holds the real-frequency functions. ``Sigma_dynamic`` is Σ without its Hartree–Fock term, on a
        ``MeshImFreq`` unless :class:`CRMParams` is given with DLR input. ``Sigma_dlr`` is the same function
        on the DLR mesh of the input, or ``None`` for other input.

    Raises:
        InputError: If the input or a keyword is invalid.
    """
    mesh = Delta_iw.mesh
    highest_frequency = np.abs(points_of(mesh)).max()
    n_iw = round((highest_frequency * mesh.beta / np.pi + 1) / 2)  # it is ω = (2 n_iw − 1) π / β
    solver = (ThermalSolver if thermal else Solver)(
        mesh.beta,
        [(name, values.shape[1]) for name, values in arrays_of(Delta_iw).items()],
        n_iw,
        solver_params.pop("n_tau", max(10001, 2 * n_iw + 1)),
        solver_params.pop("n_l", 40),
        delta_interface=True,
        mesh_w=solver_params.pop("mesh_w", None),
    )
    solver._solve(h_int, solver_params | {"h_loc0": h_loc0}, Delta_iw)
    fields = _result_fields(solver, mesh, postprocess)
    try:
        return importlib.import_module("triqs.solver_utils").SolverResults(**fields)
    except ImportError:
        return _Results(**fields)


def _result_fields(solver: Solver, input_mesh: Any, postprocess: Any) -> dict[str, Any]:
    """Return the fields of `SolverResults`, from a solver that has solved."""
    hartree = solver.Sigma_Hartree
    assert solver.result is not None and hartree is not None
    sigma_at = solver.result.sigma_at

    def dynamic_part_on(mesh: Any) -> Any:
        sigma = sigma_at(points_of(mesh))
        return block_gf(mesh, {name: values - hartree[name] for name, values in sigma.items()})

    sigma_dlr = dynamic_part_on(input_mesh) if "DLR" in type(input_mesh).__name__ else None
    stays_on_dlr = sigma_dlr is not None and type(postprocess).__name__ == "CRMParams"  # ours, or CTHYB's
    return {
        "G_iw": solver.G_iw,
        "G_tau": solver.G_tau,
        "G_l": solver.G_l,
        "Sigma_iw": solver.Sigma_iw,
        "Sigma_moments": solver.Sigma_moments,
        "density_matrix": solver.density_matrix,
        "Sigma_dynamic": sigma_dlr if stays_on_dlr else dynamic_part_on(solver.G_iw.mesh),
        "Sigma_HartreeFock": list(hartree.values()),
        "Solver": solver,
        "Sigma_dlr": sigma_dlr,
        "G_tau_dlr": None,
    }
