"""Samplers, symmetries, signs and derivatives of the network, against enumeration."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree
from scipy import stats
from small_sectors import opened

from triqs_nqs.fock.configurations import find, mask_of, unpack
from triqs_nqs.fock.matrix import sparse_matrix
from triqs_nqs.neural import minsr
from triqs_nqs.neural.ansatz import sign_rule, symmetries_of
from triqs_nqs.neural.checkpoint import Progress
from triqs_nqs.neural.observables import draw_freely, local_energies, sampled_density_matrix, sampled_energy
from triqs_nqs.scol.estimators import sampled_matrices
from triqs_nqs.states.table import Table
from triqs_nqs.states.wavefunction import Constraints, unique

ALL = ("spin", "charge", "orbital")
RICH = {"network_heads": 2, "channel_mixing": True, "network_embedding": 5, "network_depth": 2}
NETWORKS = {
    "single sites": ("anderson", {"patch_size": 1, "symmetrise": ()}),
    "patches": ("anderson", {"patch_size": 2, "symmetrise": ()}),
    "patches, symmetries": ("anderson", {"patch_size": 2}),
    "flavours, symmetries": ("anderson", {"patch_size": 0}),
    "parities, uneven patches, symmetries": ("kanamori", {"patch_size": 3, "phase_sites": 3} | RICH),
}
COUNT = 400_000


@pytest.fixture(scope="module", params=NETWORKS)
def case(request):
    name, options = NETWORKS[request.param]
    return opened(name).state, opened(name).random_network(**options)


@pytest.mark.thorough
def test_free_samples_follow_the_enumerated_probabilities(case):
    exact, network = case
    probabilities = np.abs(network.amplitudes(exact.configurations)) ** 2
    assert probabilities.sum() == pytest.approx(1, abs=1e-5)
    draws = draw_freely(network, exact.hamiltonian.layout, COUNT, np.random.default_rng(1))
    indices = find(draws.configurations, exact.configurations)
    assert indices.min() >= 0  # in the sector
    assert len(set(indices)) == len(indices)  # repeats are counts
    np.testing.assert_allclose(draws.weights, 1)
    seen, expected = np.bincount(indices, draws.counts, len(probabilities)), COUNT * probabilities
    bins = np.where(expected > 10, 1 + np.arange(seen.size), 0)
    seen, expected = (np.bincount(bins, x)[np.unique(bins)] for x in (seen, expected))
    p = stats.chisquare(seen, expected / expected.sum() * COUNT).pvalue
    print(f"χ² test on {seen.size} bins: p = {p:.2f}")
    assert p > 1e-3


def test_weighted_samples_follow_the_constrained_probabilities(case):
    exact, network = case
    sector, layout = exact.configurations, exact.hamiltonian.layout
    first, last = layout.channels[0], layout.channels[-1]
    wishes = [([first[0]], [last[0]]), ([first[-1], last[-1]], [first[-2]]), ([], [last[1], last[2]])]
    wishes.append((np.arange(layout.mode_count), []))  # impossible
    touched = np.array([mask_of([*full, *empty], layout.mode_count) for full, empty in wishes])
    filled = np.array([mask_of(full, layout.mode_count) for full, _ in wishes])
    draws = network.draw(COUNT, Constraints(touched, filled), np.random.default_rng(2))
    assert np.bincount(draws.owners, draws.counts, 4).tolist() == [COUNT] * 3 + [0]
    probabilities, bits = np.abs(network.amplitudes(sector)) ** 2, unpack(sector, layout.mode_count)
    for owner, (full, empty) in enumerate(wishes[:3]):
        allowed = bits[:, full].all(axis=1) & ~bits[:, empty].any(axis=1)
        configurations, counts, weights, _ = (column[draws.owners == owner] for column in draws)
        indices = find(configurations, sector)
        assert indices.min() >= 0
        assert allowed[indices].all()
        seen, estimate, variance = (
            np.bincount(indices, counts * (weights / COUNT) ** k, len(sector)) for k in range(3)
        )
        often = seen > 200
        chi_square = np.sum((estimate - probabilities)[often] ** 2 / variance[often])
        print(f"χ² test on {often.sum()} bins: p = {(p := stats.chi2.sf(chi_square, often.sum())):.2f}")
        assert p > 1e-3
        assert abs(estimate.sum() - probabilities[allowed].sum()) < 5 * np.sqrt(variance.sum())


def test_sampled_observables_are_those_of_the_enumerated_state(case):
    exact, network = case
    h, rng, psi = exact.hamiltonian, np.random.default_rng(3), network.amplitudes(exact.configurations)
    image = sparse_matrix(h, exact.configurations) @ psi
    energy = sampled_energy(network, h, COUNT, rng)
    assert abs(energy.mean - np.vdot(psi, image).real) < 4 * energy.error < 0.02
    some = np.argsort(-np.abs(psi))[:20]
    np.testing.assert_allclose(
        local_energies(network, h, exact.configurations[some]), (image / psi)[some], atol=1e-4
    )
    thinned = local_energies(network, h, exact.configurations[some].repeat(400, axis=0), 1.0, rng).reshape(
        20, -1
    )
    assert np.all(np.abs(thinned.mean(axis=1) - (image / psi)[some]) < 5 * thinned.std(axis=1) / 20)


def test_the_sampled_density_matrix_has_its_off_diagonal_elements():
    model, _, exact = opened("kanamori")
    table, layout = Table(exact.configurations, exact.amplitudes[:, 0]), model.layout
    draws = draw_freely(table, layout, 10**9, np.random.default_rng(4))
    expected = exact.density_matrix.toarray()
    assert np.abs(expected - np.diag(expected.diagonal())).max() > 0.01
    sampled = sampled_density_matrix(table, draws, layout, model.impurity.charges)
    np.testing.assert_allclose(sampled.toarray(), expected, atol=2e-4)


@pytest.mark.parametrize(
    ("name", "kinds", "order"),
    [
        ("short", ALL, 4),
        ("anderson", ALL, 4),
        ("doped", ALL, 2),
        ("field", ALL, 1),
        ("kanamori", ALL, 8),
        ("kanamori", ("spin", "charge"), 4),
        ("kanamori", ("orbital",), 2),
    ],
)
def test_symmetries_with_their_signs_keep_the_exact_ground_state(name, kinds, order):
    _, natural_pilot, exact = found = opened(name)
    maps, characters = symmetries_of(
        exact, natural_pilot, found.setting(), found.options(symmetrise=kinds).network.symmetrise
    )
    assert characters.size == order
    images, signs = maps(exact.configurations)
    psi = exact.amplitudes[:, 0]
    for k, character in enumerate(characters):
        np.testing.assert_allclose(
            psi[find(images[:, k], exact.configurations)] * character, signs[:, k] * psi, atol=1e-7
        )


def test_the_symmetrised_network_has_the_symmetries():
    exact, network = opened("anderson").state, opened("anderson").random_network(patch_size=2)
    images, signs = network.maps(exact.configurations)
    psi = network.amplitudes(exact.configurations)
    for k, character in enumerate(network.characters):
        np.testing.assert_allclose(
            network.amplitudes(images[:, k].copy()) * character, signs[:, k] * psi, atol=1e-6
        )


@pytest.mark.parametrize("name", ["anderson", "doped"])
def test_the_sign_rule_gives_the_signs_of_one_orbital(name):
    exact = opened(name).state
    phases = unpack(exact.configurations, exact.hamiltonian.layout.mode_count) @ sign_rule(exact.hamiltonian)
    psi = exact.amplitudes[:, 0]
    assert abs(np.vdot(np.abs(psi) * np.exp(1j * phases), psi)) == pytest.approx(1)


@pytest.mark.thorough
def test_the_jacobian_is_the_derivative_of_the_symmetrised_state():
    name, options = NETWORKS["parities, uneven patches, symmetries"]
    network, sector = opened(name).random_network(**options), opened(name).state.configurations
    _, terms = network._implied_amplitudes(sector)
    some = sector[np.abs(terms.sum(axis=1)) > np.linalg.norm(terms, axis=1)][:6]  # away from a singular phase
    flat, unflatten = ravel_pytree(network.network.parameters)
    direction = np.random.default_rng(5).normal(size=flat.size).astype(np.float32) * 3e-4
    ahead, behind = (
        network.with_parameters(unflatten(flat + x)).amplitudes(some) for x in (direction, -direction)
    )
    jacobian = minsr._jacobian(network.network.parameters, network.network.rules, *network.linearised(some))
    expected = np.log(ahead / behind) / 2
    np.testing.assert_allclose(
        np.asarray(jacobian) @ direction @ [1, 1j], expected, atol=0.02 * np.abs(expected).max()
    )


@pytest.mark.thorough
def test_steps_are_clipped_or_taken_back_and_need_no_host_kernel(monkeypatch):
    exact, network = opened("anderson").state, opened("anderson").random_network(patch_size=2)
    h, rng = exact.hamiltonian, np.random.default_rng(6)
    for kernel in (
        "configurations._find",
        "configurations._enumerate",
        "configurations._look_up",
        "strings._act",
    ):
        monkeypatch.setattr(f"triqs_nqs.fock.{kernel}", None)
    draws = draw_freely(network, h.layout, 60, rng)
    flat = np.asarray(ravel_pytree(network.network.parameters)[0])
    energies = local_energies(network, h, draws.configurations)
    before, step = Progress.start(flat)._replace(running_norm=1e-3), minsr.StepSize(0.5, 1e-4)
    after = minsr.advanced(before, network, draws, energies, step)
    assert np.linalg.norm(after.weights - flat) == pytest.approx(0.5 * 10 * 1e-3, rel=1e-2)
    np.testing.assert_array_equal(minsr.advanced(after, network, draws, 10 * energies, step).weights, flat)
    gram = sampled_matrices(network, h, [((0,), ()), ((1,), ())], 4000, rng, pooled=False).mean[0]
    assert gram[0, 0] == pytest.approx(0.5, abs=0.03)


@given(st.lists(st.tuples(st.integers(0, 3), st.sampled_from([0, 1, 2**63])), max_size=30))
def test_unique_configurations(rows):
    configurations = np.array(rows, np.uint64).reshape(-1, 2)
    distinct, indices = unique(configurations)
    assert len(distinct) == len(set(rows))
    np.testing.assert_array_equal(distinct[indices], configurations)
