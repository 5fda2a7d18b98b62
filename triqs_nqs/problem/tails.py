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
_HARMLESS_SLOPE = 2e-3
_GROSS_SLOPE = 1e-2
_SIGNIFICANT = 30  # times the last change of an extrapolation: one that converges slowly has that far to go
_HIGHEST_DEGREE = 14  # beyond it an extrapolation amplifies rounding by more than it gains
_STRAIGHT = 0.1  # on the real axis: how far the data may scatter about a line, over its size
_LEAST_REAL_SLOPE = 1e-7  # less is within the error of the Kramers–Kronig transform


class Limit(NamedTuple):
    value: np.ndarray
    error: float


def limit_at_infinity(omega_n: np.ndarray, even: np.ndarray) -> Limit:
    """Of Hermitian matrices that are even in ω_n, by a polynomial in 1/ω² through the upper two thirds.

    Its degree is the one at which one more changes the limit least, and that change is the error.
    """
    tail = np.abs(omega_n) >= np.abs(omega_n).max() / 3
    x, y = (np.abs(omega_n[tail]).min() / omega_n[tail]) ** 2, even[tail].reshape(tail.sum(), -1)
    degrees = range(min(_HIGHEST_DEGREE + 1, np.unique(x.round(10)).size))
    if len(degrees) < 2:
        return Limit(np.zeros(even.shape[1:]), np.inf)
    terms = [Chebyshev.basis(degree, domain=(x.min(), 1)) for degree in degrees]
    on_mesh, at_infinity = np.array([term(x) for term in terms]).T, np.array([term(0) for term in terms])
    limits = [at_infinity[: k + 1] @ np.linalg.lstsq(on_mesh[:, : k + 1], y, rcond=None)[0] for k in degrees]
    changes = np.abs(np.diff(limits, axis=0)).max(axis=1)
    # One small change can be chance, so the next counts too.
    changes[:-1] = np.maximum(changes[:-1], changes[1:])
    best = int(np.argmin(changes))
    return Limit(hermitian_part(limits[best + 1].reshape(even.shape[1:])), float(changes[best]))


def extrapolated_slope(omega_n: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The limit of Δ(iω)/iω, or zero where the data do not establish one."""
    slope, error = limit_at_infinity(omega_n, hermitian_part(values / (1j * omega_n[:, None, None])))
    return slope * (np.abs(slope).max() > _SIGNIFICANT * error)


def line_through(omega_n: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Hermitian constant and slope that fit values(iω_n) best."""
    slope = np.tensordot(omega_n, hermitian_part(-1j * values), 1) / np.sum(omega_n**2)
    return hermitian_part(values).mean(axis=0), slope


def real_axis_slope(omega: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The slope of Hermitian matrices that lie on a line, but for a few points; otherwise zero."""
    order, half = np.argsort(omega), omega.size // 2
    low, high = order[:half], order[-half:]
    slope = complex_median((values[high] - values[low]) / (omega[high] - omega[low])[:, None, None])
    rest = values - np.multiply.outer(omega, slope)
    scatter = np.quantile(np.abs(rest - complex_median(rest)).max(axis=(1, 2)), 0.8)
    size = np.abs(slope).max()
    return slope * (size > _LEAST_REAL_SLOPE and scatter < _STRAIGHT * size * np.std(omega))


def refuse_gross_slope(slope: np.ndarray) -> None:
    if np.linalg.norm(slope, 2) > _GROSS_SLOPE:
        raise InputError(_finding(slope))


def slope_doubts(slope: np.ndarray) -> Iterator[str]:
    """A warning about a slope that was removed; or an InputError, if it is too large for that."""
    refuse_gross_slope(slope)
    if np.linalg.norm(slope, 2) > _HARMLESS_SLOPE:
        yield f"{_finding(slope)} The growing term was removed."


def _finding(slope: np.ndarray) -> str:
    largest = max(np.linalg.eigvalsh(slope), key=abs)
    # Weight beyond the end of the mesh gives a negative slope too.
    other_cause = ", and that the mesh reaches beyond the bath's energies" if largest < 0 else ""
    return (
        f"The tail of Δ grows as {largest:.2g} × the frequency, and must fall. Check that G0, or the density "
        f"of states that it comes from, is normalised to 1{other_cause}."
    )
