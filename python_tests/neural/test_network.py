"""The network, its sampler, its optimiser and its energy, against enumeration and autodiff."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree
from models import kanamori

from triqs_nqs import Hybridization, Problem
from triqs_nqs.bath.model import Model
from triqs_nqs.fock.configurations import find
from triqs_nqs.fock.matrix import sparse_matrix
from triqs_nqs.impurity.impurity import Impurity
from triqs_nqs.neural.amplitude import log_psi, log_psi_by_place
from triqs_nqs.neural.energy import energy_and_variance
from triqs_nqs.neural.network import Network
from triqs_nqs.neural.rwkv import Shape
from triqs_nqs.neural.sampler import thin
from triqs_nqs.neural.shared_step import steps_towards
from triqs_nqs.neural.spring import MINIBATCH, Jacobian
from triqs_nqs.neural.training import TrainingSet, _target, _warm_start_may_stop
from triqs_nqs.neural.vocabulary import Vocabulary
from triqs_nqs.states.methods import _whole_sector
from triqs_nqs.states.state import hamiltonian_of


def untrained(vocabulary, width, rng):
    """With a phase map on only three of the four places."""
    return Network.untrained(vocabulary, Shape(width, 2, width), 3, *np.zeros((2, 4, vocabulary.size)), rng)


@pytest.fixture(scope="module")
def setup():
    """A random network on a sector of two Kanamori orbitals, in which channels exchange electrons."""
    delta = Hybridization.from_poles([-0.5, 0.4], [0.3, 0.2])
    h_int = kanamori(2, 0.4, [("a", 0), ("b", 0)], [("c", 0), ("d", 0)])
    impurity = Impurity.from_problem(
        Problem(h_int, dict.fromkeys("abcd", -2.0), dict.fromkeys("abcd", delta))
    )
    model, occupations = Model(impurity, [delta.spectrum] * 4), (2, 1, 1, 2)
    sector = _whole_sector(model, occupations)
    rng = np.random.default_rng(0)
    vocabulary = Vocabulary.of_flavours(
        model.layout, impurity.charges, occupations, sector, np.ones(len(sector)), 12
    )
    network = untrained(vocabulary, 8, rng)
    network.parameters.head[:] = rng.normal(size=network.parameters.head.shape)
    network.parameters.phase[:] = 0.3 * rng.normal(size=network.parameters.phase.shape)
    return network, hamiltonian_of(model, [np.eye(2)] * 4), sector


@pytest.mark.thorough
def test_all_probability_lies_in_the_sector(setup):
    network, _, sector = setup
    probabilities = np.abs(network.amplitudes(sector)) ** 2
    assert probabilities.min() > 0
    assert probabilities.sum() == pytest.approx(1, abs=1e-5)


def test_samples_are_distinct_and_unbiased(setup):
    network, _, sector = setup
    rng, repeats = np.random.default_rng(1), 150
    probabilities = np.abs(network.amplitudes(sector)) ** 2
    estimates = np.zeros((repeats, len(sector)))
    for estimate in estimates:
        samples = network.sample(30, rng)
        indices = find(samples.configurations, sector)
        assert indices.min() >= 0
        assert len(set(indices)) == len(indices) <= 30
        np.testing.assert_allclose(samples.probabilities, probabilities[indices], rtol=1e-4)
        estimate[indices] = samples.weights
    groups = np.array_split(np.argsort(probabilities), 3)
    for group in groups:
        totals = estimates[:, group].sum(axis=1)
        assert abs(totals.mean() - probabilities[group].sum()) < 4 * totals.std() / np.sqrt(repeats)


@given(seed=st.integers(0, 10**6), count=st.integers(1, 40))
def test_thinning_keeps_the_total_and_the_heavy_weights(seed, count):
    rng = np.random.default_rng(seed)
    weights = rng.random(30) ** 8 * (rng.random(30) < 0.9)
    kept, new = thin(weights, count, rng)
    assert len(kept) == min(count, np.count_nonzero(weights))
    assert new.sum() == pytest.approx(weights.sum())
    assert set(np.flatnonzero(weights > weights.sum() / count)) <= set(kept)


@pytest.mark.thorough
def test_the_energy_and_its_variance_are_those_of_the_whole_network(setup):
    network, h, sector = setup
    psi = network.amplitudes(sector)
    expected = np.vdot(psi, sparse_matrix(h, sector) @ psi).real / np.vdot(psi, psi).real
    rng = np.random.default_rng(2)
    variance = np.linalg.norm(sparse_matrix(h, sector, expected) @ psi) ** 2
    summed = energy_and_variance(network, h, len(sector), rng)
    assert summed[0] == pytest.approx(expected, abs=1e-9)
    assert summed[1] == pytest.approx(variance, rel=1e-3)
    sampled, variances = np.array([energy_and_variance(network, h, 40, rng) for _ in range(100)]).T
    assert variances.mean() == pytest.approx(variance, rel=0.05)
    assert 0 < sampled.std() < 0.1
    assert abs(sampled.mean() - expected) < 4 * sampled.std() / 10


@pytest.mark.thorough
def test_the_structured_kernel_is_that_of_the_full_jacobian(setup):
    network, _, sector = setup
    batch = network.rules, network.vocabulary.encode(sector[::17][:10])[1]
    flat, unflatten = ravel_pytree(network.parameters)
    jacobian = jax.jit(jax.jacrev(lambda x: log_psi(unflatten(x), *batch).ravel()))(flat)
    factors = jax.jit(Jacobian.at)(network.parameters, *batch)
    np.testing.assert_allclose(factors.kernel(3), jacobian @ jacobian.T, atol=1e-3)
    rows = jax.jit(Jacobian.kernel, static_argnums=1)(factors, 3, np.array([2, 7]))
    np.testing.assert_allclose(rows, jacobian[np.array([2, 7, 12, 17])] @ jacobian.T, atol=1e-3)
    change = np.random.default_rng(4).normal(size=flat.size).astype(np.float32)
    np.testing.assert_allclose(factors.times(unflatten(change)).ravel(), jacobian @ change, atol=1e-3)


@pytest.mark.slow
def test_a_step_in_shares_is_the_step_of_one_rank(setup):
    network, _, sector = setup
    rng = np.random.default_rng(5)
    configurations = sector[: MINIBATCH + 40]
    psi = rng.normal(size=(len(configurations), 1)) / np.sqrt(len(configurations))
    target = _target(network, TrainingSet(configurations, psi, 0), MINIBATCH + 40)
    noise = rng.gumbel(size=MINIBATCH + 40).astype(np.float32)
    found = []
    for ranks in (1, 4):
        with steps_towards(target, ranks) as step:
            _, velocity, loss = step(
                network.parameters, jax.tree.map(np.zeros_like, network.parameters), noise
            )
        found.append(np.append(ravel_pytree(velocity)[0], loss))
    assert np.linalg.norm(found[1] - found[0]) < 1e-3 * np.linalg.norm(found[0][:-1])


@pytest.mark.thorough
def test_both_evaluations_agree_inside_and_outside_the_sector(setup):
    network, _, sector = setup
    inside = network.vocabulary.encode(sector)[1]
    batch = network.parameters, network.rules, np.vstack([inside, inside % 2])
    plain, by_place = (np.exp([1, 1j] @ np.array(jax.jit(f)(*batch))) for f in (log_psi, log_psi_by_place))
    assert np.any(plain == 0)
    np.testing.assert_allclose(by_place, plain, rtol=1e-4)


def test_a_network_takes_stored_weights_only_of_its_shape(setup):
    network, _, sector = setup
    rng = np.random.default_rng(3)
    restored = untrained(network.vocabulary, 8, rng).with_weights_of(network.stored())
    np.testing.assert_array_equal(restored.amplitudes(sector), network.amplitudes(sector))
    assert untrained(network.vocabulary, 6, rng).with_weights_of(network.stored()) is None


@pytest.mark.parametrize(
    ("first_loss", "factor", "stop"),
    [(1e-4, 1, 12), (1e-2, 0.999, 31), (1e-2, 0.98, 175), (1.0, 0.98, None)],
    ids=["close at once", "stalled", "gaining until close", "gaining throughout"],
)
def test_a_warm_training_goes_on_only_while_it_gains(first_loss, factor, stop):
    lowest = [np.inf, *(first_loss * factor ** np.arange(200))]
    stops = (step for step in range(200) if _warm_start_may_stop(lowest[: step + 1], step, 200))
    assert next(stops, None) == stop
