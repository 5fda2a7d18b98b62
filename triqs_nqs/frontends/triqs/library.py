"""TRIQS itself, in the versions 3.2 to 4.0, and its containers as plain arrays."""

import importlib
import warnings
from collections.abc import Mapping
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from ...algebra.operators import Operator
from ...support.launcher import communicator


@cache
def green_functions() -> ModuleType:
    """Import and return TRIQS's module of Green functions and meshes, which version 4.0 renamed."""
    for name in ("triqs.gfs", "triqs.gf"):
        try:
            return importlib.import_module(name)
        except ModuleNotFoundError as error:
            if error.name not in ("triqs", name):
                raise
    raise ImportError(
        "triqs_nqs.Solver needs TRIQS 3.2 or newer, which is not on PyPI. Install it as "
        "https://triqs.github.io/triqs/latest/install.html describes, and source its triqsvars.sh. "
        "triqs_nqs.solve and the triqs-nqs command work without it."
    )


def block_gf(mesh: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """Return a BlockGf on this mesh, with a copy of each block's array."""
    gf = green_functions()
    blocks = [gf.Gf(mesh=mesh, data=np.array(values, dtype=complex, order="C")) for values in arrays.values()]
    return gf.BlockGf(name_list=list(arrays), block_list=blocks, make_copies=False)


def arrays_of(function: Any) -> dict[str, np.ndarray]:
    """Return the data of a BlockGf by block, without copying them."""
    return {name: block.data for name, block in function}


def points_of(mesh: Any) -> np.ndarray:
    """Return the points of a mesh as complex numbers: ω, iω_n or τ. The mesh need not be uniform."""
    return np.array([complex(point) for point in mesh.values()])


def triqs_operator(operator: Operator) -> Any:
    """Convert one of this package's operators to one of TRIQS."""
    algebra = importlib.import_module("triqs.operators")
    total = algebra.Operator()
    for monomial, coefficient in operator:
        term = algebra.Operator(1.0) * coefficient
        for creates, indices in monomial:
            term *= (algebra.c_dag if creates else algebra.c)(*indices)
        total += term
    return total


@cache
def warn_if_triqs_misses_the_launcher() -> None:
    """Warn, once, if several ranks run but TRIQS takes each for a lone process."""
    world = communicator()
    if world is None:
        return
    size_in_triqs = importlib.import_module("triqs.utility.mpi").size
    if size_in_triqs != world.size and world.rank == 0:
        warnings.warn(
            f"{world.size} MPI ranks share this solve, but TRIQS has not detected the launcher: "
            "is_master_node() is true on all of them, and they will write the same files. "
            "Set TRIQS_FORCE_MPI_INIT=1.",
            RuntimeWarning,
            stacklevel=3,
        )
