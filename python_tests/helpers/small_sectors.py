"""Models whose whole sector can be listed, opened up for tests of the sampled stages."""

from functools import cache
from typing import NamedTuple

import numpy as np
from models import anderson
from paper_models import kanamori_problem, wilson_bath

from triqs_nqs import Hybridization
from triqs_nqs.bath.model import Model
from triqs_nqs.impurity.impurity import Impurity
from triqs_nqs.neural.ansatz import first_training_set, symmetrised, untrained_network
from triqs_nqs.pipeline.options import Options
from triqs_nqs.states.bases import in_wilson_chains
from triqs_nqs.states.methods import Setting, exact
from triqs_nqs.states.options import StateOptions
from triqs_nqs.states.search import search_sectors
from triqs_nqs.states.state import State
from triqs_nqs.support.clock import Clock

THREE, FIVE = (Hybridization.from_poles(*wilson_bath(levels)) for levels in (3, 5))
PROBLEMS = {
    "anderson": anderson(2, -1, FIVE),
    "short": anderson(2, -1, THREE),
    "doped": anderson(2, -0.9, THREE),
    "field": anderson(2, -1, THREE, field=0.02),
    "kanamori": kanamori_problem(2, 1.0, 0.15, THREE),
}
TINY = {"network_width": 8, "network_depth": 1, "network_embedding": 0}


class Opened(NamedTuple):
    model: Model
    natural_pilot: State  # in natural orbitals
    state: State  # exact, on the whole sector of the Wilson chains

    def options(self, **options):
        return Options.choose("paper", len(self.model.impurity.levels), TINY | options)

    def setting(self):
        return Setting(self.model, self.options().states, np.random.default_rng(0), [], self.natural_pilot)

    def random_network(self, **options):
        setting, shape = self.setting(), self.options(**options).network
        network = untrained_network(
            self.state, first_training_set(self.state, 0, 10**4), setting, shape, True
        )
        for table in (network.parameters.head, network.parameters.phase):
            table += 0.5 * setting.rng.normal(size=table.shape)
        return symmetrised(network, self.state, setting, shape.symmetrise)


@cache
def opened(name):
    impurity = Impurity.from_problem(PROBLEMS[name])
    model = Model(impurity, [channel.poles for channel in impurity.channels])
    natural_pilot = search_sectors(model, 600, Clock()).ground_states[0][0]
    setting = Setting(model, StateOptions(), np.random.default_rng(0), [])
    return Opened(model, natural_pilot, exact(in_wilson_chains(model, natural_pilot), setting, Clock()).state)
