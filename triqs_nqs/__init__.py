"""A zero-temperature, real-frequency impurity solver built on neural quantum states.

The names below and those of `triqs_nqs.operators` are the public interface; other modules may change.
"""

from .bath.hybridization import Hybridization
from .errors import AccuracyWarning, InputError
from .pipeline import solve
from .problem import Problem
from .result import Result

__all__ = ["AccuracyWarning", "Hybridization", "InputError", "Problem", "Result", "solve"]
