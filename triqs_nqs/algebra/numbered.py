"""Conversion between an Operator on numbered orbitals or modes and the strings that the stages work with."""

from collections.abc import Mapping

import numpy as np

from .operators import Operator, dagger, from_terms
from .strings import String, Terms

_ROUNDING = 1e-14  # of an element of a unitary matrix


def terms_of(operator: Operator) -> dict[String, complex]:
    """Return the coefficient of each string in an operator whose only index is a number, as in c(3)."""
    terms = {}
    for monomial, coefficient in operator:
        creators = tuple(int(indices[0]) for creates, indices in monomial if creates)
        annihilators = tuple(int(indices[0]) for creates, indices in monomial if not creates)
        terms[creators, annihilators] = coefficient
    return terms


def operator_of(terms: Terms) -> Operator:
    """Return the sum of the strings times their coefficients. This is the inverse of `terms_of`."""
    products = []
    for (creators, annihilators), coefficient in terms.items():
        factors = [(True, [i]) for i in creators] + [(False, [i]) for i in annihilators]
        products.append((factors, coefficient))
    return from_terms(products)


def in_other_orbitals(terms: Mapping[String, complex], unitary: np.ndarray) -> dict[String, complex]:
    """Return the operator with every c†_i replaced by Σ_j c†_j unitary[j, i]."""
    creators = [
        operator_of({((j,), ()): x for j, x in enumerate(column) if abs(x) > _ROUNDING})
        for column in unitary.T
    ]
    total = Operator()
    for (created, annihilated), coefficient in terms.items():
        product = Operator(coefficient)
        for i in created:
            product *= creators[i]
        for i in annihilated:
            product *= dagger(creators[i])
        total += product
    return terms_of(total)
