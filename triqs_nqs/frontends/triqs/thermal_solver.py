"""The solver for TRIQS scripts that solves at their temperature."""

from typing import Any

from ...support.errors import InputError
from . import storage
from .solver import Solver


@storage.archivable("TriqsNqs_ThermalSolver")
class ThermalSolver(Solver):
    """An impurity solver that takes the place of CTHYB at its temperature, and also gives real frequencies.

    It has the arguments, inputs, keywords and attributes of :class:`Solver`, but ``beta`` is required and is
    the inverse temperature. G, Σ, the density matrix and the susceptibilities are thermal, on both axes.
    Where states are sampled, ``result.diagnostics["sampling_error"]`` is the relative error bar of Σ, and
    ``random_seed`` fixes the sample.

    Raises:
        InputError: If an argument is invalid, or ``beta`` is not given.
        ImportError: If TRIQS is not installed.
    """

    _is_thermal = True

    def __init__(
        self,
        beta: float | None = None,
        gf_struct: Any = None,
        n_iw: int = 1025,
        n_tau: int = 10001,
        n_l: int = 30,
        delta_interface: bool = False,
        *,
        mesh_w: Any = None,
    ) -> None:
        if beta is None:
            raise InputError("ThermalSolver needs beta, the inverse temperature. For T = 0, use Solver.")
        super().__init__(beta, gf_struct, n_iw, n_tau, n_l, delta_interface, mesh_w=mesh_w)
