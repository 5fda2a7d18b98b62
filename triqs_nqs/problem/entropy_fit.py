"""The fit of a positive density to Δ(iω), with a penalty that resembles the entropy.

The density ρ(x) ⪰ 0 minimises χ²/2 + α ∫ dx w m tr [(ρ/m)^(1+1/p) p²/(p+1) − p ρ/m], with a default
model m(x) and a stiffness w(x). For p → ∞ this is maximum entropy. A finite p lets ρ vanish exactly, in
gaps and beyond band edges. The problem is strictly convex, so ρ moves continuously with the data.

This module sets up χ² and chooses α. `entropy_dual` finds the minimum at a given α.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..spectra.continuum import hat_transforms
from ..support.hermitian import conjugate_transpose, hermitian_part
from .entropy_dual import DualProblem
from .matrix_structure import coupled_blocks

# χ² may exceed that of the best causal fit by this fraction, for smoothness. So no noise level is needed.
_SLACK = 0.4
# Data count less beyond this many widths of the bath, where Fourier transforms and Dyson's equation leave
# their largest errors.
_TRUSTED_WIDTHS = 10
# The stiffness grows as |x| to minus this power towards x = 0, where noise would drive ripples of little
# weight.
_STIFFNESS_POWER = 1.5
# A singular function is left out if its squared singular value is below this fraction of α, since the
# penalty then suppresses it.
_SUPPRESSED = 1e-4
# The most unknowns of a Newton step. Large dense blocks give up resolution to stay below it.
_MOST_UNKNOWNS = 3000
# An element of the data below this fraction of the largest couples no orbitals.
_UNCOUPLED = 1e-9


class BinnedData(NamedTuple):
    """The means of Δ(iω) over bins of frequencies."""

    bins: list[np.ndarray]  # the frequencies in each bin
    parts: np.ndarray  # Re Δ of all bins, followed by Im Δ of all bins, as Hermitian matrices

    @property
    def size(self) -> int:
        """The number n of orbitals."""
        return self.parts.shape[1]

    @property
    def imaginary_parts(self) -> np.ndarray:
        """Im Δ of each bin."""
        return self.parts[len(self.bins) :]

    @property
    def first_frequencies(self) -> np.ndarray:
        """The lowest frequency of each bin."""
        return np.array([frequencies[0] for frequencies in self.bins])


class DefaultModel(NamedTuple):
    """The density m(x) that the fit gives to each orbital where the data say nothing."""

    mesh: np.ndarray
    density: np.ndarray  # positive, (m,)
    width: float  # the typical energy of the bath


class FittedDensity(NamedTuple):
    """The result of `fit_density`."""

    density: np.ndarray  # ρ on the mesh of the default model, (m, n, n)
    noise: float  # the error of one data point that the misfit of the best causal fit implies


class _Solution(NamedTuple):
    """The minimum at one strength α of the penalty."""

    alpha: float
    chi2: float
    dual: np.ndarray  # the variables of the dual problem, from which another α can start
    ratio: np.ndarray  # ρ/m


def fit_density(
    data: BinnedData, model: DefaultModel, *, free_constant: bool, free_slope: bool, least_penalty: float
) -> FittedDensity:
    """Fit ρ to the data. With `free_constant` or `free_slope`, χ² is blind to a constant or a term ∝ iω.

    α is lowered until χ² levels off, and then raised by the slack. It stays above `least_penalty` times the
    largest squared singular value of the kernel.
    """
    # The model ends at next to zero, because a jump at the ends of the mesh is singular.
    default = np.pad(model.density[1:-1], 1, constant_values=1e-12 * model.density[-1])
    measure = _penalty_measure(model, default, data.first_frequencies[0])
    relative_errors = np.hypot(1, data.first_frequencies / (_TRUSTED_WIDTHS * model.width))
    weighting = _weighting(data.bins, relative_errors, free_constant, free_slope)
    kernel = weighting @ _kernel(data.bins, model.mesh, default)
    weighted_data = np.tensordot(weighting, data.parts, 1)

    # The dual problem needs only the few singular functions of the kernel that the penalty lets through.
    left, singular_values, right = np.linalg.svd(kernel / np.sqrt(measure), full_matrices=False)
    basis = _matrix_basis(weighted_data)
    projected_data = np.einsum("lij,aji->la", np.tensordot(left.T, weighted_data, 1), basis).real
    most_functions = _MOST_UNKNOWNS // len(basis)

    def solve(alpha: float, start: np.ndarray) -> _Solution:
        count = min(most_functions, np.count_nonzero(singular_values**2 > _SUPPRESSED * alpha))
        scales = singular_values[:count, None]
        problem = DualProblem(
            functions=(right[:count] / np.sqrt(measure)).T,
            measure=measure,
            basis=basis,
            target=projected_data[:count] / scales,
            ridge=alpha / scales**2,
        )
        dual, ratio = problem.minimum(start[:count])
        chi2 = np.sum(np.abs(np.tensordot(kernel, ratio, 1) - weighted_data) ** 2) / data.size
        return _Solution(alpha, chi2, np.vstack([dual, start[count:]]), ratio)

    first = solve(singular_values[0] ** 2 / 10, np.zeros_like(projected_data))
    least_alpha = max(least_penalty * singular_values[0] ** 2, np.sum(singular_values[most_functions:] ** 2))
    path = _path_to_best_fit(solve, first, least_alpha)
    smooth = _solution_with_slack(solve, path)
    noise = float(np.sqrt(path[-1].chi2 / (2 * np.sum(relative_errors**-2))))
    return FittedDensity(default[:, None, None] * smooth.ratio, noise)


def _path_to_best_fit(
    solve: Callable[[float, np.ndarray], _Solution], first: _Solution, least_alpha: float
) -> list[_Solution]:
    """Lower α by up to a factor 10 at a time, until χ² levels off at the noise or at a systematic error.

    That is the case once α is about χ²/100, when the penalty is too weak to matter.
    """
    path = [first]
    while True:
        last = path[-1]
        next_alpha = max(last.chi2 / 100, least_alpha, last.alpha / 10)
        if next_alpha > 0.9 * last.alpha:
            return path
        path.append(solve(next_alpha, last.dual))


def _solution_with_slack(solve: Callable[[float, np.ndarray], _Solution], path: list[_Solution]) -> _Solution:
    """Solve at the α where χ², interpolated along the path, exceeds its last value by the slack."""
    rising = path[::-1]
    alphas = [solution.alpha for solution in rising]
    misfits = [solution.chi2 for solution in rising]
    wanted_misfit = (1 + _SLACK) * path[-1].chi2
    alpha = np.exp(np.interp(np.log(wanted_misfit), np.log(misfits), np.log(alphas)))
    next_above = rising[np.searchsorted(alphas[:-1], alpha)]
    return solve(alpha, next_above.dual)


def _kernel(bins: list[np.ndarray], mesh: np.ndarray, default: np.ndarray) -> np.ndarray:
    """Return the real matrix that takes ρ/m on the mesh to the means of Re Δ, then of Im Δ, in the bins."""
    kernel = np.array([hat_transforms(1j * frequencies, mesh).mean(axis=0) for frequencies in bins]) * default
    return np.vstack([kernel.real, kernel.imag])


def _weighting(
    bins: list[np.ndarray], relative_errors: np.ndarray, free_constant: bool, free_slope: bool
) -> np.ndarray:
    """Return the matrix W for which χ² = |W (fit − data)|².

    It divides each bin by the error of its mean. Then it projects out what is free: a constant from Re Δ,
    and a term ∝ ω from Im Δ.
    """
    weights = np.sqrt([frequencies.size for frequencies in bins]) / relative_errors
    weighted_omega = weights * np.array([frequencies.mean() for frequencies in bins])
    nothing = np.zeros(len(bins))
    constant = weights / np.linalg.norm(weights) if free_constant else nothing
    slope = weighted_omega / np.linalg.norm(weighted_omega) if free_slope else nothing
    free_directions = block_diag(constant, slope)
    weighting = np.diag(np.tile(weights, 2))
    return weighting - free_directions.T @ free_directions @ weighting


def _penalty_measure(model: DefaultModel, default: np.ndarray, first_frequency: float) -> np.ndarray:
    """Return w(x) m(x) dx with the sum 1, for the stiffness w = [(x² + width²) / (x² + ω_0²)]^(3/4)."""
    mesh = model.mesh
    stiffness = (np.hypot(mesh, model.width) / np.hypot(mesh, first_frequency)) ** _STIFFNESS_POWER
    measure = default * np.gradient(mesh) * stiffness
    return measure / measure.sum()


def _matrix_basis(data: np.ndarray) -> np.ndarray:
    """Return orthonormal Hermitian matrices that span ρ. Few suffice if a rotation splits Δ into blocks."""
    # The eigenvectors of a generic sum of the data reveal such blocks.
    generic_weights = np.cos(np.arange(len(data))) + 2
    axes = np.linalg.eigh(np.tensordot(generic_weights, data, 1))[1]
    rotated = conjugate_transpose(axes) @ data @ axes
    coupled = np.abs(rotated).max(axis=0) >= _UNCOUPLED * np.abs(data).max()
    basis = []
    for block in coupled_blocks(coupled):
        for i in block:
            # A pair with i ≤ j stands for the real part of its element, and one with i > j for the imaginary.
            partners = block if np.iscomplexobj(data) else block[block >= i]
            for j in partners:
                phase = 1 if i <= j else 1j
                element = hermitian_part(np.outer(axes[:, i], axes[:, j].conj()) * phase)
                basis.append(element / np.linalg.norm(element))
    return np.array(basis)
