"""The stages before the ground state, for benchmarks that compare energies alone."""

from triqs_nqs.budget import Clock
from triqs_nqs.ground_state.search import search_sectors
from triqs_nqs.impurity import Impurity
from triqs_nqs.pipeline import discrete_models


def pilot_of(problem, options, size):
    """The one discrete model of the problem, and a small state of its one ground-state sector."""
    (model,) = discrete_models(Impurity.from_problem(problem), options)
    ((pilot, _),) = search_sectors(model, size, Clock()).ground_states
    return model, pilot
