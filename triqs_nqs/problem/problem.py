"""The impurity problem as the user states it, checked on creation."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.operators import Operator, as_operator, dagger, from_terms
from ..support import limits
from ..support.errors import InputError, finite_array, unknown_name
from ..support.hermitian import hermitian_part
from .hybridization import Hybridization

# A non-Hermitian part this much smaller than the largest energy is noise, and is dropped.
_HERMITIAN_NOISE = 1e-6


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """An Anderson impurity model, with G⁻¹(z) = z − h_loc0 − Δ(z) − Σ(z) in each block.

    h_int: any Hermitian operator that conserves charge. Its one-body terms end up in Σ.
    h_loc0: for each block, the matrix h of Σ h_ij c†_i c_j, with −μ in it. It defines the blocks.
    delta: the hybridisation of each block.
    """

    h_int: Operator
    h_loc0: dict[str, np.ndarray]
    delta: dict[str, Hybridization]

    def __init__(
        self, h_int: Operator, h_loc0: Mapping[str, ArrayLike], delta: Mapping[str, Hybridization]
    ) -> None:
        levels = _square_matrices(h_loc0)
        count = sum(map(len, levels.values()))
        remedy = f"The impurity alone would have {2.0 ** min(count, 1000):.3g} states."
        limits.require_at_most("Spin-orbitals", count, limits.SPIN_ORBITALS, remedy)
        object.__setattr__(self, "delta", _matching_hybridizations(delta, levels))
        object.__setattr__(self, "h_loc0", levels)
        interaction = checked_operator(self, "h_int", h_int)
        scale = max(
            *(np.abs(h).max() for h in levels.values()),
            *(np.sqrt(np.abs(own.spectrum.weight).max()) for own in self.delta.values()),
            *(abs(coefficient) for monomial, coefficient in interaction if monomial),
        )
        object.__setattr__(self, "h_loc0", {name: _hermitian(name, h, scale) for name, h in levels.items()})
        object.__setattr__(self, "h_int", _physical_interaction(interaction, scale))

    @cached_property
    def blocks(self) -> dict[str, np.ndarray]:
        """The numbers of each block's orbitals, counting through all blocks."""
        sizes = [len(h) for h in self.h_loc0.values()]
        return dict(zip(self.h_loc0, np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]), strict=True))


def checked_operator(problem: Problem, name: str, operator: Operator | complex) -> Operator:
    """The operator as ours, if it has finite coefficients and acts only on orbitals that exist."""
    ours = as_operator(name, operator)
    for monomial, coefficient in ours:
        if not np.isfinite(coefficient):
            raise InputError(f"{name} has a coefficient that is NaN or infinite.")
        for _, indices in monomial:
            if len(indices) != 2:
                raise InputError(f"{name} has the indices {indices}; they must be (block, orbital).")
            block, orbital = indices
            if not isinstance(block, str) or block not in problem.h_loc0:
                raise unknown_name(f"block in {name}:", block, problem.h_loc0)
            if orbital not in range(size := len(problem.h_loc0[block])):
                raise InputError(
                    f"Unknown index in {name}: {orbital!r} in block {block!r}, "
                    f"whose orbitals are {list(range(size))}."
                )
    return ours


def numbered_operator(problem: Problem, name: str, operator: Operator | complex) -> Operator:
    """The checked operator, with the number of each orbital as its only index."""
    return from_terms(
        ([(creates, [problem.blocks[str(block)][int(i)]]) for creates, (block, i) in monomial], coefficient)
        for monomial, coefficient in checked_operator(problem, name, operator)
    )


def _square_matrices(h_loc0: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    if not isinstance(h_loc0, Mapping) or not h_loc0 or not all(isinstance(name, str) for name in h_loc0):
        raise InputError("h_loc0 must be a dict from block names (strings) to matrices.")
    levels = {name: np.atleast_2d(finite_array(f"h_loc0[{name!r}]", h)) for name, h in h_loc0.items()}
    for name, h in levels.items():
        if h.shape != (len(h), len(h)) or not h.size:
            raise InputError(f"h_loc0[{name!r}] must be a square matrix; its shape is {h.shape}.")
    return levels


def _hermitian(name: str, h: np.ndarray, scale: float) -> np.ndarray:
    defect = np.abs(h - h.conj().T)
    if defect.max() > _HERMITIAN_NOISE * scale:
        place = np.argwhere(defect == defect.max())[0].tolist()
        raise InputError(f"h_loc0[{name!r}] is not Hermitian: h − h† is {defect.max():.3g} at {place}.")
    return finite_array(name, hermitian_part(h))


def _matching_hybridizations(
    delta: Mapping[str, Hybridization], levels: dict[str, np.ndarray]
) -> dict[str, Hybridization]:
    if not isinstance(delta, Mapping):
        raise InputError("delta must be a dict from block names to Hybridization objects.")
    for name in delta:
        if name not in levels:
            raise unknown_name("block in delta:", name, levels)
    for name, h in levels.items():
        if name not in delta:
            raise InputError(f"delta has no block {name!r}. For no bath, give from_poles with no poles.")
        if not isinstance(delta[name], Hybridization):
            raise InputError(f"delta[{name!r}] must be a Hybridization, not a {type(delta[name]).__name__}.")
        if delta[name].size != len(h):
            raise InputError(
                f"Mismatched shapes in block {name!r}: h_loc0 is {len(h)}×{len(h)}, "
                f"and delta is {delta[name].size}×{delta[name].size}."
            )
    return {name: delta[name] for name in levels}


def _physical_interaction(h_int: Operator, scale: float) -> Operator:
    """The Hermitian part, if that is all there is and it conserves charge."""
    for term in h_int:
        if 2 * sum(creates for creates, _ in term[0]) != len(term[0]):
            raise InputError(
                f"h_int must conserve charge, but has the pairing or source term {from_terms([term])}."
            )
    for term in h_int - dagger(h_int):
        if abs(term[1]) > _HERMITIAN_NOISE * scale:
            raise InputError(f"h_int is not Hermitian: h_int − h_int† has the term {from_terms([term])}.")
    return (h_int + dagger(h_int)) / 2
