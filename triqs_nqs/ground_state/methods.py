"""The ways from a pilot state to the ground state of its sector, behind one protocol."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..budget import Clock
from ..errors import InputError
from ..fock.configurations import amplitudes_on, pack
from ..fock.selected_ci import diagonalise
from ..nqs.memory import Memory
from ..options import Options
from ..sampling.energy import Energy
from .model import Model, SampledState, State

_LARGEST_EXACT_SECTOR = 300_000


@dataclass(frozen=True)
class Setting:
    """What a method may use besides the pilot."""

    model: Model
    options: Options
    rng: np.random.Generator
    memories: list[Memory]  # networks of an earlier solve, one for each degenerate state
    guide: State | None = None  # the pilot in natural orbitals, if the method is given one in others


class GroundState(NamedTuple):
    state: State | SampledState
    network: Energy | None = None  # of the bare network
    training_steps: int = 0
    memories: tuple[Memory, ...] = ()


class Method(Protocol):
    def __call__(self, pilot: State, setting: Setting, clock: Clock) -> GroundState:
        """The ground state in the sector and the orbitals of `pilot`, with as many degenerate states."""


def selected_ci(pilot: State, setting: Setting, clock: Clock) -> GroundState:
    size = setting.options.configurations * pilot.multiplicity
    with clock.stage("selected CI"):
        state = pilot.grown(size)
        # A second pass replaces configurations that were chosen when little was known.
        return GroundState(state if state.is_exact or clock.expired() else state.grown(size))


def exact(pilot: State, setting: Setting, clock: Clock) -> GroundState:
    with clock.stage("exact diagonalisation"):
        configurations = _whole_sector(setting.model, pilot.occupations)
        guess = amplitudes_on(configurations, pilot.configurations, pilot.amplitudes)
        return GroundState(pilot.replaced_by(diagonalise(pilot.hamiltonian, configurations, guess)))


def _whole_sector(model: Model, occupations: tuple[int, ...]) -> np.ndarray:
    layout, charges = model.layout, model.impurity.charges
    sizes = [modes.size for modes in layout.channels]

    def refuse_beyond_limit(fillings: list[tuple[int, ...]]) -> None:
        count = sum(math.prod(map(math.comb, sizes, filling)) for filling in fillings)
        if count > _LARGEST_EXACT_SECTOR:
            raise InputError(
                f"ground_state='exact' would need at least {count:.3g} configurations, and is limited to "
                f"{_LARGEST_EXACT_SECTOR}. Use a smaller bath, or 'nqs' or 'ci'."
            )

    def patterns(channel: int, electrons: int) -> np.ndarray:
        chosen = np.array(list(itertools.combinations(layout.channels[channel], electrons)), dtype=int)
        return pack((chosen[:, :, None] == np.arange(layout.modes)).any(axis=1))

    refuse_beyond_limit([occupations])
    every = np.indices([size + 1 for size in sizes]).reshape(len(sizes), -1).T
    fillings = [tuple(f) for f in every[np.all(charges.reduce(every) == charges.sector(occupations), axis=1)]]
    refuse_beyond_limit(fillings)
    parts = []
    for filling in fillings:
        part = pack(np.zeros((1, layout.modes)))
        for channel, electrons in enumerate(filling):
            part = (part[:, None] | patterns(channel, electrons)).reshape(-1, part.shape[1])
        parts.append(part)
    return np.concatenate(parts)
