"""The bit-string kernels against dense Jordan–Wigner matrices."""

import functools

import numpy as np
import pytest
from exact_reference import annihilators
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from triqs_nqs import InputError
from triqs_nqs.algebra.charges import Charges
from triqs_nqs.bath.layout import Layout
from triqs_nqs.fock.configurations import distinct, find, pack, unpack
from triqs_nqs.fock.hamiltonian import Hamiltonian
from triqs_nqs.fock.matrix import Rows, one_body_densities, sparse_matrix
from triqs_nqs.fock.neighbours import Appraisal, couplings_to_outside, neighbours
from triqs_nqs.fock.strings import Strings
from triqs_nqs.support.crew import Crew

seeds = st.integers(0, 10**6)


def random_model(rng, padding):
    """Seven modes in two channels, with `padding` empty modes between them to cross word boundaries."""
    blocks = [rng.normal(size=(k, k)) + 1j * rng.normal(size=(k, k)) for k in (4, 3)]
    blocks = [b + b.conj().T for b in blocks]
    x = rng.normal() + 1j * rng.normal()
    interaction = {((0, 1), (1, 0)): 2.0, ((0, 1), (2, 1)): x, ((1, 2), (1, 0)): x.conjugate()}
    one_body = linalg.block_diag(blocks[0], np.zeros((padding, padding)), blocks[1])
    h = Hamiltonian(Layout(((0, 2), (1,)), (2 + padding, 2)), one_body, interaction, 1.0)
    c = [matrix.toarray() for matrix in annihilators(7)]
    d = [c[0], c[4], c[1]]
    dense = sum(value * c[i].T @ c[j] for (i, j), value in np.ndenumerate(linalg.block_diag(*blocks)))
    for (creators, removers), value in interaction.items():
        dense += value * functools.reduce(np.matmul, [*(d[i].T for i in creators), *(d[i] for i in removers)])
    bits = (np.arange(128)[:, None] >> np.arange(7)) & 1
    return h, dense, c, pack(np.hstack([bits[:, :4], np.zeros((128, padding)), bits[:, 4:]]))


@given(seed=seeds, padding=st.sampled_from([0, 59, 130]))
def test_the_hamiltonian_inside_and_outside_a_set(seed, padding):
    rng = np.random.default_rng(seed)
    h, dense, _, everything = random_model(rng, padding)
    inside = rng.permutation(128)[:40]
    np.testing.assert_allclose(
        sparse_matrix(h, everything[inside]).toarray(), dense[np.ix_(inside, inside)], atol=1e-12
    )
    psi = rng.normal(size=(40, 2))
    outside, image = couplings_to_outside(h, everything[inside], psi)
    expected = dense[:, inside] @ psi
    expected[inside] = 0
    found = np.zeros_like(expected)
    found[find(outside, everything)] = image
    np.testing.assert_allclose(found, expected, atol=1e-12)


@given(seed=seeds, count=st.sampled_from([0, 1, 63, 64, 65, 128]), padding=st.sampled_from([0, 59]))
def test_strings_act_on_as_many_configurations_as_they_reach(seed, count, padding):
    rng = np.random.default_rng(seed)
    *_, c, everything = random_model(rng, padding)
    order, place = rng.permutation(128), np.array([0, 1, 2, 3, 4 + padding, 5 + padding, 6 + padding])
    i, j, k = rng.permutation(7)[:3]
    strings = Strings.build([((place[i], place[j]), (place[j], place[k])), ((), ())], 7 + padding)
    action = strings.act(everything[order], np.array([count, 128 - count]))
    found = np.zeros((2, 128, 128))
    found[action.string, find(action.target, everything), order[action.source]] = action.sign
    reached = np.isin(np.arange(128), order[:count]), np.isin(np.arange(128), order[: 128 - count])
    np.testing.assert_array_equal(found, [c[i].T @ c[j].T @ c[j] @ c[k] * reached[0], np.diag(reached[1])])


@given(seed=seeds)
def test_one_body_densities(seed):
    rng = np.random.default_rng(seed)
    h, _, c, everything = random_model(rng, 0)
    psi = rng.normal(size=128) + 1j * rng.normal(size=128)
    expected = np.array([[np.vdot(c[j] @ psi, c[i] @ psi) for j in range(4)] for i in range(4)])
    density = one_body_densities(h.layout, everything, psi[:, None])[0]
    np.testing.assert_allclose(density, expected / np.vdot(psi, psi), atol=1e-12)


@given(seed=seeds, modes=st.integers(1, 200))
def test_sets_of_configurations(seed, modes):
    rng = np.random.default_rng(seed)
    filled = (rng.random((20, modes)) < 0.5)[rng.integers(20, size=60)]
    unique, places = distinct(pack(filled))
    assert len(unique) == len(np.unique(filled, axis=0))
    assert np.array_equal(unpack(unique[places], modes), filled)
    assert np.array_equal(find(pack(filled), unique[1:]), places - 1)


def test_kanamori_conserves_charge_spin_and_orbital_parity():
    up_0, up_1, down_0, down_1 = range(4)
    moves = [((up_0, down_1), (down_0, up_1)), ((up_0, down_0), (down_1, up_1))]
    sector = Charges.conserved_by(moves, [np.array([i]) for i in range(4)]).sector
    assert sector([3, 3, 3, 3]) == sector([4, 2, 2, 4]) == sector([4, 2, 4, 2]) == sector([5, 1, 3, 3])
    assert len({sector(x) for x in ([3, 3, 3, 3], [4, 2, 3, 3], [4, 3, 2, 3], [4, 3, 3, 3])}) == 4


def large_set(seed):
    """Enough random configurations for a sorted matrix and many classes, and all their neighbours."""
    rng = np.random.default_rng(seed)
    blocks = [rng.normal(size=(9, 9)) * np.exp(-rng.uniform(0, 6, (9, 9))) for _ in range(2)]
    interaction = {((0, 1), (1, 0)): 2.0, ((0, 2), (3, 1)): 0.4, ((1, 3), (2, 0)): 0.4}
    h = Hamiltonian(
        Layout(((0, 1), (2, 3)), (7, 7)), linalg.block_diag(*(b + b.T for b in blocks)), interaction, 1.0
    )
    inside = rng.permutation(2**18)[:15_000].astype(np.uint64)[:, None]
    reached, elements = h.off_diagonal(inside)
    return (
        h,
        inside,
        reached,
        elements.tocsr(),
        rng.normal(size=(len(inside), 3)) * rng.random((len(inside), 1)) ** 8,
    )


@pytest.mark.parametrize("vectors", [1, 2, 3])
def test_products_in_a_large_set(vectors):
    h, inside, _, elements, psi = large_set(0)
    rows = Rows.of(Crew(), h, inside, 0.7)
    images = np.empty((vectors, len(inside)))
    rows.multiply(psi[rows.places, :vectors].T, images)
    expected = elements[: len(inside)] @ psi + (h.diagonal(inside) - 0.7)[:, None] * psi
    np.testing.assert_allclose(images.T, expected[rows.places, :vectors], atol=1e-12)


def test_the_best_neighbours_are_those_of_the_whole_list():
    h, inside, reached, elements, psi = large_set(1)
    outside, coupling = reached[len(inside) :], (elements @ psi)[len(inside) :]
    gains = coupling**2 / (np.abs(h.diagonal(outside)[:, None] - [0, 1, 2]) + 0.1)
    appraisal = Appraisal(np.arange(3.0), 0.1, is_two_level=False)
    found = neighbours(h, inside, psi, 0.0, appraisal, 5000)
    best = np.argsort(-gains.sum(axis=1))[:5000]
    assert set(found.configurations(h, inside, slice(None)).ravel()) == set(outside[best].ravel())
    np.testing.assert_allclose(found.gains, gains.sum(axis=0), rtol=1e-10)
    np.testing.assert_allclose(
        neighbours(h, inside, psi, 1e-4, appraisal, 5000).gains, found.gains, rtol=1e-4
    )


def test_more_terms_than_16_bits_can_number():
    hoppings = np.random.default_rng(0).normal(size=(200, 200))
    h = Hamiltonian(Layout(((0,),), (199,)), hoppings + hoppings.T, {}, 1.0)
    np.testing.assert_allclose(sparse_matrix(h, pack(np.eye(200))).toarray(), h.one_body, atol=1e-12)


def test_more_configurations_than_32_bits_can_number_are_refused():
    h, *_ = random_model(np.random.default_rng(0), 0)
    endless = np.broadcast_to(np.uint64(0), (2**31, 1))
    for attempt in (
        lambda: distinct(endless),
        lambda: Rows.of(Crew(), h, endless),
        lambda: h.terms.strings.act(endless),
    ):
        with pytest.raises(InputError, match="Configurations in one list"):
            attempt()
