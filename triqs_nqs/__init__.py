"""A real-frequency impurity solver for zero and finite temperature, built on neural quantum states.

The names below and those of `triqs_nqs.operators` are the public interface; other modules may change.
"""

from .frontends.triqs.generic import CRMParams, LegendreParams, TailFitParams, solve_generic
from .frontends.triqs.solver import Solver
from .frontends.triqs.thermal_solver import ThermalSolver
from .pipeline.result import Result
from .pipeline.solve import solve
from .problem.hybridization import Hybridization
from .problem.problem import Problem
from .support.errors import AccuracyWarning, InputError

__all__ = [
    "AccuracyWarning",
    "CRMParams",
    "Hybridization",
    "InputError",
    "LegendreParams",
    "Problem",
    "Result",
    "Solver",
    "TailFitParams",
    "ThermalSolver",
    "solve",
    "solve_generic",
]
