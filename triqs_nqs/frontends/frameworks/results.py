"""The last result of each impurity: its file beside the framework's archive, and one check of it."""

import os
import warnings
from pathlib import Path

import numpy as np

from ...pipeline.result import Result
from ...support.errors import AccuracyWarning, InputError
from ..triqs.outputs import imaginary_axis

_FILLING_MISMATCH = 0.01  # in one spin-orbital; as much as the TRIQS Solver lets pass


def result_path(seed: str | os.PathLike[str], impurity: int) -> Path:
    """Return the absolute path of an impurity's result. `seed` is the job's seedname, with its folder."""
    return Path(f"{os.fspath(seed)}_triqs_nqs_{impurity}.h5").absolute()


def earlier_result(path: str | os.PathLike[str]) -> Result | None:
    """Return the result to start from, if there is one. It only saves time, so a damaged file is no error."""
    if not os.path.exists(path):
        return None
    try:
        return Result.load(path)
    except InputError as error:
        warnings.warn(f"{error} The solve starts cold.", RuntimeWarning, stacklevel=2)
        return None


def warn_if_lattice_is_too_warm(result: Result, beta: float) -> None:
    """Warn if the framework, which counts electrons at β, would miscount those of a solution at T = 0.

    Its count is −G(τ = β) = ∫ dω A(ω) / (1 + exp(βω)), and it sets μ by that.
    """
    g_tau = imaginary_axis(result, beta, n_iw=1, n_tau=2, n_l=0)["G_tau"]
    mismatch = max(np.abs(g_tau[name][-1] + density).max() for name, density in result.density.items())
    if mismatch > _FILLING_MISMATCH:
        warnings.warn(
            f"The solution is at T = 0, but the lattice counts its electrons at beta = {beta:g}, which "
            f"changes an occupation by {mismatch:.2g}. Raise beta, or leave out --zero-temperature.",
            AccuracyWarning,
            stacklevel=2,
        )
