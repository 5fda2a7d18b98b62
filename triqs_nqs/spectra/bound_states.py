"""A width for the δ-peaks of G, such as atomic levels and bound states, which no mesh could show.

A peak Z / (ω − E) is coupled to a damped level of its own, at E − iγ and with the residue γ² / 2Z. It then
has the poles E ± γ/2 − iγ/2 and the same weight, and A falls as (ω − E)⁻⁴, faster than a Lorentzian.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..support.hermitian import conjugate_transpose, hermitian_part
from .dyson import Dyson
from .line_widths import Table

# Fractions of the energy scale.
_UNDAMPED = 1e-4  # a peak of G with a smaller Im G⁻¹ is a bound state
_IN_BAND = 10 * _UNDAMPED  # a larger Im G⁻¹ marks a band, which the damping must stay clear of
_SMALLEST_WIDTH = 1e-3  # for a peak near zero, where a relative width vanishes
_DEGENERATE = 1e-6  # eigenvalues of Re G⁻¹ that are this close belong to one multiplet
_ROOT_TOLERANCE = 1e-12  # of a peak's energy
_DERIVATIVE_STEP = 1e-7  # of the central difference that gives a peak's weight

_MOST_HALVINGS = 8  # of an interval in which two orbitals cross zero; the check of the weight sees the rest
_RELATIVE_WIDTH = 0.05  # γ / |E|
_DAMPING_RANGE = 15  # the damping is cut off at this many γ, which costs about 10⁻⁴ of the weight
# The slope of Re G⁻¹ at a peak is 1/Z. It is at least 1 for a true one, and a peak with tiny Z is not seen.
_LEAST_SLOPE = 0.5
_LARGEST_SLOPE = 1e4


class _DampedLevel(NamedTuple):
    """The term residue / (ω − position) that is added to Σ."""

    position: complex  # E − iγ
    residue: np.ndarray


def with_damped_bound_states(
    dyson: Dyson, mesh: np.ndarray, scale: float, limit: Table | None
) -> tuple[Dyson, np.ndarray]:
    """Return the equation with a damping for each δ-peak of G within `mesh`, and the mesh refined there.

    No peak gets wider than the `limit` at its energy.
    """
    damped_levels = _damped_levels(dyson, mesh, scale, limit)
    if not damped_levels:
        return dyson, mesh
    positions = np.array([level.position for level in damped_levels])
    residues = np.array([level.residue for level in damped_levels])

    def damping(omega: np.ndarray) -> np.ndarray:
        distances = (omega.real[:, None] - positions.real) / (_DAMPING_RANGE * positions.imag)
        window = np.exp(-(distances**4))  # so that G is untouched elsewhere
        return np.tensordot(window / (omega[:, None] - positions), residues, axes=1)

    offsets = np.linspace(-8, 8, 33)  # in units of γ
    near_peaks = positions.real[:, None] + positions.imag[:, None] * offsets
    return replace(dyson, damping=damping), np.union1d(mesh, near_peaks.ravel())


def _damped_levels(dyson: Dyson, mesh: np.ndarray, scale: float, limit: Table | None) -> list[_DampedLevel]:
    """Return a damped level for each bound state. They lie where an eigenvalue of Re G⁻¹ rises through 0."""
    mesh, eigenvalues = _separating_mesh(dyson, mesh)
    rises_through_zero = (eigenvalues[:-1] < 0) & (eigenvalues[1:] >= 0)
    # Other peaks, and the poles of Σ and Δ. Where these are sharp, no absorption keeps the damping clear.
    crossings = np.flatnonzero(np.diff(eigenvalues < 0, axis=0).any(axis=1))
    levels = []
    for interval, branch in np.argwhere(rises_through_zero):
        energy = _zero_of_branch(dyson, branch, mesh[interval], mesh[interval + 1], scale)
        width = max(_RELATIVE_WIDTH * abs(energy), _SMALLEST_WIDTH * scale)
        if limit:
            distances = np.abs(mesh[crossings[np.abs(crossings - interval) > 1]] - energy)
            width = min(
                width, float(limit(np.array(energy))), distances.min(initial=np.inf) / (2 * _DAMPING_RANGE)
            )
        level = _damped_level_at(dyson, branch, energy, width, scale)
        if level is not None:
            levels.append(level)
    return levels


def _separating_mesh(dyson: Dyson, mesh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a mesh with the eigenvalues of Re G⁻¹ on it.

    Where one orbital rises through zero while another falls, the sorted eigenvalues show neither. Such
    intervals are halved.
    """
    matrices = hermitian_part(dyson.inverse_green(mesh))
    for halvings_left in range(_MOST_HALVINGS, -1, -1):
        values, vectors = np.linalg.eigh(matrices)
        at_next_point = np.sum(vectors[:-1].conj() * (matrices[1:] @ vectors[:-1]), axis=1).real
        rises, falls = (
            ((sign * values[:-1] < 0) & (sign * at_next_point > 0)).any(axis=1) for sign in (1, -1)
        )
        both = np.flatnonzero(rises & falls)
        if not both.size or not halvings_left:
            break
        middles = (mesh[both] + mesh[both + 1]) / 2
        mesh = np.insert(mesh, both + 1, middles)
        matrices = np.insert(matrices, both + 1, hermitian_part(dyson.inverse_green(middles)), axis=0)
    return mesh, values


def _zero_of_branch(dyson: Dyson, branch: int, left: float, right: float, scale: float) -> float:
    """Return the ω from `left` to `right` at which eigenvalue number `branch` of Re G⁻¹ vanishes."""

    def eigenvalue(omega: float) -> float:
        real_part = hermitian_part(dyson.inverse_green(np.array([omega])))
        return float(np.linalg.eigvalsh(real_part)[0, branch])

    if eigenvalue(left) < 0 and eigenvalue(right) > 0:
        return optimize.brentq(eigenvalue, left, right, xtol=_ROOT_TOLERANCE * scale)
    return right


def _damped_level_at(
    dyson: Dyson, branch: int, energy: float, width: float, scale: float
) -> _DampedLevel | None:
    """Return the damped level for a zero of Re G⁻¹ at `energy`, or None if that is no bound state."""
    step = _DERIVATIVE_STEP * scale
    inverse_green = dyson.inverse_green(energy + step * np.array([0, -1, 1]))
    eigenvalues, eigenvectors = np.linalg.eigh(hermitian_part(inverse_green[0]))
    # Each state of a multiplet takes an equal share of all of it, since their directions are arbitrary.
    multiplet = eigenvectors[:, np.abs(eigenvalues - eigenvalues[branch]) < _DEGENERATE * scale]
    state = multiplet @ conjugate_transpose(multiplet) / multiplet.shape[1]
    at_peak, below, above = _expectations(state, inverse_green)
    slope = (above - below).real / (2 * step)
    is_damped = at_peak.imag > _UNDAMPED * scale
    is_visible_peak = _LEAST_SLOPE < slope < _LARGEST_SLOPE
    if is_damped or not is_visible_peak:
        return None
    width = _width_clear_of_bands(dyson, state, energy, width, scale)
    return _DampedLevel(position=energy - 1j * width, residue=slope * width**2 / 2 * state)


def _width_clear_of_bands(
    dyson: Dyson, state: np.ndarray, energy: float, width: float, scale: float
) -> float:
    """Return γ for a bound state: that `width`, or so much less that the damping ends before a band."""
    clearance = 2 * _DAMPING_RANGE  # in units of γ
    distances = clearance * width * np.geomspace(1e-3, 1, 25)
    on_both_sides = dyson.inverse_green(energy + np.concatenate([-distances, distances]))
    absorption = _expectations(state, on_both_sides).imag.reshape(2, -1).max(axis=0)
    distance_to_band = distances[absorption > _IN_BAND * scale].min(initial=np.inf)
    return min(width, distance_to_band / clearance)


def _expectations(state: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Return tr(state M) for each M of a stack, where `state` is a density matrix on the orbitals."""
    return np.einsum("ij,wji->w", state, matrices)
