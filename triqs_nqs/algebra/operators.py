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
Factor = tuple[bool, Indices]  # (is a creator, indices)
Monomial = tuple[Factor, ...]

# A sum this much smaller than its terms is rounding error. Relative, because units are the user's.
_CANCELLATION = 1e-14


def _comes_before(left: Factor, right: Factor) -> bool:
    """TRIQS's order: creators with rising indices, then annihilators with falling ones."""
    if left[0] != right[0]:
        return left[0]
    left_key, right_key = ([(isinstance(i, str), i) for i in f[1]] for f in (left, right))
    return left_key < right_key if left[0] else left_key > right_key


@lru_cache(maxsize=1 << 16)
def _normal_order(product: Monomial) -> tuple[tuple[Monomial, int], ...]:
    """The product as a sum of normal-ordered monomials, each with its sign."""
    for place in range(len(product) - 1):
        left, right = product[place : place + 2]
        if left == right:
            return ()
        if not _comes_before(left, right):
            head, tail = product[:place], product[place + 2 :]
            swapped = tuple((m, -sign) for m, sign in _normal_order((*head, right, left, *tail)))
            return swapped + _normal_order(head + tail) if left[1] == right[1] else swapped
    return ((product, 1),)


class Operator:
    """An immutable polynomial in creators and annihilators, kept in normal order.

    `Operator()` is zero and `Operator(x)` the constant x. Iteration yields (monomial, coefficient),
    where a monomial is a list of (is_dagger, [block, index]), as in TRIQS.
    """

    __array_ufunc__ = None  # so that NumPy scalars defer to __rmul__

    def __init__(self, constant: complex = 0.0) -> None:
        self._terms: dict[Monomial, complex] = {(): complex(constant)} if constant != 0 else {}

    @classmethod
    def _from_products(cls, products: Iterable[tuple[Monomial, complex]]) -> "Operator":
        total: dict[Monomial, complex] = defaultdict(complex)
        size: dict[Monomial, float] = defaultdict(float)
        for product, coefficient in products:
            for monomial, sign in _normal_order(product):
                total[monomial] += sign * coefficient
                size[monomial] += abs(coefficient)
        result = cls()
        # NaN and infinity are kept, so that Problem can name them.
        result._terms = {m: x for m, x in total.items() if not abs(x) <= _CANCELLATION * size[m] < np.inf}
        return result

    def __iter__(self) -> Iterator[tuple[list[tuple[bool, list[str | int]]], complex]]:
        for monomial, x in self._terms.items():
            yield [(creates, list(indices)) for creates, indices in monomial], x if x.imag else x.real

    def is_zero(self) -> bool:
        return not self._terms

    def __add__(self, other: "Operator | complex") -> "Operator":
        if (operand := _operand(other)) is None:
            return NotImplemented
        return Operator._from_products([*self._terms.items(), *operand._terms.items()])

    __radd__ = __add__

    def __mul__(self, other: "Operator | complex") -> "Operator":
        if (operand := _operand(other)) is None:
            return NotImplemented
        return Operator._from_products(
            (left + right, x * y) for left, x in self._terms.items() for right, y in operand._terms.items()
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
        if (operand := _operand(other)) is None:
            return NotImplemented
        return (self - operand).is_zero()

    def __repr__(self) -> str:
        terms = (
            "*".join([f"{x:g}" if not x.imag else f"({x:g})", *(_factor_text(*f) for f in monomial)])
            for monomial, x in self
        )
        return " + ".join(terms) or "0"


def _operand(value: Any) -> Operator | None:
    if isinstance(value, numbers.Number) or (isinstance(value, np.ndarray) and not value.ndim):
        return Operator(complex(np.asarray(value)))
    return value if isinstance(value, Operator) else None


def _factor_text(creates: bool, indices: Iterable[str | int]) -> str:
    return f"{'c_dag' if creates else 'c'}({', '.join(map(repr, indices))})"


def from_terms(terms: Iterable[tuple[Iterable[tuple[bool, Iterable[str | int]]], complex]]) -> Operator:
    """The inverse of iterating over an Operator, ours or TRIQS's. The factors may come in any order."""

    def plain(index: str | int) -> str | int:
        return index.item() if isinstance(index, np.generic) else index

    return Operator._from_products(
        (tuple((bool(creates), tuple(map(plain, indices))) for creates, indices in monomial), complex(x))
        for monomial, x in terms
    )


def as_operator(name: str, value: Any) -> Operator:
    """From a number, or an operator of ours or of TRIQS. `name` is for the message."""
    try:
        return from_terms(value) if (operand := _operand(value)) is None else operand
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be built from c, c_dag and n; it is a {type(value).__name__}."
        ) from None


def c(*indices: str | int) -> Operator:
    """The annihilator of the mode (block, index)."""
    return from_terms([([(False, indices)], 1.0)])


def c_dag(*indices: str | int) -> Operator:
    """The creator of the mode (block, index)."""
    return from_terms([([(True, indices)], 1.0)])


def n(*indices: str | int) -> Operator:
    """The occupation of the mode (block, index)."""
    return c_dag(*indices) * c(*indices)


def dagger(operator: Operator) -> Operator:
    """The Hermitian conjugate."""
    return from_terms(
        ([(not creates, indices) for creates, indices in reversed(monomial)], x.conjugate())
        for monomial, x in operator
    )


def commutator(left: Operator, right: Operator) -> Operator:
    return left * right - right * left


def anticommutator(left: Operator, right: Operator) -> Operator:
    return left * right + right * left
