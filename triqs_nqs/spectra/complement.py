"""The eigenstates of a diagonal matrix E within the complement of a few directions.

For one direction u, the eigenvalues λ are the zeros of Σ_k |u_k|² / (E_k − λ), one between each two E_k, and
the eigenvectors are u_k / (E_k − λ). Taking the directions one by one thus costs N² each, where a dense
diagonalisation costs N³. A multiplet of several orbitals has thousands of poles.
"""

from itertools import pairwise

import numpy as np
from scipy import linalg

from ..support.compilation import kernel

_MOST_FOR_DENSE = 800  # up to this N, LAPACK takes a tenth of a second, and saves compiling the kernels
_ROUNDING = 8 * np.finfo(float).eps
_MOST_STEPS = 200  # towards one zero. It takes about five, unless it falls back on halving the interval.
_STATES_AT_ONCE = 128  # keeps the eigenvectors in the processor's cache


def in_complement(
    energies: np.ndarray, directions: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rising eigenvalues of Q† E Q, and `rows` @ Q @ its eigenvectors.

    `directions` has orthonormal rows d, and the columns of Q span the vectors x with d x = 0.
    """
    if energies.size <= _MOST_FOR_DENSE:
        complement = linalg.qr(directions.conj().T)[0][:, len(directions) :]
        eigenvalues, states = np.linalg.eigh((complement.conj().T * energies) @ complement)
        return eigenvalues, rows @ complement @ states
    order = np.argsort(energies)
    energies, rows = energies[order], np.vstack([directions, rows])[:, order]
    for _ in directions:
        energies, rows = _without_first_row(energies, rows)
    return energies, rows


def _without_first_row(energies: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take out the direction in the first row. Return the new rising energies, and the other rows on them."""
    direction = np.abs(rows[0])
    phases = np.exp(-1j * np.angle(rows[0])) if np.iscomplexobj(rows) else np.where(rows[0] < 0, -1.0, 1.0)
    rows, energies = rows[1:] * phases, energies.copy()
    _gather_close_poles(energies, direction, rows)
    is_coupled = direction > _ROUNDING  # the other states are in the complement already
    poles, coupled_rows = energies[is_coupled], rows[:, is_coupled]
    origins, offsets = _zeros(poles, direction[is_coupled] ** 2)
    amplitudes = np.sqrt(_weights_with_zeros(poles, origins, offsets))
    parts = [rows[:, ~is_coupled]]
    for start in range(0, offsets.size, _STATES_AT_ONCE):
        batch = slice(start, start + _STATES_AT_ONCE)
        states = amplitudes / ((poles - origins[batch, None]) - offsets[batch, None])
        parts.append(coupled_rows @ states.T / np.linalg.norm(states, axis=1))
    eigenvalues = np.concatenate([energies[~is_coupled], origins + offsets])
    order = np.argsort(eigenvalues)
    return eigenvalues[order], np.hstack(parts)[:, order]


def _gather_close_poles(energies: np.ndarray, direction: np.ndarray, rows: np.ndarray) -> None:
    """Rotate neighbours, in place, so that one has all of the direction, if that leaves E diagonal."""
    tolerance = _ROUNDING * np.abs(energies).max()
    coupled = np.flatnonzero(direction > _ROUNDING).tolist()
    for lower, upper in pairwise(coupled):
        length = np.hypot(direction[lower], direction[upper])
        sine, cosine = direction[lower] / length, direction[upper] / length
        gap = energies[upper] - energies[lower]
        if gap * sine * cosine <= tolerance:
            rows[:, [lower, upper]] = rows[:, [lower, upper]] @ np.array([[cosine, sine], [-sine, cosine]])
            energies[[lower, upper]] += gap * sine**2 * np.array([1, -1])
            direction[[lower, upper]] = 0.0, length


@kernel(error_model="numpy")
def _sum_and_slope(
    poles: np.ndarray, weights: np.ndarray, origin: float, offset: float
) -> tuple[float, float]:
    """Return Σ_k w_k / (E_k − λ) and its derivative, at λ = origin + offset."""
    total = slope = 0.0
    for k in range(poles.size):
        inverse = 1 / _distance(poles[k], origin, offset)
        total += weights[k] * inverse
        slope += weights[k] * inverse * inverse
    return total, slope


@kernel()
def _distance(pole: float, origin: float, offset: float) -> float:
    """Return E − λ. The order of the subtractions keeps all digits of a small offset."""
    return (pole - origin) - offset


@kernel(error_model="numpy")
def _zeros(poles: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each zero of Σ_k w_k / (E_k − λ), as the nearest of the rising E_k and the offset from it.

    In each step, the terms below and those above are each replaced by a constant and their nearest pole, with
    the same value and slope. The zero of that is the root of a quadratic equation.
    """
    origins, offsets = np.empty(poles.size - 1), np.empty(poles.size - 1)
    for i in range(poles.size - 1):
        gap = poles[i + 1] - poles[i]
        is_in_lower_half = _sum_and_slope(poles, weights, poles[i], gap / 2)[0] > 0
        origin = poles[i] if is_in_lower_half else poles[i + 1]
        offset = gap / 2 if is_in_lower_half else -gap / 2
        low, high = min(offset, 0.0), max(offset, 0.0)
        for _ in range(_MOST_STEPS):
            below, slope_below = _sum_and_slope(poles[: i + 1], weights[: i + 1], origin, offset)
            above, slope_above = _sum_and_slope(poles[i + 1 :], weights[i + 1 :], origin, offset)
            if abs(below + above) <= _ROUNDING * (above - below) or high - low <= _ROUNDING * abs(offset):
                break
            low, high = (low, offset) if below + above > 0 else (offset, high)
            left, right = _distance(poles[i], origin, offset), _distance(poles[i + 1], origin, offset)
            constant = below + above - slope_below * left - slope_above * right
            near, far = slope_below * left**2, slope_above * right**2
            if is_in_lower_half:
                offset = _zero_of_two_poles(constant, near, far, gap)
            else:
                offset = -_zero_of_two_poles(-constant, far, near, gap)
            if not low < offset < high:
                offset = (low + high) / 2
        origins[i], offsets[i] = origin, offset
    return origins, offsets


@kernel(error_model="numpy")
def _zero_of_two_poles(constant: float, near: float, far: float, gap: float) -> float:
    """Return the x between 0 and `gap` at which constant − near / x + far / (gap − x) vanishes."""
    linear = constant * gap + near + far
    root = np.sqrt(abs(linear**2 - 4 * constant * near * gap))
    return 2 * near * gap / (linear + root) if linear > 0 else (linear - root) / (2 * constant)


@kernel(error_model="numpy")
def _weights_with_zeros(poles: np.ndarray, origins: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return the weights for which the computed zeros are exact: w_k = Π_j (E_k − λ_j) / Π_{j≠k} (E_k − E_j).

    They differ from the true ones by rounding, and make the eigenvectors orthogonal however close the poles.
    """
    weights = np.ones(poles.size)
    for j in range(offsets.size):
        for k in range(j + 1):
            weights[k] *= _distance(poles[k], origins[j], offsets[j]) / (poles[k] - poles[j + 1])
        for k in range(j + 1, poles.size):
            weights[k] *= _distance(poles[k], origins[j], offsets[j]) / (poles[k] - poles[j])
    return weights
