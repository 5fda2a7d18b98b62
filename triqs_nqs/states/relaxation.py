"""Rotating the bath to lower the energy of a state whose amplitudes are held fixed.

Selected CI sees a low-energy bath excitation as costing the whole correlation energy, because the set
lacks its dressing, so natural orbitals alone converge very slowly there. But the bath does not interact:
under a rotation the energy is just tr(h ρ), which Newton's method minimises with matrices of one-body size.

Matrices here are those of one channel, impurity first; `local` is the number of impurity orbitals.
"""

import numpy as np
from scipy import linalg

from .natural_orbitals import in_bath_orbitals

# The minimum need not be exact, since selected CI changes ρ again afterwards.
_NEWTON_STEPS = 6
_CONJUGATE_GRADIENT_STEPS = 25
_SOLVED = 1e-4  # conjugate gradients end when the squared residual has fallen by this factor

_LARGEST_ANGLE = 0.5  # of a step, in radians: the energy is quadratic only in small angles
_STEP_FRACTIONS = (1, 0.3, 0.1)  # of a Newton step, which are tried until one lowers the energy
_DAMPING = 1e-7  # over the energy scale: the curvature that keeps steps in flat directions finite
_SETTLED = 1e-10  # over the energy scale: a step that gains less is the last
_FROZEN = 1e-7  # an orbital with an occupation this close to 0 or 1 counts as empty or full


def relaxing_rotation(one_body: np.ndarray, density: np.ndarray, local: int, scale: float) -> np.ndarray:
    """Return the rotation U of the bath, near the identity, for which tr(U† h U ρ) is lowest."""
    frame = _canonical_frame(one_body, density, local)
    h = in_bath_orbitals(one_body, frame)
    rho = in_bath_orbitals(density, frame)
    rotation = np.eye(len(frame))
    newton_steps = _NEWTON_STEPS if len(frame) > 1 else 0
    for _ in range(newton_steps):
        generator = _newton_step(h, rho, local, _DAMPING * scale)
        generator *= _LARGEST_ANGLE / max(np.abs(generator).max(), _LARGEST_ANGLE)
        for fraction in _STEP_FRACTIONS:
            step = linalg.expm(fraction * generator)
            rotated_h = in_bath_orbitals(h, step)
            gain = np.vdot(h - rotated_h, rho).real
            if gain > 0:
                h = rotated_h
                rotation = rotation @ step
                break
        if gain < _SETTLED * scale:
            break
    return frame @ rotation @ frame.conj().T


def _canonical_frame(one_body: np.ndarray, density: np.ndarray, local: int) -> np.ndarray:
    """Return bath orbitals, as columns, in which the Hessian of the energy is nearly diagonal.

    They are the natural orbitals, with h diagonalised among the empty ones and among the full ones.
    """
    occupations, frame = np.linalg.eigh(density[local:, local:].astype(np.result_type(one_body, density)))
    for frozen in (occupations < _FROZEN, occupations > 1 - _FROZEN):
        orbitals = frame[:, frozen]
        h = orbitals.conj().T @ one_body[local:, local:] @ orbitals
        frame[:, frozen] = orbitals @ np.linalg.eigh(h).eigenvectors
    return frame


def _newton_step(h: np.ndarray, rho: np.ndarray, local: int, damping: float) -> np.ndarray:
    """Return the anti-Hermitian K on the bath that minimises tr(exp(−K) h exp(K) ρ) to second order.

    The gradient is [h, ρ], and the Hessian takes K to ([h, [K, ρ]] + [[h, K], ρ]) / 2. Newton's equation is
    solved by preconditioned conjugate gradients, which stop at a direction of negative curvature.
    """

    def hessian_times(bath_generator: np.ndarray) -> np.ndarray:
        k = np.zeros(h.shape, bath_generator.dtype)
        k[local:, local:] = bath_generator
        k_rho = k @ rho
        h_k = h @ k
        half = (h @ (k_rho + k_rho.conj().T) + (h_k + h_k.conj().T) @ rho)[local:, local:]
        return (half - half.conj().T) / 2 + damping * bath_generator

    # The preconditioner is the Hessian's diagonal, about |h_ii ρ_jj + h_jj ρ_ii − (hρ)_ii − (hρ)_jj|.
    h_rho = (h @ rho)[local:, local:]
    half_diagonal = np.outer(h.diagonal()[local:], rho.diagonal()[local:]).real - h_rho.diagonal().real
    diagonal = np.abs(half_diagonal + half_diagonal.T) + damping

    residual = h_rho.conj().T - h_rho
    direction = residual / diagonal
    step = np.zeros_like(direction)
    squared_residual = np.vdot(residual, direction).real
    goal = _SOLVED * squared_residual
    for iteration in range(_CONJUGATE_GRADIENT_STEPS):
        image = hessian_times(direction)
        curvature = np.vdot(direction, image).real
        if curvature <= 0:
            return direction if iteration == 0 else step
        length = squared_residual / curvature
        step += length * direction
        residual = residual - length * image
        previous = squared_residual
        squared_residual = np.vdot(residual, residual / diagonal).real
        if squared_residual < goal:
            break
        direction = residual / diagonal + squared_residual / previous * direction
    return step
