"""The correlator of any sources in any ensemble, against the Lehmann sum."""

import numpy as np
import pytest
from models import DOUBLE, with_exact_solution

from triqs_nqs.bath.model import Model
from triqs_nqs.impurity.impurity import Impurity
from triqs_nqs.operators import c, c_dag, dagger, n
from triqs_nqs.scol.correlators import correlator
from triqs_nqs.scol.options import ScolOptions
from triqs_nqs.scol.sources import Sources
from triqs_nqs.states.ensemble import Ensemble
from triqs_nqs.states.pilot import first_guess
from triqs_nqs.states.search import search_sectors
from triqs_nqs.support.clock import Clock

BATH = [-0.7, 0.1, 0.5], [0.3, 0.2, 0.4]
Z = np.array([0.1j, 1j, 0.8 + 0.2j, -1.5 + 0.2j])
SOURCES = {
    "electron": [c_dag("up", 0), c_dag("up", 0) * n("down", 0)],
    "spin and charge": [n("up", 0) - n("down", 0), n("up", 0) + n("down", 0) - 1],
    "transverse spin": [c_dag("up", 0) * c("down", 0)],
    "pair": [c_dag("up", 0) * c_dag("down", 0)],
}
OPTIONS = {
    "Lanczos": (ScolOptions(), 1e-7),
    "selected": (ScolOptions(depth=1, configurations=1, excited_configurations=1000), 1e-7),
    "sampled": (ScolOptions(estimator="pooled", depth=4, string_length=5, samples=2**16), 0.05),
}


def lowest_with(exact, up, down):
    """The number of the lowest eigenstate with that many electrons of each spin."""
    _, states = exact.eigensystem()
    counts = [exact.matrix(sum(n(spin, i) for i in exact.mode_indices(spin))) for spin in ("up", "down")]
    ups, downs = (np.sum(states * (count @ states), axis=0) for count in counts)
    return np.flatnonzero(np.hypot(ups - up, downs - down) < 1e-6)[0]


def lehmann_sum(exact, operators, weights):
    """`weights` are those of eigenstates, by their number from the lowest."""
    energies, states = exact.eigensystem()
    adding, removing = (
        np.array([states.conj().T @ (exact.matrix(o) @ states) for o in sources])
        for sources in (operators, map(dagger, operators))
    )
    total = 0
    for m, weight in weights.items():
        gaps, a, b = energies - energies[m], adding[:, :, m], removing[:, :, m]
        total += weight * np.einsum("ik,jk,zk->zij", a.conj(), a, 1 / (Z[:, None] - gaps))
        total += weight * np.einsum("ik,jk,zk->zij", b, b.conj(), 1 / (Z[:, None] + gaps))
    return total


@pytest.mark.parametrize(("name", "method"), [(name, method) for name in SOURCES for method in OPTIONS])
def test_a_mixture_of_two_sectors(name, method):
    levels = {"up": [[-0.9]], "down": [[-0.7]]}
    problem, exact = with_exact_solution(2 * DOUBLE, levels, dict.fromkeys(levels, BATH))
    impurity, weights = Impurity.from_problem(problem), {(2, 2): 0.7, (2, 1): 0.3}
    model = Model(impurity, [channel.poles for channel in impurity.channels])
    states = [first_guess(model, [np.eye(4) / 2] * 2, sector).grown(1000) for sector in weights]
    sources = Sources.from_operators(problem, impurity, SOURCES[name])
    options, bound = OPTIONS[method]
    poles = correlator(
        Ensemble(impurity, states, [*weights.values()]), sources, options, np.random.default_rng(0)
    )
    expected = lehmann_sum(exact, SOURCES[name], {lowest_with(exact, *key): w for key, w in weights.items()})
    assert np.abs(poles(Z) - expected).max() < bound * np.abs(expected).max()


@pytest.mark.parametrize(
    "levels",
    [-3 * np.eye(2), -np.eye(2), [[-3, 0.3j], [-0.3j, -2.8]]],
    ids=["two electrons", "one", "rotated"],
)
def test_sources_that_the_symmetries_do_not_keep(levels):
    """Without Hund's coupling all spin-orbitals are equivalent, and one sector stands for several."""
    charge = sum(n(spin, a) for spin in ("up", "down") for a in range(2))
    blocks, bath = {"up": levels, "down": levels}, ([1.5, 1.5], 0.3 * np.eye(2))
    problem, exact = with_exact_solution(charge * (charge - 1), blocks, dict.fromkeys(blocks, bath))
    impurity = Impurity.from_problem(problem)
    model = Model(impurity, [channel.poles for channel in impurity.channels])
    states, counts = zip(*search_sectors(model, 1000, Clock()).ground_states, strict=True)
    ensemble = Ensemble(impurity, list(states), [count / sum(counts) for count in counts])
    operators = [sum(n("up", a) - n("down", a) for a in range(2)), n("up", 0), c_dag("up", 0) * c("up", 1)]
    sources = Sources.from_operators(problem, impurity, operators)
    poles = correlator(ensemble, sources, ScolOptions(), np.random.default_rng(0))
    expected = lehmann_sum(exact, operators, dict.fromkeys(range(exact.degeneracy), 1 / exact.degeneracy))
    assert np.abs(poles(Z) - expected).max() < 1e-6 * np.abs(expected).max()
