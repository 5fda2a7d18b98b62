"""The operator algebra, against dense Jordan–Wigner matrices."""

from functools import reduce
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from triqs_nqs.algebra.operators import from_terms
from triqs_nqs.operators import Operator, anticommutator, c, c_dag, commutator, dagger, n

MODES = [("up", 0), ("up", 10), ("down", 0), ("up", 2)]  # not in TRIQS's order
IDENTITY = np.eye(2 ** len(MODES), dtype=complex)
ANNIHILATORS = {
    mode: reduce(np.kron, [np.diag([1, -1])] * i + [[[0, 1], [0, 0]]] + [np.eye(2)] * (len(MODES) - i - 1))
    for i, mode in enumerate(MODES)
}

quick = settings(derandomize=True, max_examples=40, deadline=None, database=None)
# Small Gaussian integers keep all arithmetic exact, so the comparisons need no tolerance.
scalars = st.sampled_from([1, -1, 2, -3.0, 1j, 2 - 1j, 0])
factors = st.sampled_from(list(product([True, False], MODES)))
term_lists = st.lists(st.tuples(st.lists(factors, max_size=4), scalars), min_size=1, max_size=4)


def build(terms):
    """The operator, written as a user would write it."""
    total = Operator()
    for monomial, x in terms:
        term = Operator(x)
        for creates, mode in monomial:
            term *= c_dag(*mode) if creates else c(*mode)
        total += term
    return total


operators = term_lists.map(build)


def dense(terms):
    total = 0 * IDENTITY
    for monomial, x in terms:
        term = x * IDENTITY
        for creates, mode in monomial:
            term = term @ (ANNIHILATORS[tuple(mode)].T if creates else ANNIHILATORS[tuple(mode)])
        total += term
    return total


def test_canonical_anticommutation():
    for a, b in product(MODES, repeat=2):
        assert anticommutator(c(*a), c(*b)).is_zero()
        assert anticommutator(c_dag(*a), c_dag(*b)).is_zero()
        assert list(anticommutator(c(*a), c_dag(*b))) == ([([], 1.0)] if a == b else [])


@quick
@given(term_lists)
def test_normal_ordering_keeps_the_matrix(terms):
    assert np.array_equal(dense(build(terms)), dense(terms))
    assert np.array_equal(dense(from_terms(terms)), dense(terms))


@quick
@given(operators, operators)
def test_arithmetic_is_that_of_matrices(a, b):
    x, y = dense(a), dense(b)
    assert np.array_equal(dense(a + b), x + y)
    assert np.array_equal(dense(a - b), x - y)
    assert np.array_equal(dense(-a), -x)
    assert np.array_equal(dense(a * b), x @ y)
    assert np.array_equal(dense(commutator(a, b)), x @ y - y @ x)
    assert np.array_equal(dense(anticommutator(a, b)), x @ y + y @ x)
    assert (a == b) == np.array_equal(x, y)
    assert a.is_zero() == (not x.any())


@quick
@given(operators, operators, operators)
def test_associativity_and_distributivity(a, b, d):
    assert (a * b) * d == a * (b * d)
    assert a * (b + d) == a * b + a * d


@quick
@given(operators, operators, operators)
def test_jacobi_identity(a, b, d):
    assert sum(commutator(x, commutator(y, z)) for x, y, z in [(a, b, d), (b, d, a), (d, a, b)]).is_zero()


@quick
@given(operators, operators)
def test_dagger(a, b):
    assert np.array_equal(dense(dagger(a)), dense(a).conj().T)
    assert dagger(dagger(a)) == a
    assert dagger(a * b) == dagger(b) * dagger(a)


@quick
@given(operators, operators)
def test_terms_come_once_each_and_in_the_order_of_triqs(a, b):
    terms = list(a * b)
    assert len({repr(monomial) for monomial, _ in terms}) == len(terms)
    for monomial, x in terms:
        creators = sorted({tuple(mode) for creates, mode in monomial if creates})
        annihilators = sorted({tuple(mode) for creates, mode in monomial if not creates}, reverse=True)
        assert monomial == [(True, list(m)) for m in creators] + [(False, list(m)) for m in annihilators]
        assert x != 0


def test_hubbard_term_iterates_as_in_triqs():
    monomial = [(True, ["down", 0]), (True, ["up", 0]), (False, ["up", 0]), (False, ["down", 0])]
    assert list(2.5 * n("up", 0) * n("down", 0)) == [(monomial, 2.5)]


def test_coefficients_are_real_where_they_can_be():
    assert [type(x) for _, x in 1j * (1j * n("up", 0)) + 2j] == [float, complex]


@pytest.mark.parametrize("indices", [(), (0,), ("up",), (1, "a"), ("up", "xy")])
def test_any_indices_of_triqs(indices):
    assert list(c(*indices)) == [([(False, list(indices))], 1.0)]
    assert anticommutator(c(*indices), c_dag(*indices)) == 1
    assert anticommutator(c(*indices), c_dag("up", 0)).is_zero()


@pytest.mark.parametrize(
    "x", [2, 0.5, 2j, np.int64(2), np.float32(0.5), np.float64(0.5), np.complex64(2j), np.complex128(2j)]
)
def test_scalars_on_either_side(x):
    a = c_dag("up", 0) * c("down", 0) + 3
    matrix, constant = dense(a), x * IDENTITY
    for result, expected in [
        (x * a, x * matrix),
        (a * x, x * matrix),
        (a / x, matrix / x),
        (x + a, constant + matrix),
        (a + x, constant + matrix),
        (x - a, constant - matrix),
        (a - x, matrix - constant),
    ]:
        assert isinstance(result, Operator)
        assert np.array_equal(dense(result), expected)


def test_numpy_indices_become_plain_ones():
    [([(_, indices)], _)] = c(np.str_("up"), np.int64(2))
    assert indices == ["up", 2]
    assert [type(index) for index in indices] == [str, int]


def test_sum():
    total = sum(n(*mode) for mode in MODES)
    assert np.array_equal(dense(total), sum(a.T @ a for a in ANNIHILATORS.values()))
    assert commutator(total, c_dag("up", 0) * c("down", 0)).is_zero()


def test_augmented_assignment_leaves_the_original():
    original = alias = n("up", 0)
    alias += 1
    alias *= 2
    assert original == n("up", 0) != alias


@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e30])
def test_rounding_cancels_but_small_terms_stay(unit):
    a = unit * n("up", 0)
    assert (0.1 * a + 0.2 * a - 0.3 * a).is_zero()
    assert (1 + 1e-12) * a != a
    assert len(list(a + 1e-20 * unit * n("down", 0))) == 2


@pytest.mark.parametrize("x", [np.nan, np.inf])
def test_coefficients_that_are_not_finite_are_kept(x):
    [(_, coefficient)] = x * n("up", 0) + n("up", 0)
    assert not np.isfinite(coefficient)


@pytest.mark.parametrize("other", ["2", None, [1.0]])
def test_other_operands_are_refused(other):
    with pytest.raises(TypeError):
        n("up", 0) + other
    with pytest.raises(TypeError):
        n("up", 0) * other
    assert n("up", 0) != other


@quick
@given(operators)
def test_round_trips(a):
    assert from_terms(a) == a
    assert eval(repr(a), {"c": c, "c_dag": c_dag}) == a


def test_equality_with_numpy_scalars():
    assert Operator(1) == np.int64(1)
    assert Operator(1) == np.float32(1)


def test_division_by_a_single_precision_number():
    assert n("up", 0) / np.float32(3) == n("up", 0) / 3


def test_an_infinite_coefficient_is_not_dropped():
    [(_, coefficient)] = np.inf * n("up", 0)
    assert not np.isfinite(coefficient)
