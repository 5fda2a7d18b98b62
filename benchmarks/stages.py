"""The stages before the ground state, for benchmarks that compare energies alone."""

import numpy as np

from triqs_nqs.bath.model import discrete_models
from triqs_nqs.impurity.impurity import Impurity
from triqs_nqs.pipeline.ground_states import method_for
from triqs_nqs.states.methods import Setting
from triqs_nqs.states.search import search_sectors
from triqs_nqs.support.clock import Clock


def pilot_of(problem, options, size):
    """The one discrete model of the problem, and a small state of its one ground-state sector."""
    (model,) = discrete_models(Impurity.from_problem(problem), options.bath)
    ((pilot, _),) = search_sectors(model, size, Clock()).ground_states
    return model, pilot


def ground_state(name, pilot, model, options, clock, natural_pilot=None):
    """By the method that `solve` knows under that name."""
    setting = Setting(model, options.states, np.random.default_rng(0), [], natural_pilot)
    return method_for(name, options)(pilot, setting, clock)
