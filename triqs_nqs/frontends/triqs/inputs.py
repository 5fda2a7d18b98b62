"""Levels and hybridisation of one block, from the arrays of each kind of input."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...algebra.operators import Operator, c, c_dag, from_terms
from ...problem.hybridization import Hybridization, levels_and_hybridization
from ...problem.matsubara_fit import worst_hermiticity_defect
from ...problem.tails import real_axis_slope
from ...spectra.continuum import Continuum, spectral_density
from ...spectra.imaginary_time import fourier_transform
from ...support.errors import InputError, finite_array, unknown_name
from ...support.hermitian import complex_median, conjugate_transpose, hermitian_part

# Reading η off a G0_w, as the least value of Im G0⁻¹. A bath that covers the whole mesh would be mistaken for
# η. So that value must be negligible, or be a plateau well below the maximum.
_NEGLIGIBLE_ETA = 1e-3  # over the maximum of Im G0⁻¹
_PLATEAU_FLATNESS = 1.05  # points up to this many times η belong to the plateau
_PLATEAU_SHARE = 0.1  # of the mesh's points, which it must exceed
_PLATEAU_HEIGHT = 0.5  # over the maximum of Im G0⁻¹, which it must stay below

_ROUNDING = 1e-12  # over the largest |ω|; an element of Δ below this is left over from inverting G0


def from_g0_iw(omega_n: np.ndarray, g0: np.ndarray) -> tuple[np.ndarray, Hybridization]:
    """Return the levels h and Δ, from G0⁻¹ = iω − h − Δ, where Δ vanishes at large ω."""
    levels_plus_delta = np.multiply.outer(1j * omega_n, np.eye(g0.shape[1])) - _inverse("G0_iw", omega_n, g0)
    return levels_and_hybridization(omega_n, levels_plus_delta)


def from_delta_tau(beta: float, delta: np.ndarray) -> Hybridization:
    """Return the causal fit to Δ(iω_n) = ∫ dτ exp(iω_n τ) Δ(τ), for Δ on a uniform mesh from 0 to β."""
    delta = finite_array("Delta_tau", delta)
    defects = np.abs(delta - conjugate_transpose(delta))
    scale = max(np.abs(delta).max(), 1e-3 / beta**2)  # the floor is for a Δ that is nothing but noise
    worst = worst_hermiticity_defect(defects, scale)
    if worst:
        step, *place = worst
        tau = beta * step / (len(delta) - 1)
        raise InputError(
            f"Δ(τ) is not Hermitian: Δ − Δ† is {defects.max():.3g} at τ = {tau:g}, in element {place}."
        )
    omega_n, values = fourier_transform(hermitian_part(delta), beta)
    return Hybridization.from_matsubara(omega_n, values)


def from_g0_w(omega: np.ndarray, g0: np.ndarray, eta: float | None) -> tuple[np.ndarray, Hybridization]:
    """Return the levels h and Δ, from G0⁻¹ = ω + iη − h − Δ. Unless given, η is read off the data.

    h is the constant that remains of h + Δ when the Kramers–Kronig transform of Im Δ is subtracted.
    """
    inverse = _inverse("G0_w", omega, g0)
    if eta is None:
        eta = _broadening_in(inverse)
    levels_plus_delta = (omega + 1j * eta)[:, None, None] * np.eye(g0.shape[1]) - inverse
    bath = Continuum.from_samples(omega, spectral_density(levels_plus_delta))
    rest = hermitian_part(levels_plus_delta - bath(omega))
    # The median is blind to band edges, where the mesh limits the Kramers–Kronig transform.
    levels = complex_median(rest - np.multiply.outer(omega, real_axis_slope(omega, rest)))
    delta = levels_plus_delta - levels
    is_rounding = np.abs(delta).max(axis=0) < _ROUNDING * np.abs(omega).max()
    delta[:, is_rounding] = 0
    return levels, Hybridization.from_real_axis(omega, delta)


def _broadening_in(inverse_g0: np.ndarray) -> float:
    """Return η, which is what remains of Im G0⁻¹ = η − Im Δ where the bath has no weight."""
    widths = np.linalg.eigvalsh(-np.pi * spectral_density(inverse_g0))
    eta = max(float(widths.min()), 0.0)
    share_on_plateau = np.mean(widths[:, 0] < _PLATEAU_FLATNESS * eta)
    is_plateau = share_on_plateau > _PLATEAU_SHARE and eta < _PLATEAU_HEIGHT * widths.max()
    if eta > _NEGLIGIBLE_ETA * widths.max() and not is_plateau:
        raise InputError(
            f"Im G0_w⁻¹ is at least {eta:.3g} on the whole mesh, so the bath cannot be told from a "
            "broadening. Pass the broadening as eta=, or widen the mesh."
        )
    return eta


def _inverse(name: str, frequencies: np.ndarray, g0: np.ndarray) -> np.ndarray:
    """Return G0⁻¹ at each frequency. Raise InputError where G0 is singular or not finite."""
    values = finite_array(name, g0, frequencies=frequencies)
    determinant_signs, _ = np.linalg.slogdet(values)
    singular = determinant_signs == 0
    if singular.all():
        raise InputError(f"{name} is singular; was this block filled?")
    if singular.any():
        raise InputError(
            f"{name} is singular at ω = {frequencies[singular][0]:g}. Keep the mesh off that point."
        )
    return np.linalg.inv(values)


def level_matrices(h_loc0: Any, sizes: Mapping[str, int]) -> tuple[dict[str, Any], Operator]:
    """Return the matrix of each block, and the terms that fit in no block.

    `h_loc0` is an operator, or a dict or a list of matrices.
    """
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
    return _split_into_blocks(from_terms(h_loc0), sizes)


def _split_into_blocks(operator: Operator, sizes: Mapping[str, int]) -> tuple[dict[str, Any], Operator]:
    """Return the matrices h of the terms h_ij c†_i c_j within each block, and the other terms."""

    def is_orbital(block: str, index: int) -> bool:
        return 0 <= index < sizes.get(block, 0)

    matrices = {name: np.zeros((size, size), complex) for name, size in sizes.items()}
    rest = []
    for monomial, coefficient in operator:
        match monomial:
            case [(True, [str(block), int(i)]), (False, [other_block, int(j)])] if (
                other_block == block and is_orbital(block, i) and is_orbital(block, j)
            ):
                matrices[block][i, j] = coefficient
            case _:
                rest.append((monomial, coefficient))
    return matrices, from_terms(rest)


def level_operator(matrices: Mapping[str, np.ndarray]) -> Operator:
    """Return Σ h_ij c†_i c_j, summed over the blocks."""
    terms = (
        x * c_dag(name, i) * c(name, j) for name, h in matrices.items() for (i, j), x in np.ndenumerate(h)
    )
    return sum(terms, Operator())


def without_small_elements(levels: Any, off_diagonal: float, imaginary: float) -> np.ndarray:
    """Return the levels after CTHYB's `off_diag_threshold` and `imag_threshold`.

    Off-diagonal elements below the first become zero. The imaginary part is dropped if none of it exceeds the
    second.
    """
    h = np.atleast_2d(finite_array("h_loc0", levels))
    if h.shape == (len(h), len(h)):
        h = np.where((np.abs(h) < off_diagonal) & ~np.eye(len(h), dtype=bool), 0, h)
    return h.real if np.abs(h.imag).max(initial=0) <= imaginary else h
