"""Fermionic operators, with the algebra and the call shape of `triqs.operators`.

>>> h_int = 2.0 * n("up", 0) * n("down", 0)
>>> commutator(h_int, c_dag("up", 0)) == 2.0 * c_dag("up", 0) * n("down", 0)
True
"""

import numbers
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from ..support.errors import InputError

Indices = tuple[str | int, ...]
Factor = tuple[bool, Indices]  # (is a creator, indices), as in TRIQS
Monomial = tuple[Factor, ...]

# A sum this much smaller than its terms is rounding error. The bound is relative, as units are the user's.
_CANCELLATION = 1e-14


class Operator:
    """An immutable polynomial in fermionic creators and annihilators, kept in normal order.

    Build operators from :func:`c`, :func:`c_dag` and :func:`n`. They can be added to, subtracted from and
    multiplied by each other and numbers, divided by numbers, and compared with ``==``. Terms that cancel
    to rounding error are dropped.

    Iteration yields the terms as ``(monomial, coefficient)``, as in TRIQS. A monomial is a list of factors
    ``(is_dagger, [block, orbital])``: the creators with rising indices, then the annihilators with falling
    ones. A coefficient is a float unless it has an imaginary part.

    Args:
        constant: The operator is this multiple of the identity, so ``Operator()`` is zero.

    Example:
        >>> list(2.0 * n("up", 0))
        [([(True, ['up', 0]), (False, ['up', 0])], 2.0)]
    """

    __array_ufunc__ = None  # so that NumPy scalars defer to __rmul__

    def __init__(self, constant: complex = 0.0) -> None:
        self._terms: dict[Monomial, complex] = {(): complex(constant)} if constant != 0 else {}

    @classmethod
    def _from_products(cls, products: Iterable[tuple[Monomial, complex]]) -> "Operator":
        """Return the sum of (product, coefficient) pairs, whose factors may come in any order."""
        totals: dict[Monomial, complex] = defaultdict(complex)
        magnitudes: dict[Monomial, float] = defaultdict(float)
        for product, coefficient in products:
            for monomial, sign in _normal_order(product):
                totals[monomial] += sign * coefficient
                magnitudes[monomial] += abs(coefficient)
        result = cls()
        for monomial, total in totals.items():
            if not _has_cancelled(total, magnitudes[monomial]):
                result._terms[monomial] = total
        return result

    def __iter__(self) -> Iterator[tuple[list[tuple[bool, list[str | int]]], complex]]:
        for monomial, coefficient in self._terms.items():
            factors = [(creates, list(indices)) for creates, indices in monomial]
            yield factors, (coefficient if coefficient.imag else coefficient.real)

    def is_zero(self) -> bool:
        """Tell whether this is the zero operator.

        Returns:
            True if the operator has no terms, not even a constant.
        """
        return not self._terms

    def __add__(self, other: "Operator | complex") -> "Operator":
        operand = _operand(other)
        if operand is None:
            return NotImplemented
        return Operator._from_products([*self._terms.items(), *operand._terms.items()])

    __radd__ = __add__

    def __mul__(self, other: "Operator | complex") -> "Operator":
        operand = _operand(other)
        if operand is None:
            return NotImplemented
        return Operator._from_products(
            (left + right, left_coefficient * right_coefficient)
            for left, left_coefficient in self._terms.items()
            for right, right_coefficient in operand._terms.items()
        )

    def __rmul__(self, other: complex) -> "Operator":
        return self.__mul__(other)

    def __truediv__(self, other: complex) -> "Operator":
        return self * (1 / complex(other))

    def __neg__(self) -> "Operator":
        return self * -1

    def __sub__(self, other: "Operator | complex") -> "Operator":
        return self + -other

    def __rsub__(self, other: complex) -> "Operator":
        return -self + other

    def __eq__(self, other: object) -> bool:
        operand = _operand(other)
        if operand is None:
            return NotImplemented
        return (self - operand).is_zero()

    def __repr__(self) -> str:
        if self.is_zero():
            return "0"
        terms = []
        for monomial, coefficient in self:
            number = f"({coefficient:g})" if coefficient.imag else f"{coefficient:g}"
            factors = [_factor_text(creates, indices) for creates, indices in monomial]
            terms.append("*".join([number, *factors]))
        return " + ".join(terms)


def c(*indices: str | int) -> Operator:
    """Return the annihilator of a spin-orbital.

    Args:
        *indices: The name of the block and the number of the orbital in it, from 0, as in ``c("up", 0)``.

    Returns:
        The operator c.
    """
    return from_terms([([(False, indices)], 1.0)])


def c_dag(*indices: str | int) -> Operator:
    """Return the creator of a spin-orbital.

    Args:
        *indices: The name of the block and the number of the orbital in it, from 0, as in
            ``c_dag("up", 0)``.

    Returns:
        The operator c†.
    """
    return from_terms([([(True, indices)], 1.0)])


def n(*indices: str | int) -> Operator:
    """Return the occupation of a spin-orbital.

    Args:
        *indices: The name of the block and the number of the orbital in it, from 0, as in ``n("up", 0)``.

    Returns:
        The operator n = c† c.
    """
    return c_dag(*indices) * c(*indices)


def dagger(operator: Operator) -> Operator:
    """Return the Hermitian conjugate of an operator.

    Args:
        operator: The operator A.

    Returns:
        A†, in normal order.
    """
    conjugate_terms = []
    for monomial, coefficient in operator:
        factors = [(not creates, indices) for creates, indices in reversed(monomial)]
        conjugate_terms.append((factors, coefficient.conjugate()))
    return from_terms(conjugate_terms)


def commutator(left: Operator, right: Operator) -> Operator:
    """Return the commutator of two operators.

    Args:
        left: The operator A.
        right: The operator B.

    Returns:
        [A, B] = AB − BA, in normal order.
    """
    return left * right - right * left


def anticommutator(left: Operator, right: Operator) -> Operator:
    """Return the anticommutator of two operators.

    Args:
        left: The operator A.
        right: The operator B.

    Returns:
        {A, B} = AB + BA, in normal order.
    """
    return left * right + right * left


def from_terms(terms: Iterable[tuple[Iterable[tuple[bool, Iterable[str | int]]], complex]]) -> Operator:
    """Build an Operator from the (monomial, coefficient) pairs that iterating over ours or TRIQS's yields.

    The factors of a monomial need not be in normal order.
    """
    products = []
    for monomial, coefficient in terms:
        factors = tuple((bool(creates), _plain_indices(indices)) for creates, indices in monomial)
        products.append((factors, complex(coefficient)))
    return Operator._from_products(products)


def as_operator(name: str, value: Any) -> Operator:
    """Convert a number, or an operator of ours or of TRIQS. Anything else raises an error about `name`."""
    try:
        operand = _operand(value)
        return from_terms(value) if operand is None else operand
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be built from c, c_dag and n; it is a {type(value).__name__}."
        ) from None


@lru_cache(maxsize=1 << 16)
def _normal_order(product: Monomial) -> tuple[tuple[Monomial, int], ...]:
    """Return the product as a sum of normal-ordered monomials, each with its sign.

    The first pair of neighbours a b that is out of order is replaced by −b a + {a, b}, and so on.
    """
    for place in range(len(product) - 1):
        left, right = product[place : place + 2]
        if left == right:  # c c = c† c† = 0
            return ()
        if _comes_before(left, right):
            continue
        head = product[:place]
        tail = product[place + 2 :]
        swapped = tuple((monomial, -sign) for monomial, sign in _normal_order((*head, right, left, *tail)))
        _, left_indices = left
        _, right_indices = right
        if left_indices == right_indices:  # {c, c†} = 1
            return swapped + _normal_order(head + tail)
        return swapped
    return ((product, 1),)


def _comes_before(left: Factor, right: Factor) -> bool:
    """Compare two factors in TRIQS's order: creators with rising indices, then annihilators with falling."""
    left_creates, left_indices = left
    right_creates, right_indices = right
    if left_creates != right_creates:
        return left_creates
    if left_creates:
        return _sort_key(left_indices) < _sort_key(right_indices)
    return _sort_key(left_indices) > _sort_key(right_indices)


def _sort_key(indices: Indices) -> list[tuple[bool, str | int]]:
    """Return a key by which numbers sort before names, since Python cannot compare the two."""
    return [(isinstance(index, str), index) for index in indices]


def _has_cancelled(total: complex, magnitude: float) -> bool:
    """Tell whether a sum is rounding error next to `magnitude`, the sum of its terms' absolute values."""
    is_finite = magnitude < np.inf  # NaN and infinity are kept, so that Problem can name them
    return is_finite and abs(total) <= _CANCELLATION * magnitude


def _operand(value: Any) -> Operator | None:
    """Return a number or an Operator as an Operator, and None for anything else."""
    is_scalar_array = isinstance(value, np.ndarray) and value.ndim == 0
    if isinstance(value, numbers.Number) or is_scalar_array:
        return Operator(complex(np.asarray(value)))
    return value if isinstance(value, Operator) else None


def _plain_indices(indices: Iterable[str | int]) -> Indices:
    """Return the indices with NumPy's integers and strings turned into Python's."""
    return tuple(index.item() if isinstance(index, np.generic) else index for index in indices)


def _factor_text(creates: bool, indices: Iterable[str | int]) -> str:
    """Return a factor as it is typed, such as c_dag('up', 0)."""
    function = "c_dag" if creates else "c"
    arguments = ", ".join(map(repr, indices))
    return f"{function}({arguments})"
