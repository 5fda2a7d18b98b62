"""Between an Operator on numbered orbitals or modes and the strings that the stages work with."""

from .operators import Operator, from_terms
from .strings import String


def terms_of(operator: Operator) -> dict[String, complex]:
    """The coefficient of each string."""
    return {
        (
            tuple(int(indices[0]) for creates, indices in monomial if creates),
            tuple(int(indices[0]) for creates, indices in monomial if not creates),
        ): coefficient
        for monomial, coefficient in operator
    }


def operator_of(terms: dict[String, complex]) -> Operator:
    """The inverse of `terms_of`."""
    return from_terms(
        ([*((True, [i]) for i in creators), *((False, [i]) for i in annihilators)], coefficient)
        for (creators, annihilators), coefficient in terms.items()
    )
