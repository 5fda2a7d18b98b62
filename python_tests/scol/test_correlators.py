"""The correlator of any sources in any ensemble, against the Lehmann sum."""

import numpy as np
import pytest
from models import DOUBLE, with_exact_solution

from triqs_nqs.algebra.numbered import terms_of
from triqs_nqs.bath.model import Model
from triqs_nqs.impurity.impurity import Impurity
from triqs_nqs.operators import c, c_dag, dagger, n
from triqs_nqs.problem.problem import numbered_operator
from triqs_nqs.scol.correlators import correlator
from triqs_nqs.scol.options import ScolOptions
from triqs_nqs.scol.sources import Sources
from triqs_nqs.states.ensemble import Ensemble
from triqs_nqs.states.pilot import first_guess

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


def lehmann_sum(exact, operators, weights):
    """For the lowest state with each of these numbers of electrons of each spin."""
    energies, states = exact.eigensystem()
    up, down = (
        np.sum(states * (exact.matrix(sum(n(spin, i) for i in exact.mode_indices(spin))) @ states), axis=0)
        for spin in ("up", "down")
    )
    adding, removing = (
        np.array([states.conj().T @ (exact.matrix(o) @ states) for o in sources])
        for sources in (operators, map(dagger, operators))
    )
    total = 0
    for electrons, weight in weights.items():
        m = np.flatnonzero(np.hypot(up - electrons[0], down - electrons[1]) < 1e-6)[0]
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
    sources = Sources.of([terms_of(numbered_operator(problem, "A", o)) for o in SOURCES[name]])
    options, bound = OPTIONS[method]
    poles = correlator(
        Ensemble(impurity, states, [*weights.values()]), sources, options, np.random.default_rng(0)
    )
    expected = lehmann_sum(exact, SOURCES[name], weights)
    assert np.abs(poles(Z) - expected).max() < bound * np.abs(expected).max()
