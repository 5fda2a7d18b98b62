"""The solution of an impurity problem."""

import os
import warnings
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import block_diag

from ..algebra.numbered import terms_of
from ..algebra.operators import Operator, dagger
from ..problem.problem import Problem, numbered_operator
from ..spectra.continuum import spectral_density
from ..spectra.dyson import ByBlock, Dyson
from ..spectra.real_axis import on_real_axis
from ..spectra.self_energy import SelfEnergy
from ..states.density_matrix import expectation, one_body_density
from ..states.stored_network import StoredNetwork
from ..support import archive
from ..support.errors import InputError, finite_array
from ..support.files import one_at_a_time, write_atomically
from ..support.launcher import is_one_of_several
from ..trust.summary import summary
from . import records

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SLOPE_FREQUENCY = 1e-4  # over the energy scale


def broadened_equation(
    problem: Problem, sigma: SelfEnergy, width: float, scale: float
) -> tuple[Dyson, np.ndarray]:
    """Dyson's equation for real frequencies, and a mesh that covers its solution."""
    baths = {name: delta.spectrum for name, delta in problem.delta.items()}
    return on_real_axis(_equation(problem, sigma), sigma, baths, width, scale)


def _equation(problem: Problem, sigma: SelfEnergy) -> Dyson:
    deltas = {name: delta.spectrum for name, delta in problem.delta.items()}
    return Dyson(problem.blocks, block_diag(*problem.h_loc0.values()), dict(deltas), sigma)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """What `solve` returns. Quantities that belong to a block are dicts by its name."""

    problem: Problem
    omega: np.ndarray
    g: ByBlock  # (n_w, n, n), retarded and broadened
    sigma: ByBlock  # likewise; includes the Hartree term
    energy: float  # of impurity plus discrete bath; the mean over z shifts
    network_energy: float | None  # the same for the bare network; None for "ci" and "exact"
    diagnostics: dict[str, Any]
    _self_energy: SelfEnergy
    _density_matrix: sparse.csr_array
    _networks: list[list[StoredNetwork]]  # by z shift
    _scale: float

    @property
    def converged(self) -> bool:
        """False if there is a reason to distrust the result; `diagnostics["warnings"]` gives it."""
        return not self.diagnostics["warnings"]

    def summary(self) -> str:
        """How far the result can be trusted, in a few lines to print."""
        return summary(self.diagnostics)

    def plot(self) -> "Figure":
        """A matplotlib figure of A(ω) and Σ(ω), for each diagonal element. `pyplot.show()` displays it."""
        from matplotlib import pyplot  # takes a second to import

        return self._draw(pyplot.figure(), "")

    def _draw(self, figure: "Figure", name: str) -> "Figure":
        from .plot import draw

        title = name if self.converged else f"{name} (not converged)".strip()
        return draw(figure, self.omega, self.g, self.sigma, title)

    def g_at(self, z: ArrayLike) -> ByBlock:
        """G at complex frequencies off the real axis, (n_z, n, n), without broadening."""
        return self._at(z)[0]

    def sigma_at(self, z: ArrayLike) -> ByBlock:
        """Σ at complex frequencies off the real axis, (n_z, n, n), without broadening."""
        return self._at(z)[1]

    def _at(self, z: ArrayLike) -> tuple[ByBlock, ByBlock]:
        points = finite_array("z", z).ravel().astype(complex)
        if not points.imag.all():
            raise InputError(
                f"z must be off the real axis, but holds {points[points.imag == 0][0].real:g}. "
                "On the axis, use `g` and `sigma`."
            )
        return _equation(self.problem, self._self_energy)(points)

    @cached_property
    def density(self) -> ByBlock:
        """[i, j] = <c†_j c_i>, as TRIQS's `Gf.density` gives it."""
        return {
            name: one_body_density(self._density_matrix, own) for name, own in self.problem.blocks.items()
        }

    @cached_property
    def quasiparticle_weight(self) -> ByBlock:
        """The diagonal of Z = (1 − ∂Σ/∂ω)⁻¹ at zero frequency, or at the noise floor if there is one."""
        frequency = max(_SLOPE_FREQUENCY * self._scale, self.diagnostics.get("noise_floor") or 0.0)
        slopes = {
            b: np.pi * spectral_density(s)[0] / frequency for b, s in self.sigma_at(1j * frequency).items()
        }
        return {b: np.linalg.inv(np.eye(len(s)) + s).diagonal().real.copy() for b, s in slopes.items()}

    def expectation(self, operator: Operator) -> float | complex:
        """The ground-state value of an impurity operator: a float if it is Hermitian."""
        numbered = numbered_operator(self.problem, "the operator", operator)
        value = expectation(self._density_matrix, terms_of(numbered))
        return value.real if numbered == dagger(numbered) else value

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write an HDF5 file that holds all of the result, the trained networks too.

        Unless `overwrite`, a file of that name is kept as NAME.1.h5, NAME.2.h5, …, with a warning.
        Under mpirun one rank may call it, or all: the first to come writes, and the others wait for it.
        """
        content = archive.encoded(self._record())
        shared = is_one_of_several()
        with one_at_a_time(path) if shared else nullcontext():
            if shared and self._is_stored_in(path):
                return
            backup = write_atomically(path, content, keep_old=not overwrite)
        if backup:
            warnings.warn(f"{path} existed already; that file is now {backup}.", stacklevel=2)

    def _is_stored_in(self, path: str | os.PathLike[str]) -> bool:
        """The timings in the diagnostics tell solves apart, and are the same on all ranks."""
        try:
            stored = archive.read(path)
        except (OSError, InputError):
            return False
        same_solve = stored.get("diagnostics") == self._record()["diagnostics"]
        return same_solve and np.array_equal(stored["omega"], self.omega)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Result":
        return cls._from_record(archive.read(path))

    def _on_mesh(self, omega: np.ndarray) -> "Result":
        width = self.diagnostics["options"]["broadening"]
        g, sigma = broadened_equation(self.problem, self._self_energy, width, self._scale)[0](omega)
        return replace(self, omega=omega, g=g, sigma=sigma)

    def _record(self) -> dict[str, Any]:
        return records.from_fields(vars(self))

    @classmethod
    def _from_record(cls, record: dict[str, Any]) -> "Result":
        return cls(**records.to_fields(record))

    def __repr__(self) -> str:
        return (
            f"Result(blocks={list(self.g)}, energy={self.energy:.8g}, converged={self.converged}, "
            f"{self.omega.size} frequencies)"
        )


def total_filling(result: Result) -> float:
    return float(sum(np.trace(density).real for density in result.density.values()))
