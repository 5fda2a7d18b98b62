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
from ..spectra.broadening import Broadening
from ..spectra.continuum import spectral_density
from ..spectra.dyson import ByBlock, Dyson
from ..spectra.line_widths import Table
from ..spectra.real_axis import BroadenedSigma, on_real_axis
from ..spectra.self_energy import SelfEnergy
from ..spectra.susceptibility import Susceptibility
from ..states.density_matrix import expectation, one_body_density
from ..states.stored_network import StoredNetwork
from ..support import archive
from ..support.errors import InputError, finite_array
from ..support.files import one_at_a_time, write_atomically
from ..support.launcher import is_one_of_several
from ..trust.sigma_error import SLOPE_FREQUENCY
from ..trust.summary import summary
from ..trust.uncertainty import real_axis_uncertainty
from . import records
from .warm_start import WarmStart

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def broadened_equation(
    problem: Problem, sigma: SelfEnergy, broadening: Broadening
) -> tuple[Dyson, np.ndarray]:
    """Return Dyson's equation on the real axis, and a mesh that covers its solution."""
    return on_real_axis(_dyson_equation(problem, sigma), sigma, broadening)


def _off_the_axis(z: ArrayLike, on_the_axis: str) -> np.ndarray:
    """Return the frequencies as a flat array. If one is real, the error names what to use `on_the_axis`."""
    points = finite_array("z", z).ravel().astype(complex)
    if not points.imag.all():
        raise InputError(
            f"z must be off the real axis, but holds {points[points.imag == 0][0].real:g}. "
            f"On the axis, use {on_the_axis}."
        )
    return points


def _dyson_equation(problem: Problem, sigma: SelfEnergy) -> Dyson:
    """Return the map z ↦ (G, Σ) by block, with G = (z − h_loc0 − Δ − Σ)⁻¹ and no broadening."""
    deltas = {name: delta.spectrum for name, delta in problem.delta.items()}
    return Dyson(problem.blocks, block_diag(*problem.h_loc0.values()), dict(deltas), sigma)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The solution of an impurity problem.

    It comes from :func:`solve` or :meth:`load`. Quantities that belong to a block are dicts by its name, and
    ``n`` is the number of orbitals in the block.

    Attributes:
        problem: The :class:`Problem` that was solved.
        beta: The inverse temperature, or ``None`` for T = 0.
        omega: The real frequencies of ``g`` and ``sigma``, of shape ``(n_w,)``.
        g: The retarded, broadened Green function of each block, of shape ``(n_w, n, n)``.
        sigma: The retarded, broadened self-energy of each block, of shape ``(n_w, n, n)``. It includes the
            Hartree term.
        energy: The ground-state energy of the impurity plus the discrete bath, averaged over the z shifts.
            At finite temperature it is the thermal mean.
        network_energy: The same energy for the bare network, before the refinement. It is ``None`` if no
            network was trained.
        diagnostics: Error estimates, warnings, timings and the options that were used, by name.
            :meth:`summary` gives the main ones as text.
    """

    problem: Problem
    beta: float | None = None
    omega: np.ndarray
    g: ByBlock
    sigma: ByBlock
    energy: float
    network_energy: float | None
    diagnostics: dict[str, Any]
    _self_energy: SelfEnergy  # as poles, in the given orbitals
    _comparisons: list[SelfEnergy]  # likewise: those of other calculations, from which the error is estimated
    _susceptibilities: dict[str, Susceptibility]
    _density_matrix: sparse.csr_array  # on the impurity's Fock space
    _networks: list[list[StoredNetwork]]  # by z shift
    _warm_start: WarmStart | None
    _width_limit: Table | None  # of the broadened poles; None for log-Gaussians
    _scale: float  # the impurity's energy scale
    _has_thermal_states: bool = False  # at a very low temperature, the ground state stands for them

    @property
    def converged(self) -> bool:
        """False if there is a reason to distrust the result; ``diagnostics["warnings"]`` gives it."""
        return not self.diagnostics["warnings"]

    def summary(self) -> str:
        """Say how far the result can be trusted.

        Returns:
            A few lines of text to print, with the main diagnostics and all warnings.
        """
        return summary(self.diagnostics)

    def plot(self) -> "Figure":
        """Draw A(ω) and Σ(ω) for each diagonal element. Equal elements are drawn once.

        A band around Σ shows :attr:`sigma_uncertainty`. A third panel shows Im χ, if there are
        susceptibilities.

        Returns:
            A matplotlib figure. ``pyplot.show()`` displays it.
        """
        from matplotlib import pyplot  # takes a second to import

        return self._draw(pyplot.figure(), "")

    def _draw(self, figure: "Figure", name: str) -> "Figure":
        from .plot import draw

        title = name if self.converged else f"{name} (not converged)".strip()
        return draw(figure, self.omega, self.g, self.sigma, self.sigma_uncertainty, self.chi, title)

    def g_at(self, z: ArrayLike) -> ByBlock:
        """Evaluate G(z) = (z − h_loc0 − Δ(z) − Σ(z))⁻¹ off the real axis, without broadening.

        Args:
            z: One or more complex frequencies, such as iω_n. An array is flattened.

        Returns:
            For each block, an array of shape ``(n_z, n, n)``.

        Raises:
            InputError: If a frequency is real or not finite.
        """
        return self._at(z)[0]

    def sigma_at(self, z: ArrayLike) -> ByBlock:
        """Evaluate Σ(z) off the real axis, from its poles and without broadening.

        Args:
            z: One or more complex frequencies, such as iω_n. An array is flattened.

        Returns:
            For each block, an array of shape ``(n_z, n, n)``. It includes the Hartree term.

        Raises:
            InputError: If a frequency is real or not finite.
        """
        return self._at(z)[1]

    def _at(self, z: ArrayLike) -> tuple[ByBlock, ByBlock]:
        """Return G and Σ at complex frequencies off the real axis."""
        return _dyson_equation(self.problem, self._self_energy)(_off_the_axis(z, "`g` and `sigma`"))

    @cached_property
    def chi(self) -> dict[str, np.ndarray]:
        """The retarded, broadened susceptibilities on ``omega``, by name, each of shape ``(n_w,)``.

        χ(ω) = i ∫₀^∞ dt exp(iωt) ⟨[A(t), B]⟩, so Im χ ≥ 0 for ω > 0 if A = B†.
        """
        return {
            name: chi.on_real_axis(self.omega, self._broadening)
            for name, chi in self._susceptibilities.items()
        }

    def chi_at(self, z: ArrayLike) -> dict[str, np.ndarray]:
        """Evaluate the susceptibilities off the real axis, from their poles and without broadening.

        Args:
            z: One or more complex frequencies. At z = iν_n ≠ 0, χ is ∫₀^β dτ exp(iν_n τ) ⟨δA(τ) δB⟩.

        Returns:
            For each name, an array of shape ``(n_z,)``.

        Raises:
            InputError: If a frequency is real or not finite.
        """
        points = _off_the_axis(z, "`chi`, or `static_susceptibility` at zero")
        return {name: chi(points) for name, chi in self._susceptibilities.items()}

    @cached_property
    def static_susceptibility(self) -> dict[str, float | complex]:
        """∫₀^β dτ ⟨δA(τ) δB⟩, by name. At T = 0 a free moment makes it ``inf``, by Curie's law."""
        return {name: chi.static(self.beta) for name, chi in self._susceptibilities.items()}

    @cached_property
    def density(self) -> ByBlock:
        """The one-body density matrix of each block, of shape ``(n, n)``.

        Its element ``[i, j]`` is ⟨c†_j c_i⟩, as in TRIQS's ``Gf.density()``.
        """
        return {
            name: one_body_density(self._density_matrix, modes) for name, modes in self.problem.blocks.items()
        }

    @cached_property
    def quasiparticle_weight(self) -> ByBlock:
        """The diagonal of Z = (1 − ∂Σ/∂ω)⁻¹ for each block, of shape ``(n,)``.

        The slope is taken as Im Σ(iω) / ω at a frequency close to zero, or at ``diagnostics["noise_floor"]``
        if that is higher. At finite temperature it is taken at ω = πT. Z means something only in a metal.
        """
        frequency = max(SLOPE_FREQUENCY * self._scale, self.diagnostics.get("noise_floor") or 0.0)
        frequency = np.pi / self.beta if self.beta else frequency
        weights = {}
        for name, sigma in self.sigma_at(1j * frequency).items():
            minus_slope = np.pi * spectral_density(sigma)[0] / frequency
            weights[name] = np.linalg.inv(np.eye(len(minus_slope)) + minus_slope).diagonal().real.copy()
        return weights

    @cached_property
    def sigma_uncertainty(self) -> ByBlock:
        """The estimated absolute error of the diagonal of ``sigma`` for each block, of shape ``(n_w, n)``.

        It is the error of the calculation at the given broadening, and does not include the broadening
        itself.
        """
        errors = real_axis_uncertainty(
            self.omega, self._self_energy, self._comparisons, self.diagnostics, self._broadening
        )
        return {name: errors[:, modes] for name, modes in self.problem.blocks.items()}

    @cached_property
    def line_width(self) -> np.ndarray:
        """The resolution of ``sigma`` at each frequency, of shape ``(n_w,)``.

        A pole of Σ at ε has become a peak of about the form exp(−(ω − ε)² / w²), with this w.
        """
        return self._broadened_sigma.widths(self.omega)

    @cached_property
    def _broadening(self) -> Broadening:
        baths = [delta.spectrum for delta in self.problem.delta.values()]
        relative = self.diagnostics["options"]["broadening"]
        return Broadening(relative, self._width_limit, self._scale, baths, self._has_thermal_states)

    @cached_property
    def _broadened_sigma(self) -> BroadenedSigma:
        return BroadenedSigma.of(self._self_energy, self._broadening)

    def expectation(self, operator: Operator) -> float | complex:
        """Compute the expectation value of an operator on the impurity, in the ground state or at ``beta``.

        Args:
            operator: An operator of ``triqs_nqs.operators`` or of TRIQS, with the indices (block name,
                orbital).

        Returns:
            A float if the operator is Hermitian, and otherwise a complex number.

        Raises:
            InputError: If the operator acts on a block or an orbital that the problem does not have.
        """
        numbered = numbered_operator(self.problem, "the operator", operator)
        value = expectation(self._density_matrix, terms_of(numbered))
        return value.real if numbered == dagger(numbered) else value

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write all of the result, the trained networks too, to an HDF5 file.

        Under ``mpirun`` one rank may call it, or all. The first to come writes, and the others wait for it.

        Args:
            path: The name of the file.
            overwrite: Whether to replace an existing file. Otherwise that is kept as ``NAME.1.h5``,
                ``NAME.2.h5`` and so on, with a warning.

        Raises:
            OSError: If the file cannot be written.
        """
        content = archive.encoded(self._record())
        has_other_ranks = is_one_of_several()
        with one_at_a_time(path) if has_other_ranks else nullcontext():
            if has_other_ranks and self._is_stored_in(path):
                return
            backup = write_atomically(path, content, keep_old=not overwrite)
        if backup:
            warnings.warn(f"{path} existed already; that file is now {backup}.", stacklevel=2)

    def _is_stored_in(self, path: str | os.PathLike[str]) -> bool:
        """Return whether another rank has already written this result to `path`.

        The timings in the diagnostics tell solves apart, and are the same on all ranks.
        """
        try:
            stored = archive.read(path)
        except (OSError, InputError):
            return False
        same_solve = stored.get("diagnostics") == self._record()["diagnostics"]
        return same_solve and np.array_equal(stored["omega"], self.omega)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Result":
        """Read a result that :meth:`save` or the ``triqs-nqs`` command wrote.

        Args:
            path: The name of the HDF5 file.

        Returns:
            The result. It can be passed to :func:`solve` as ``start``.

        Raises:
            InputError: If the file is damaged, holds no result, or has a newer format than this version
                reads.
            OSError: If the file cannot be opened.
        """
        return cls._from_record(archive.read(path))

    def _on_mesh(self, omega: np.ndarray) -> "Result":
        """Return the same result with `g` and `sigma` on other real frequencies."""
        dyson, _ = broadened_equation(self.problem, self._self_energy, self._broadening)
        g, sigma = dyson(omega)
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
    """Return the number of electrons on the impurity, summed over all blocks."""
    return float(sum(np.trace(density).real for density in result.density.values()))
