"""The minimum of the functional of `entropy_fit` at one strength of the penalty, by Newton's method.

The minimum has the form ρ/m = max(0, 1 + Y/p)^p, as a function of the Hermitian matrix

    Y(x) = Σ_ka f_k(x) y_ka B_a,

where the f_k are singular functions of the kernel and the B_a are orthonormal matrices. So ρ is positive by
form, and the few numbers y minimise a convex dual function without constraints. Its gradient is

    g_ka = Σ_x measure(x) f_k(x) tr[B_a ρ(x)/m(x)] − target_ka + ridge_k y_ka.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..support.hermitian import conjugate_transpose

# The power p. It is finite so that ρ can vanish exactly, and then ρ still goes to zero smoothly.
_POWER = 4

_MOST_NEWTON_STEPS = 50
_CONVERGED = 1e-7  # the Newton decrement −g · step, which is about twice the distance from the minimum
_STEP_LENGTHS = 0.6 ** np.arange(40)  # the fractions of a Newton step that the line search tries in turn
_REGULARISATION = 1e-14  # of the Hessian's largest element, so that rounding cannot make it indefinite


class _Point(NamedTuple):
    """The dual function at one y."""

    gradient: np.ndarray  # [k, a]
    roots: np.ndarray  # the rising eigenvalues of 1 + Y(x)/p, [x, i]
    eigenvectors: np.ndarray  # those of Y(x)
    ratio: np.ndarray  # tr[B_a ρ(x)/m(x)], [x, a]


@dataclass(frozen=True, eq=False, kw_only=True)
class DualProblem:
    """The quantities of the formulas above."""

    functions: np.ndarray  # f, [x, k]
    measure: np.ndarray  # [x]
    basis: np.ndarray  # B, [a, i, j]
    target: np.ndarray  # the data along each singular function, over its singular value, [k, a]
    ridge: np.ndarray  # α over the squared singular value, [k, 1]

    def minimum(self, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the y at the minimum, searching from y = `start`, and the matrices ρ/m there."""
        dual = start
        point = self._at(dual)
        for _ in range(_MOST_NEWTON_STEPS):
            step = self._newton_step(point)
            decrement = -np.vdot(point.gradient, step)
            # Search on the slope: near the minimum, differences of the function drown in rounding.
            for length in _STEP_LENGTHS:
                trial = dual + length * step
                point = self._at(trial)
                if np.vdot(point.gradient, step) < 0.5 * decrement:
                    break
            dual = trial
            if decrement < _CONVERGED:
                break
        return dual, np.tensordot(point.ratio, self.basis, 1)

    def _at(self, dual: np.ndarray) -> _Point:
        """Evaluate ρ/m and the gradient at y = `dual`."""
        eigenvalues, eigenvectors = np.linalg.eigh(np.tensordot(self.functions @ dual, self.basis, 1))
        roots = 1 + eigenvalues / _POWER
        matrices = (eigenvectors * roots.clip(0)[:, None, :] ** _POWER) @ conjugate_transpose(eigenvectors)
        ratio = np.tensordot(matrices, self.basis.conj(), ([1, 2], [1, 2])).real
        gradient = (self.functions.T * self.measure) @ ratio - self.target + self.ridge * dual
        return _Point(gradient, roots, eigenvectors, ratio)

    def _newton_step(self, point: _Point) -> np.ndarray:
        """Solve Hessian × step = −gradient."""
        factor = cho_factor(self._hessian(point).T, lower=True, overwrite_a=True, check_finite=False)
        step = -cho_solve(factor, point.gradient.ravel(), check_finite=False)
        return step.reshape(point.gradient.shape)

    def _hessian(self, point: _Point) -> np.ndarray:
        """Return the upper triangle of H_ka,lb = Σ_x measure f_k f_l R_ab(x) + ridge_k δ_kl δ_ab."""
        function_count, basis_size = point.gradient.shape
        response = self._response(point).reshape(-1, basis_size * basis_size)
        blocks = np.zeros((function_count, basis_size, function_count, basis_size))
        for k in range(function_count):
            products = self.functions[:, k:].T * self.functions[:, k] * self.measure
            blocks[k, :, k:] = (products @ response).reshape(-1, basis_size, basis_size).swapaxes(0, 1)
        unknowns = function_count * basis_size
        hessian = blocks.reshape(unknowns, unknowns)
        shift = np.repeat(self.ridge, basis_size) + _REGULARISATION * hessian.diagonal().max()
        hessian[np.diag_indices(unknowns)] += shift
        return hessian

    def _response(self, point: _Point) -> np.ndarray:
        """Return R_ab(x), the derivative of tr[B_a ρ/m] when Y(x) changes along B_b.

        In the eigenbasis of Y it is Σ_ij (B_a)*_ij D_ij (B_b)_ij, with the divided differences D.
        """
        differences = _divided_differences(point.roots)
        basis_size = len(self.basis)
        response = np.zeros((self.measure.size, basis_size, basis_size))
        with_weight = np.flatnonzero(point.roots[:, -1] > 0)
        for chunk in np.array_split(with_weight, 1 + self.basis.size // 500):  # bounds the memory
            eigenvectors = point.eigenvectors[chunk, None]
            in_eigenbasis = conjugate_transpose(eigenvectors) @ self.basis @ eigenvectors
            scaled = in_eigenbasis * np.sqrt(differences[chunk, None])
            as_real_vectors = scaled.reshape(chunk.size, basis_size, self.basis[0].size).view(float)
            response[chunk] = as_real_vectors @ as_real_vectors.swapaxes(1, 2)
        return response


def _divided_differences(roots: np.ndarray) -> np.ndarray:
    """Return [max(0, a)^p − max(0, b)^p] / (p (a − b)) for all pairs a, b of the `roots` at each x.

    It is written as the sum of a^i b^(p−1−i) / p, which also holds at a = b.
    """
    a = roots[:, :, None]
    b = roots[:, None, :]
    power_sum = sum(a.clip(0) ** i * b.clip(0) ** (_POWER - 1 - i) for i in range(_POWER)) / _POWER
    # If the signs differ, only this share of the way from a to b is above zero.
    positive_share = np.where(a * b < 0, np.maximum(a, b) / (np.abs(a - b) + 1e-300), 1)
    return power_sum * positive_share
