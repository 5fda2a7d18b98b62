"""The ways from a pilot state to the ground state of its sector, behind one protocol."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ..bath.model import Model
from ..fock.configurations import amplitudes_on, pack
from ..fock.selected_ci import diagonalise
from ..support import limits
from ..support.clock import Clock
from .energy import Energy
from .options import StateOptions
from .state import SampledState, State
from .stored_network import StoredNetwork


@dataclass(frozen=True)
class Setting:
    """What a method may use besides the pilot."""

    model: Model
    options: StateOptions
    rng: np.random.Generator
    stored_networks: list[StoredNetwork]  # networks of an earlier solve, one for each degenerate state
    natural_pilot: State | None = None  # the pilot in natural orbitals, if the method is given one in others


class GroundState(NamedTuple):
    state: State | SampledState
    network: Energy | None = None  # of the bare network
    training_steps: int = 0
    stored_networks: tuple[StoredNetwork, ...] = ()


class Method(Protocol):
    def __call__(self, pilot: State, setting: Setting, clock: Clock) -> GroundState:
        """The ground state in the sector and the orbitals of `pilot`, with as many degenerate states."""


def selected_ci(pilot: State, setting: Setting, clock: Clock) -> GroundState:
    size = setting.options.configurations * pilot.multiplicity
    with clock.stage("selected CI"):
        return GroundState(pilot.grown(size).reselected(size, clock))


def exact(pilot: State, setting: Setting, clock: Clock) -> GroundState:
    with clock.stage("exact diagonalisation"):
        configurations = _whole_sector(setting.model, pilot.occupations)
        guess = amplitudes_on(configurations, pilot.configurations, pilot.amplitudes)
        return GroundState(pilot.replaced_by(diagonalise(pilot.hamiltonian, configurations, guess)))


def require_exact_to_fit(model: Model) -> None:
    """Before the sector is known: the smallest in which the bath is nearly at rest."""
    sizes, fillings = [modes.size for modes in model.layout.channels], []
    for size, bath in zip(sizes, model.baths, strict=True):
        resting = int(np.sum(bath.energies < 0))
        fillings.append(min(resting, resting + bath.size, key=partial(math.comb, size)))
    _require_few(sizes, [fillings])


def _require_few(sizes: Sequence[int], fillings: Sequence[Sequence[int]]) -> None:
    count = min(sum(math.prod(map(math.comb, sizes, filling)) for filling in fillings), 10**300)
    remedy = f"They would take at least {1e-6 * count:.2g} GB. Use a smaller bath, or 'nqs' or 'ci'."
    limits.require_at_most(
        "Configurations for ground_state='exact'", count, limits.EXACT_CONFIGURATIONS, remedy
    )


def _whole_sector(model: Model, occupations: tuple[int, ...]) -> np.ndarray:
    layout, charges = model.layout, model.impurity.charges
    sizes = [modes.size for modes in layout.channels]

    def patterns(channel: int, electrons: int) -> np.ndarray:
        chosen = np.array(list(itertools.combinations(layout.channels[channel], electrons)), dtype=int)
        return pack((chosen[:, :, None] == np.arange(layout.modes)).any(axis=1))

    _require_few(sizes, [occupations])
    every = np.indices([size + 1 for size in sizes]).reshape(len(sizes), -1).T
    fillings = [tuple(f) for f in every[np.all(charges.reduce(every) == charges.sector(occupations), axis=1)]]
    _require_few(sizes, fillings)
    parts = []
    for filling in fillings:
        part = pack(np.zeros((1, layout.modes)))
        for channel, electrons in enumerate(filling):
            part = (part[:, None] | patterns(channel, electrons)).reshape(-1, part.shape[1])
        parts.append(part)
    return np.concatenate(parts)
