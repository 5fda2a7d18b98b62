"""A zero-temperature, real-frequency impurity solver built on neural quantum states.

The names below and those of `triqs_nqs.operators` are the public interface; other modules may change.
"""

from .bath.hybridization import Hybridization
from .errors import AccuracyWarning, InputError
from .pipeline import solve
from .problem import Problem
from .result import Result
from .solver import Solver
from .triqs_io.generic import CRMParams, LegendreParams, TailFitParams, solve_generic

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
    "solve",
    "solve_generic",
]
