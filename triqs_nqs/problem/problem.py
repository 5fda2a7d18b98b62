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

    The input is checked when the problem is made. A non-Hermitian part below 10⁻⁶ of the largest energy is
    dropped as noise. The attributes hold the checked input, and cannot be reassigned.

    Args:
        h_int: The interaction: any Hermitian operator that conserves charge, from ``triqs_nqs.operators``
            or from TRIQS, with the indices (block name, orbital). One-body terms are allowed, and end up
            in Σ.
        h_loc0: For each block name, the matrix h of the one-body term ``Σ_ij h_ij c†_i c_j``, with −μ in it.
            A number will do for a block of one orbital. This defines the blocks and their sizes.
        delta: For each block name, a :class:`Hybridization` of the block's size.

    Attributes:
        h_int: The Hermitian part of the interaction.
        h_loc0: The Hermitian matrix of each block, as an array of shape ``(n, n)``.
        delta: The hybridisation of each block, in the order of ``h_loc0``.

    Raises:
        InputError: If the blocks or their sizes do not match, a number is not finite, ``h_int`` or ``h_loc0``
            is not Hermitian, ``h_int`` changes the charge or acts on an orbital that does not exist, or
            there are more than 16 spin-orbitals.

    Example:
        >>> from triqs_nqs.operators import n
        >>> bath = Hybridization.semicircle(half_bandwidth=1.0, coupling=0.5)
        >>> h_int = 2.0 * n("up", 0) * n("down", 0)
        >>> problem = Problem(h_int, {"up": -1.0, "down": -1.0}, {"up": bath, "down": bath})
    """

    h_int: Operator
    h_loc0: dict[str, np.ndarray]
    delta: dict[str, Hybridization]

    def __init__(
        self, h_int: Operator, h_loc0: Mapping[str, ArrayLike], delta: Mapping[str, Hybridization]
    ) -> None:
        levels = _square_matrices(h_loc0)
        _require_few_enough_orbitals(levels)
        # The class is frozen, hence object.__setattr__.
        object.__setattr__(self, "delta", _matching_hybridizations(delta, levels))
        object.__setattr__(self, "h_loc0", levels)  # checked_operator reads the blocks from it
        interaction = checked_operator(self, "h_int", h_int)
        scale = _largest_energy(levels, self.delta, interaction)
        object.__setattr__(self, "h_loc0", {name: _hermitian(name, h, scale) for name, h in levels.items()})
        object.__setattr__(self, "h_int", _physical_interaction(interaction, scale))

    @cached_property
    def blocks(self) -> dict[str, np.ndarray]:
        """For each block name, the numbers of its orbitals when those of all blocks are counted in order."""
        sizes = [len(h) for h in self.h_loc0.values()]
        orbitals = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        return dict(zip(self.h_loc0, orbitals, strict=True))


def checked_operator(problem: Problem, name: str, operator: Operator | complex) -> Operator:
    """Return the operator as an Operator, after checking its coefficients and its indices.

    An InputError about `name` is raised unless it is finite and acts only on the problem's orbitals.
    """
    converted = as_operator(name, operator)
    for monomial, coefficient in converted:
        if not np.isfinite(coefficient):
            raise InputError(f"{name} has a coefficient that is NaN or infinite.")
        for _, indices in monomial:
            _require_known_orbital(problem, name, indices)
    return converted


def numbered_operator(problem: Problem, name: str, operator: Operator | complex) -> Operator:
    """Return the checked operator with each (block, orbital) replaced by its number in `problem.blocks`."""
    terms = []
    for monomial, coefficient in checked_operator(problem, name, operator):
        factors = []
        for creates, (block, orbital) in monomial:
            number = problem.blocks[str(block)][int(orbital)]
            factors.append((creates, [number]))
        terms.append((factors, coefficient))
    return from_terms(terms)


def _require_known_orbital(problem: Problem, name: str, indices: list[str | int]) -> None:
    """Raise an InputError about the operator `name` unless `indices` are a (block, orbital) that exists."""
    if len(indices) != 2:
        raise InputError(f"{name} has the indices {indices}; they must be (block, orbital).")
    block, orbital = indices
    if not isinstance(block, str) or block not in problem.h_loc0:
        raise unknown_name(f"block in {name}:", block, problem.h_loc0)
    orbitals = range(len(problem.h_loc0[block]))
    if orbital not in orbitals:
        raise InputError(
            f"Unknown index in {name}: {orbital!r} in block {block!r}, whose orbitals are {list(orbitals)}."
        )


def _require_few_enough_orbitals(levels: dict[str, np.ndarray]) -> None:
    """Raise an InputError if the blocks hold more spin-orbitals than the package's limit."""
    count = sum(map(len, levels.values()))
    states = 2.0 ** min(count, 1000)  # a larger power would soon overflow
    remedy = f"The impurity alone would have {states:.3g} states."
    limits.require_at_most("Spin-orbitals", count, limits.SPIN_ORBITALS, remedy)


def _largest_energy(levels: dict[str, np.ndarray], delta: dict[str, Hybridization], h_int: Operator) -> float:
    """Return the largest of the levels, the couplings to the bath, and the non-constant terms of h_int."""
    energies = [np.abs(h).max() for h in levels.values()]
    energies += [np.sqrt(np.abs(hybridization.spectrum.weight).max()) for hybridization in delta.values()]
    energies += [abs(coefficient) for monomial, coefficient in h_int if monomial]
    return max(energies)


def _square_matrices(h_loc0: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    """Return each block of h_loc0 as a finite square array, or raise an InputError."""
    if not isinstance(h_loc0, Mapping) or not h_loc0 or not all(isinstance(name, str) for name in h_loc0):
        raise InputError("h_loc0 must be a dict from block names (strings) to matrices.")
    levels = {name: np.atleast_2d(finite_array(f"h_loc0[{name!r}]", h)) for name, h in h_loc0.items()}
    for name, h in levels.items():
        if h.shape != (len(h), len(h)) or not h.size:
            raise InputError(f"h_loc0[{name!r}] must be a square matrix; its shape is {h.shape}.")
    return levels


def _hermitian(name: str, h: np.ndarray, scale: float) -> np.ndarray:
    """Return the Hermitian part of the block `name`. If the rest is more than noise, raise an InputError."""
    defect = np.abs(h - h.conj().T)
    if defect.max() > _HERMITIAN_NOISE * scale:
        place = np.argwhere(defect == defect.max())[0].tolist()
        raise InputError(f"h_loc0[{name!r}] is not Hermitian: h − h† is {defect.max():.3g} at {place}.")
    return finite_array(name, hermitian_part(h))


def _matching_hybridizations(
    delta: Mapping[str, Hybridization], levels: dict[str, np.ndarray]
) -> dict[str, Hybridization]:
    """Return `delta` in the order of `levels`. If their blocks or sizes differ, raise an InputError."""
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
    """Return the Hermitian part of h_int, after checking that it conserves charge and the rest is noise."""
    for monomial, coefficient in h_int:
        creators = sum(creates for creates, _ in monomial)
        annihilators = len(monomial) - creators
        if creators != annihilators:
            term = from_terms([(monomial, coefficient)])
            raise InputError(f"h_int must conserve charge, but has the pairing or source term {term}.")
    for monomial, coefficient in h_int - dagger(h_int):
        if abs(coefficient) > _HERMITIAN_NOISE * scale:
            term = from_terms([(monomial, coefficient)])
            raise InputError(f"h_int is not Hermitian: h_int − h_int† has the term {term}.")
    return (h_int + dagger(h_int)) / 2
