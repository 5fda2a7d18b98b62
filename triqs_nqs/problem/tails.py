"""What Δ tends to at large frequency: Δ(z) → constant + slope × z, where a true bath has neither.

A G0 of spectral weight w gives z − G0⁻¹ the slope 1 − 1/w. A quadrature or a tabulated density of states
leaves w off by 10⁻⁶ to 10⁻³. Left in Δ, that term would be read as bath weight at huge energies.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev

from ..support.errors import InputError
from ..support.hermitian import complex_median, hermitian_part

# Removing a slope changes G by about that fraction.
_HARMLESS_SLOPE = 2e-3  # a larger one gets a warning
_GROSS_SLOPE = 1e-2  # a larger one is refused

# The extrapolation on the imaginary axis.
_TAIL_RANGE = 3  # it uses the frequencies within this factor of the last, where a series in 1/ω² is best
_HIGHEST_DEGREE = 14  # beyond it an extrapolation amplifies rounding by more than it gains
_SIGNIFICANT = 30  # a slope must exceed this many times its error: a slow convergence has that far to go

# The line on the real axis.
_STRAIGHT = 0.1  # how far the data may scatter about it, over its size
_SCATTER_QUANTILE = 0.8  # the scatter ignores the other points, since peaks and band edges are outliers
_LEAST_REAL_SLOPE = 1e-7  # less is within the error of the Kramers–Kronig transform


class Limit(NamedTuple):
    """A matrix extrapolated to infinite frequency."""

    value: np.ndarray
    error: float  # of its elements; infinite if there are too few frequencies


def limit_at_infinity(omega_n: np.ndarray, even: np.ndarray) -> Limit:
    """Extrapolate Hermitian matrices that are even in ω_n, by a polynomial in 1/ω² through their tail.

    Its degree is the one at which one more changes the limit least, and that change is the error.
    """
    matrix_shape = even.shape[1:]
    in_tail = np.abs(omega_n) >= np.abs(omega_n).max() / _TAIL_RANGE
    x = (np.abs(omega_n[in_tail]).min() / omega_n[in_tail]) ** 2
    distinct_points = np.unique(x.round(10)).size
    if distinct_points < 2:
        return Limit(np.zeros(matrix_shape), np.inf)
    elements = even[in_tail].reshape(x.size, -1)
    limits = _extrapolations_to_zero(x, elements, min(_HIGHEST_DEGREE, distinct_points - 1))
    changes = np.abs(np.diff(limits, axis=0)).max(axis=1)
    # One small change can be chance, so the next counts too.
    changes[:-1] = np.maximum(changes[:-1], changes[1:])
    best = int(np.argmin(changes))
    return Limit(hermitian_part(limits[best + 1].reshape(matrix_shape)), float(changes[best]))


def _extrapolations_to_zero(x: np.ndarray, y: np.ndarray, highest_degree: int) -> list[np.ndarray]:
    """Return the value at x = 0 of the least-squares polynomial y(x) of each degree, for 0 < x ≤ 1."""
    degrees = range(highest_degree + 1)
    polynomials = [Chebyshev.basis(degree, domain=(x.min(), 1)) for degree in degrees]
    on_mesh = np.array([polynomial(x) for polynomial in polynomials]).T
    at_zero = np.array([polynomial(0) for polynomial in polynomials])
    limits = []
    for degree in degrees:
        coefficients = np.linalg.lstsq(on_mesh[:, : degree + 1], y, rcond=None)[0]
        limits.append(at_zero[: degree + 1] @ coefficients)
    return limits


def extrapolated_slope(omega_n: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the limit of Δ(iω)/iω, or zero if the `values` of Δ do not establish one."""
    slope, error = limit_at_infinity(omega_n, hermitian_part(values / (1j * omega_n[:, None, None])))
    is_significant = np.abs(slope).max() > _SIGNIFICANT * error
    return slope if is_significant else 0 * slope


def line_through(omega_n: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the Hermitian matrices a and b for which a + b iω_n fits the `values` best."""
    constant = hermitian_part(values).mean(axis=0)
    slope = np.tensordot(omega_n, hermitian_part(-1j * values), 1) / np.sum(omega_n**2)
    return constant, slope


def real_axis_slope(omega: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the slope of Hermitian matrices that lie on a line in ω but for a few points; otherwise zero.

    It is the median slope between points that are half the mesh apart, which outliers do not move.
    """
    order = np.argsort(omega)
    half = omega.size // 2
    low = order[:half]
    high = order[-half:]
    slope = complex_median((values[high] - values[low]) / (omega[high] - omega[low])[:, None, None])
    scatter = scatter_about_median(values - np.multiply.outer(omega, slope))
    steepness = np.abs(slope).max()
    is_line = steepness > _LEAST_REAL_SLOPE and scatter < _STRAIGHT * steepness * np.std(omega)
    return slope if is_line else 0 * slope


def scatter_about_median(matrices: np.ndarray) -> float:
    """Return the distance from their median within which most of the matrices lie, in every element."""
    distances = np.abs(matrices - complex_median(matrices)).max(axis=(1, 2))
    return float(np.quantile(distances, _SCATTER_QUANTILE))


def refuse_gross_slope(slope: np.ndarray) -> None:
    """Raise an InputError if the slope is too large to be removed as an error of normalisation."""
    if np.linalg.norm(slope, 2) > _GROSS_SLOPE:
        raise InputError(_slope_message(slope))


def slope_doubts(slope: np.ndarray) -> Iterator[str]:
    """Yield a warning if the slope that was removed is not harmless. A gross one raises an InputError."""
    refuse_gross_slope(slope)
    if np.linalg.norm(slope, 2) > _HARMLESS_SLOPE:
        yield f"{_slope_message(slope)} The growing term was removed."


def _slope_message(slope: np.ndarray) -> str:
    """Tell the user the slope's largest eigenvalue and its likely causes."""
    largest = max(np.linalg.eigvalsh(slope), key=abs)
    # Weight beyond the end of the mesh gives a negative slope too.
    other_cause = ", and that the mesh reaches beyond the bath's energies" if largest < 0 else ""
    return (
        f"The tail of Δ grows as {largest:.2g} × the frequency, and must fall. Check that G0, or the density "
        f"of states that it comes from, is normalised to 1{other_cause}."
    )
