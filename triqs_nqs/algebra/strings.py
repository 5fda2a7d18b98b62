"""Strings: products of creators and annihilators on numbered orbitals, without a coefficient."""

import numpy as np

# A normal-ordered product c†_a c†_b … c_y c_z, as (creators, annihilators) in the order written.
String = tuple[tuple[int, ...], tuple[int, ...]]


def adjoint(string: String) -> String:
    return string[1][::-1], string[0][::-1]


def members(sets: np.ndarray, size: int) -> np.ndarray:
    """[k, i] is bit i of the number sets[k]."""
    return (sets[:, None] >> np.arange(size)) & 1
