"""The default ground state: train a network, then diagonalise H on the configurations that it selects."""

import numpy as np

from ..budget import Clock
from ..fock.configurations import amplitudes_on, distinct
from ..fock.selected_ci import diagonalise, grow
from ..nqs.energy import energy_and_variance
from ..nqs.network import Network
from ..nqs.training import Lesson, train
from ..nqs.vocabulary import Vocabulary
from .methods import Energy, GroundState, Setting
from .model import State


def neural(pilot: State, setting: Setting, clock: Clock) -> GroundState:
    h, options = pilot.hamiltonian, setting.options
    size = min(options.configurations, 5 * options.training_size // 2)
    with clock.stage("network training"):
        networks, steps = zip(
            *(_trained(pilot, root, setting, clock) for root in range(pilot.multiplicity)), strict=True
        )
    with clock.stage("network energy"):
        moments = [energy_and_variance(network, h, size // 2, setting.rng) for network in networks]
        energy = Energy(*np.mean(moments, axis=0).tolist())
    with clock.stage("subspace refinement"):
        drawn = [network.sample(size, setting.rng).configurations for network in networks]
        if clock.cut_short or not setting.options.training_steps:  # an untrained network selects badly
            drawn.append(pilot.configurations)
        selected, _ = distinct(np.concatenate(drawn))
        guess = np.column_stack([network.amplitudes(selected) for network in networks])
        if h.dtype.kind != "c":
            guess = guess.real
        # The pilot's share keeps degenerate states apart where a network has learnt little.
        guess = guess + 0.1 * amplitudes_on(selected, pilot.configurations, pilot.amplitudes)
        subspace = diagonalise(h, selected, guess, 1e-2 * np.sqrt(pilot.variance))
        state = pilot.replaced_by(grow(h, subspace, options.configurations * pilot.multiplicity))
        # A second pass replaces configurations that were chosen when little was known.
        if size < options.configurations and not state.is_exact and not clock.expired():
            state = state.grown(options.configurations * pilot.multiplicity)
    return GroundState(state, energy, sum(steps), tuple(network.memory() for network in networks))


def _trained(pilot: State, root: int, setting: Setting, clock: Clock) -> tuple[Network, int]:
    options, model = setting.options, setting.model
    configurations = np.concatenate([pilot.configurations, pilot.offered.configurations])
    amplitudes = np.concatenate([pilot.amplitudes, pilot.offered.amplitudes])
    probabilities = np.sum(np.abs(amplitudes) ** 2, axis=1)
    heaviest = np.argsort(-probabilities, kind="stable")[: 5 * options.training_size]
    lesson = Lesson(configurations[heaviest], amplitudes[heaviest], root)
    vocabulary = Vocabulary.of_state(
        model.layout,
        model.impurity.charges,
        pilot.occupations,
        lesson.configurations,
        probabilities[heaviest],
        options.network_tokens,
    )
    fresh = Network.untrained(vocabulary, options.network_width, options.network_depth, setting.rng)
    recalled = fresh.recalling(setting.memories[root]) if root < len(setting.memories) else None
    return train(
        recalled or fresh,
        pilot.hamiltonian,
        lesson,
        size=options.training_size,
        steps=options.training_steps,
        warm=recalled is not None,
        clock=clock.share(1 / (pilot.multiplicity - root)),
        rng=setting.rng,
    )
