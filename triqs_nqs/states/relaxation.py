"""Rotating the bath to lower the energy of a state whose amplitudes are held fixed.

Selected CI sees a low-energy bath excitation as costing the whole correlation energy, because the set
lacks its dressing, so natural orbitals alone converge very slowly there. But the bath does not interact:
under a rotation the energy is just tr(h ρ), which Newton's method minimises with matrices of one-body size.
"""

import numpy as np
from scipy import linalg

from .natural_orbitals import in_bath_orbitals

_NEWTON_STEPS = 6
_CONJUGATE_GRADIENT_STEPS = 25
_LARGEST_ANGLE = 0.5
# Over the energy scale: the curvature given to flat directions, and the gain at which to stop.
_DAMPING = 1e-7
_SETTLED = 1e-10


def relaxing_rotation(one_body: np.ndarray, density: np.ndarray, local: int, scale: float) -> np.ndarray:
    """The rotation U of the bath for which tr(U† h U ρ) is lowest, near the identity."""
    frame = _canonical_frame(one_body, density, local)
    h, rho = in_bath_orbitals(one_body, frame), in_bath_orbitals(density, frame)
    rotation = np.eye(len(frame))
    for _ in range(_NEWTON_STEPS if len(frame) > 1 else 0):
        generator = _newton_step(h, rho, local, _DAMPING * scale)
        generator *= _LARGEST_ANGLE / max(np.abs(generator).max(), _LARGEST_ANGLE)
        for fraction in (1, 0.3, 0.1):
            step = linalg.expm(fraction * generator)
            gain = np.vdot(h - (moved := in_bath_orbitals(h, step)), rho).real
            if gain > 0:
                h, rotation = moved, rotation @ step
                break
        if gain < _SETTLED * scale:
            break
    return frame @ rotation @ frame.conj().T


def _canonical_frame(one_body: np.ndarray, density: np.ndarray, local: int) -> np.ndarray:
    """Orbitals in which the Hessian is nearly diagonal: natural ones, and energy levels if full or empty."""
    occupations, frame = np.linalg.eigh(density[local:, local:].astype(np.result_type(one_body, density)))
    for frozen in (occupations < 1e-7, occupations > 1 - 1e-7):
        part = frame[:, frozen]
        frame[:, frozen] = part @ np.linalg.eigh(part.conj().T @ one_body[local:, local:] @ part)[1]
    return frame


def _newton_step(h: np.ndarray, rho: np.ndarray, local: int, damping: float) -> np.ndarray:
    """The anti-Hermitian generator, by preconditioned conjugate gradients up to negative curvature."""

    def curvature(bath_generator: np.ndarray) -> np.ndarray:
        k = np.zeros(h.shape, bath_generator.dtype)
        k[local:, local:] = bath_generator
        k_rho, h_k = k @ rho, h @ k
        half = (h @ (k_rho + k_rho.conj().T) + (h_k + h_k.conj().T) @ rho)[local:, local:]
        return (half - half.conj().T) / 2 + damping * bath_generator

    fock = (h @ rho)[local:, local:]
    diagonal = np.outer(h.diagonal()[local:], rho.diagonal()[local:]).real - fock.diagonal().real
    diagonal = np.abs(diagonal + diagonal.T) + damping
    residual = fock.conj().T - fock
    direction = residual / diagonal
    step = np.zeros_like(direction)
    progress = initial = np.vdot(residual, direction).real
    for count in range(_CONJUGATE_GRADIENT_STEPS):
        bent = curvature(direction)
        if (stiffness := np.vdot(direction, bent).real) <= 0:
            return step if count else direction
        step += progress / stiffness * direction
        residual = residual - progress / stiffness * bent
        progress, previous = np.vdot(residual, residual / diagonal).real, progress
        if progress < 1e-4 * initial:
            break
        direction = residual / diagonal + progress / previous * direction
    return step
