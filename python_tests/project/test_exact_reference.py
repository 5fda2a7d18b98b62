"""The yardstick itself, against closed forms. Like it, these tests use nothing from triqs_nqs."""

import numpy as np
import pytest
from exact_reference import DENSE, Exact, annihilators
from numpy.testing import assert_allclose

Z = np.concatenate([np.linspace(-3, 3, 25) + 0.01j, [0.3 - 0.01j, 1j, -20j]])
DOUBLE = [(True, ["up", 0]), (False, ["up", 0]), (True, ["down", 0]), (False, ["down", 0])]


def hubbard(u, level, bath=None):
    baths = {"up": bath, "down": bath} if bath else {}
    return Exact([(DOUBLE, u)], {"up": [[level]], "down": [[level]]}, baths)


def random_block(seed, n_orbitals, n_levels):
    rng = np.random.default_rng(seed)
    h, couplings = (rng.normal(size=(n_orbitals, k, 2)) @ [0.2, 0.2j] for k in (n_orbitals, n_levels))
    return h + h.conj().T, rng.uniform(-1, 1, n_levels), couplings


def free_fermions(h, energies, couplings):
    """Energy, density and G of one block, from its one-body matrix. Zero modes are half filled."""
    levels, vectors = np.linalg.eigh(np.block([[h, couplings], [couplings.conj().T, np.diag(energies)]]))
    filling = np.heaviside(-levels.round(12), 0.5)
    top = vectors[: len(h)]
    green = np.einsum("ik,zk,jk->zij", top, 1 / (Z[:, None] - levels), top.conj())
    return levels @ filling, (top * filling) @ top.conj().T, green


def test_jordan_wigner_matrices_anticommute():
    modes = [matrix.toarray() for matrix in annihilators(4)]
    for i, a in enumerate(modes):
        for j, b in enumerate(modes):
            assert not (a @ b + b @ a).any()
            assert np.array_equal(a @ b.T + b.T @ a, (i == j) * np.eye(16))


@pytest.mark.parametrize("n_levels", [0, 3, 9])
def test_free_fermions_with_complex_hoppings(n_levels):
    h, *bath = random_block(1, 2, n_levels)
    energy, density, green = free_fermions(h, *bath)
    exact = Exact([], {"a": h}, {"a": bath})
    assert exact.energy == pytest.approx(energy, abs=1e-11)
    assert exact.degeneracy == 1
    assert_allclose(exact.density["a"], density, atol=1e-10)
    hop = [([(True, ["a", 1]), (False, ["a", 0])], 1.0)]
    assert exact.expectation(hop) == pytest.approx(density[0, 1], abs=1e-10)
    assert_allclose(exact.g_at(Z)["a"], green, rtol=0, atol=1e-8)
    assert_allclose(exact.sigma_at(Z)["a"], 0, atol=1e-6)


def test_sixteen_spin_orbitals():
    energies, couplings = np.linspace(-1, 0.9, 7), np.linspace(0.1, 0.3, 7)
    energy, density, green = free_fermions(np.array([[-0.2]]), energies, couplings[None])
    exact = hubbard(0.0, -0.2, (energies, couplings))
    assert exact.energy == pytest.approx(2 * energy, abs=1e-11)
    for block in ("up", "down"):
        assert_allclose(exact.density[block], density, atol=1e-10)
        assert_allclose(exact.g_at(Z)[block], green, rtol=0, atol=1e-8)


def test_constants_and_one_body_terms_of_the_interaction():
    h, *bath = random_block(2, 2, 2)
    extra = random_block(3, 2, 0)[0]
    terms = [([(True, ["a", i]), (False, ["a", j])], x) for (i, j), x in np.ndenumerate(extra)]
    exact = Exact(iter([([], 7.0), *terms]), {"a": h}, {"a": bath})
    assert exact.energy == pytest.approx(7 + free_fermions(h + extra, *bath)[0])
    assert exact.expectation([([], 7.0)]) == pytest.approx(7)
    assert_allclose(exact.sigma_at(Z)["a"] - extra, 0, atol=1e-7)


@pytest.mark.parametrize("phase", [1.0, np.exp(0.4j)])
def test_degeneracy_inside_a_large_sector(phase):
    """Four bath levels at zero couple through one combination; the other three are zero modes."""
    h = np.array([[0.3]])
    energies = np.array([-1.0, -0.5, -0.2, 0, 0, 0, 0, 0.4, 0.8])
    couplings = np.linspace(0.1, 0.4, 9)[None] * phase ** np.arange(9)
    energy, density, green = free_fermions(h, energies, couplings)
    exact = Exact([], {"a": h}, {"a": (energies, couplings)})
    assert DENSE < 210, "the sectors of 4 to 6 particles are meant to be searched iteratively"
    assert exact.degeneracy == 8
    assert exact.energy == pytest.approx(energy, abs=1e-11)
    assert_allclose(exact.density["a"], density, atol=1e-10)
    assert_allclose(exact.g_at(Z)["a"], green, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("level", "energy", "degeneracy", "filling", "double"),
    [
        (0.5, 0.0, 1, 0.0, 0.0),
        (0.0, 0.0, 3, 1 / 3, 0.0),
        (-0.7, -0.7, 2, 0.5, 0.0),
        (-2.0, -2.0, 3, 2 / 3, 1 / 3),
        (-2.5, -3.0, 1, 1.0, 1.0),
    ],
)
def test_atomic_limit(level, energy, degeneracy, filling, double):
    u = 2.0
    exact = hubbard(u, level)
    assert exact.energy == pytest.approx(energy)
    assert exact.degeneracy == degeneracy
    assert exact.expectation([(DOUBLE, 1.0)]) == pytest.approx(double)
    green = (1 - filling) / (Z - level) + filling / (Z - level - u)
    sigma = u * filling + u**2 * filling * (1 - filling) / (Z - level - u * (1 - filling))
    for block in ("up", "down"):
        assert_allclose(exact.density[block], [[filling]])
        assert_allclose(exact.g_at(Z)[block][:, 0, 0], green, atol=1e-10)
        assert_allclose(exact.sigma_at(Z)[block][:, 0, 0], sigma, atol=1e-10)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e9])
@pytest.mark.parametrize("coupling", [0.4, 0.24 + 0.32j])
def test_two_site_model_at_half_filling(unit, coupling):
    u, v = 2.0, abs(coupling)
    exact = hubbard(u * unit, -u / 2 * unit, ([0.0], [coupling * unit]))
    root = np.sqrt(u**2 + 64 * v**2)
    assert exact.degeneracy == 1
    assert exact.energy / unit == pytest.approx(-(u + root) / 4)
    assert exact.expectation([(DOUBLE, 1.0)]) == pytest.approx((1 - u / root) / 4)
    sigma = u / 2 + u**2 / 8 * (1 / (Z - 3 * v) + 1 / (Z + 3 * v))
    green = 1 / (Z + u / 2 - v**2 / Z - sigma)
    assert_allclose(exact.sigma_at(Z * unit)["up"][:, 0, 0] / unit, sigma, atol=1e-8)
    assert_allclose(exact.g_at(Z * unit)["down"][:, 0, 0] * unit, green, atol=1e-9)


@pytest.mark.parametrize(("field", "degeneracy"), [(1e-10, 2), (1e-8, 1)])
def test_threshold_of_degeneracy(field, degeneracy):
    exact = Exact([(DOUBLE, 2.0)], {"up": [[-1.0]], "down": [[-1.0 + field]]}, {})
    assert exact.degeneracy == degeneracy


def test_a_hamiltonian_that_is_not_hermitian_is_refused():
    with pytest.raises(ValueError, match="not Hermitian"):
        Exact([], {"a": [[0, 1], [0, 0]]}, {})


def test_interaction_across_blocks_against_the_lehmann_sum():
    """Only the charge is conserved."""
    h, energies, couplings = random_block(4, 2, 5)
    a0, a1, b0 = ["a", 0], ["a", 1], ["b", 0]
    h_int = [
        ([(True, a0), (False, a0), (True, a1), (False, a1)], 1.5),
        ([(True, a0), (False, a0), (True, a1), (False, b0)], 0.6j),
        ([(True, a0), (False, a0), (True, b0), (False, a1)], -0.6j),
    ]
    exact = Exact(h_int, {"b": [[0.1]], "a": h}, {"a": (energies, couplings)})

    *c, b = annihilators(8)
    one_body = np.block([[h, couplings], [couplings.conj().T, np.diag(energies)]])
    full = sum(x * c[i].T @ c[j] for (i, j), x in np.ndenumerate(one_body)) + 0.1 * b.T @ b
    full += c[0].T @ c[0] @ (1.5 * c[1].T @ c[1] + 0.6j * (c[1].T @ b - b.T @ c[1]))
    levels, states = np.linalg.eigh(full.toarray())
    assert exact.degeneracy == 1
    assert exact.energy == pytest.approx(levels[0], abs=1e-11)
    poles = np.concatenate([levels - levels[0], levels[0] - levels])
    ground = states[:, 0]
    for block, orbitals in {"a": c[:2], "b": [b]}.items():
        v = np.array([[*(ground.conj() @ d @ states), *(states.conj().T @ (d @ ground))] for d in orbitals])
        green = np.einsum("ik,zk,jk->zij", v, 1 / (Z[:, None] - poles), v.conj())
        assert_allclose(exact.g_at(Z)[block], green, rtol=0, atol=1e-8)
