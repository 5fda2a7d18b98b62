"""Fermionic operators, with the algebra and the call shape of `triqs.operators`."""

from .algebra.operators import Operator, anticommutator, c, c_dag, commutator, dagger, n
from .algebra.operators import as_operator as as_operator
from .algebra.operators import from_terms as from_terms

__all__ = ["Operator", "anticommutator", "c", "c_dag", "commutator", "dagger", "n"]
