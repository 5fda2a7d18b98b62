"""The methods that turn a pilot into the ground state of its sector. The neural one is in `neural`."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ..bath.layout import Layout
from ..bath.model import Model
from ..fock.configurations import amplitudes_on, pack
from ..fock.selected_ci import diagonalise
from ..support import limits
from ..support.clock import Clock
from .energy import Energy
from .options import StateOptions
from .state import SampledState, State
from .stored_network import StoredNetwork

_GIGABYTES_PER_CONFIGURATION = 1e-6  # a kilobyte, for the message that refuses an exact diagonalisation
_LARGEST_COUNT = 10**300  # a larger number of configurations could overflow a float in that message


@dataclass(frozen=True)
class Setting:
    """What a method may use besides the pilot."""

    model: Model
    options: StateOptions
    rng: np.random.Generator
    stored_networks: list[StoredNetwork]  # networks of an earlier solve, one for each degenerate state
    natural_pilot: State | None = None  # the pilot in natural orbitals, if the method is given one in others
    pilots: Sequence[State] = ()  # of all sectors that hold a ground state


class GroundState(NamedTuple):
    """What a method returns. The fields after the first are filled only if a network was trained."""

    state: State | SampledState
    network: Energy | None = None  # the energy of the bare network
    training_steps: int = 0
    stored_networks: tuple[StoredNetwork, ...] = ()


class Method(Protocol):
    def __call__(self, pilot: State, setting: Setting, clock: Clock) -> GroundState:
        """Find the ground state in the sector and the orbitals of `pilot`, with as many degenerate states."""


def selected_ci(pilot: State, setting: Setting, clock: Clock) -> GroundState:
    """Grow the pilot to the full number of configurations, and select once more if time allows.

    That replaces the configurations that were chosen when little was known.
    """
    size = setting.options.configurations * pilot.multiplicity
    state = pilot
    with clock.stage("selected CI"), clock.enforced():
        state = state.grown(size)
        if not state.is_exact:
            state = state.grown(size)
    return GroundState(state)


def exact(pilot: State, setting: Setting, clock: Clock) -> GroundState:
    """Diagonalise H in all configurations of the pilot's sector."""
    with clock.stage("exact diagonalisation"):
        configurations = _whole_sector(setting.model, pilot.occupations)
        guess = amplitudes_on(configurations, pilot.configurations, pilot.amplitudes)
        state = pilot.replaced_by(diagonalise(pilot.hamiltonian, configurations, guess))
        return GroundState(replace(state, is_given=True, selected_for=0))


def require_exact_to_fit(model: Model) -> None:
    """Refuse a model that is too large for `exact`, before the sector of its ground state is known.

    Each bath is taken to be filled up to zero energy. The impurity orbitals of a channel are taken to be all
    empty or all full, whichever gives fewer configurations.
    """
    sizes = [modes.size for modes in model.layout.channels]
    occupations = []
    for size, bath in zip(sizes, model.baths, strict=True):
        with_empty_impurity = int(np.sum(bath.energies < 0))
        with_full_impurity = with_empty_impurity + bath.size
        occupations.append(min(with_empty_impurity, with_full_impurity, key=partial(math.comb, size)))
    _require_few(sizes, [occupations])


def _require_few(sizes: Sequence[int], fillings: Sequence[Sequence[int]]) -> None:
    """Raise if there are too many configurations: Σ over the fillings n of Π_c binomial(sizes[c], n_c)."""
    count = sum(math.prod(map(math.comb, sizes, filling)) for filling in fillings)
    count = min(count, _LARGEST_COUNT)
    gigabytes = _GIGABYTES_PER_CONFIGURATION * count
    remedy = f"They would take at least {gigabytes:.2g} GB. Use a smaller bath, or 'nqs' or 'ci'."
    limits.require_at_most(
        "Configurations for ground_state='exact'", count, limits.EXACT_CONFIGURATIONS, remedy
    )


def _whole_sector(model: Model, occupations: tuple[int, ...]) -> np.ndarray:
    """List all configurations with the same conserved charges as these electrons in each channel."""
    layout = model.layout
    charges = model.impurity.charges
    sizes = [modes.size for modes in layout.channels]
    _require_few(sizes, [occupations])  # first, since even the list of fillings may be too long

    # The interaction may move electrons between channels, so a sector can hold several fillings of them.
    all_fillings = np.indices([size + 1 for size in sizes]).reshape(len(sizes), -1).T
    in_sector = np.all(charges.reduce(all_fillings) == charges.sector(occupations), axis=1)
    fillings = [tuple(filling) for filling in all_fillings[in_sector]]
    _require_few(sizes, fillings)
    return np.concatenate([_with_filling(layout, filling) for filling in fillings])


def _with_filling(layout: Layout, filling: Sequence[int]) -> np.ndarray:
    """List all configurations that have filling[c] electrons in each channel c."""
    configurations = pack(np.zeros((1, layout.mode_count)))
    for modes, electrons in zip(layout.channels, filling, strict=True):
        chosen = np.array(list(itertools.combinations(modes, electrons)), dtype=int)
        patterns = pack((chosen[:, :, None] == np.arange(layout.mode_count)).any(axis=1))
        configurations = (configurations[:, None] | patterns).reshape(-1, configurations.shape[1])
    return configurations
