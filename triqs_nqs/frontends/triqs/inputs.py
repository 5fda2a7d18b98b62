"""Levels and hybridisation of one block, from the arrays of each kind of input."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...algebra.operators import Operator, c, c_dag, from_terms
from ...problem.hybridization import Hybridization, levels_and_hybridization
from ...problem.matsubara_fit import beyond_noise
from ...problem.tails import real_axis_slope
from ...spectra.continuum import Continuum, spectral_density
from ...spectra.imaginary_time import fourier_transform
from ...support.errors import InputError, finite_array, unknown_name
from ...support.hermitian import complex_median, conjugate_transpose, hermitian_part


def from_g0_iw(omega_n: np.ndarray, g0: np.ndarray) -> tuple[np.ndarray, Hybridization]:
    """G0⁻¹ = iω − h − Δ, where Δ vanishes at large ω."""
    shifted = np.multiply.outer(1j * omega_n, np.eye(g0.shape[1])) - _inverse("G0_iw", omega_n, g0)
    return levels_and_hybridization(omega_n, shifted)


def from_delta_tau(beta: float, delta: np.ndarray) -> Hybridization:
    delta = finite_array("Delta_tau", delta)
    defects = np.abs(delta - conjugate_transpose(delta))
    if worst := beyond_noise(defects, max(np.abs(delta).max(), 1e-3 / beta**2)):
        step, *place = worst
        tau = beta * step / (len(delta) - 1)
        raise InputError(
            f"Δ(τ) is not Hermitian: Δ − Δ† is {defects.max():.3g} at τ = {tau:g}, in element {place}."
        )
    omega_n, values = fourier_transform(hermitian_part(delta), beta)
    return Hybridization.from_matsubara(omega_n, values)


def from_g0_w(omega: np.ndarray, g0: np.ndarray, eta: float | None) -> tuple[np.ndarray, Hybridization]:
    """G0⁻¹ = ω + iη − h − Δ. Unless given, η is what Im G0⁻¹ leaves where the bath has no weight."""
    inverse = _inverse("G0_w", omega, g0)
    unit = np.eye(g0.shape[1])
    if eta is None:
        widths = np.linalg.eigvalsh(-np.pi * spectral_density(inverse))
        eta = max(float(widths.min()), 0.0)
        plateau = np.mean(widths[:, 0] < 1.05 * eta) > 0.1 and eta < 0.5 * widths.max()
        if eta > 1e-3 * widths.max() and not plateau:
            raise InputError(
                f"Im G0_w⁻¹ is at least {eta:.3g} on the whole mesh, so the bath cannot be told from a "
                "broadening. Pass the broadening as eta=, or widen the mesh."
            )
    shifted = (omega + 1j * eta)[:, None, None] * unit - inverse
    rest = hermitian_part(shifted - Continuum.from_samples(omega, spectral_density(shifted))(omega))
    # The median is blind to band edges, where the mesh limits the Kramers–Kronig transform.
    levels = complex_median(rest - np.multiply.outer(omega, real_axis_slope(omega, rest)))
    delta = shifted - levels
    delta[:, np.abs(delta).max(axis=0) < 1e-12 * np.abs(omega).max()] = 0
    return levels, Hybridization.from_real_axis(omega, delta)


def _inverse(name: str, frequencies: np.ndarray, g0: np.ndarray) -> np.ndarray:
    values = finite_array(name, g0, frequencies=frequencies)
    if (singular := np.linalg.slogdet(values)[0] == 0).all():
        raise InputError(f"{name} is singular; was this block filled?")
    if singular.any():
        raise InputError(
            f"{name} is singular at ω = {frequencies[singular][0]:g}. Keep the mesh off that point."
        )
    return np.linalg.inv(values)


def level_matrices(h_loc0: Any, sizes: Mapping[str, int]) -> tuple[dict[str, Any], Operator]:
    """The matrix of each block, from an operator, a dict or a list; and the terms that fit in no block."""
    if isinstance(h_loc0, Mapping):
        for name in h_loc0.keys() - sizes.keys():
            raise unknown_name("block in h_loc0:", name, sizes)
        h_loc0 = [h_loc0[name] for name in sizes if name in h_loc0]
    if isinstance(h_loc0, Sequence | np.ndarray):
        if len(h_loc0) != len(sizes):
            raise InputError(f"h_loc0 must have a matrix for each of the blocks {', '.join(sizes)}.")
        return dict(zip(sizes, h_loc0, strict=True)), Operator()
    if not isinstance(h_loc0, Iterable):
        raise InputError(f"h_loc0 must be an operator or one matrix per block, not {h_loc0!r}.")
    matrices, rest = {name: np.zeros((size, size), complex) for name, size in sizes.items()}, []
    for monomial, coefficient in from_terms(h_loc0):
        match monomial:
            case [(True, [str(block), int(i)]), (False, [other, int(j)])] if other == block and 0 <= min(
                i, j
            ) <= max(i, j) < sizes.get(block, 0):
                matrices[block][i, j] = coefficient
            case _:
                rest.append((monomial, coefficient))
    return matrices, from_terms(rest)


def level_operator(matrices: Mapping[str, np.ndarray]) -> Operator:
    terms = (
        x * c_dag(name, i) * c(name, j) for name, h in matrices.items() for (i, j), x in np.ndenumerate(h)
    )
    return sum(terms, Operator())


def without_small_elements(levels: Any, off_diagonal: float, imaginary: float) -> np.ndarray:
    """cthyb's `off_diag_threshold` and `imag_threshold`."""
    h = np.atleast_2d(finite_array("h_loc0", levels))
    if h.shape == (len(h), len(h)):
        h = np.where((np.abs(h) < off_diagonal) & ~np.eye(len(h), dtype=bool), 0, h)
    return h.real if np.abs(h.imag).max(initial=0) <= imaginary else h
