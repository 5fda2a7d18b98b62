"""Conversion between an Operator on numbered orbitals or modes and the strings that the stages work with."""

from .operators import Operator, from_terms
from .strings import String


def terms_of(operator: Operator) -> dict[String, complex]:
    """Return the coefficient of each string in an operator whose only index is a number, as in c(3)."""
    terms = {}
    for monomial, coefficient in operator:
        creators = tuple(int(indices[0]) for creates, indices in monomial if creates)
        annihilators = tuple(int(indices[0]) for creates, indices in monomial if not creates)
        terms[creators, annihilators] = coefficient
    return terms


def operator_of(terms: dict[String, complex]) -> Operator:
    """Return the sum of the strings times their coefficients. This is the inverse of `terms_of`."""
    products = []
    for (creators, annihilators), coefficient in terms.items():
        factors = [(True, [i]) for i in creators] + [(False, [i]) for i in annihilators]
        products.append((factors, coefficient))
    return from_terms(products)
