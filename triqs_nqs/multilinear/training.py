"""The schedule of sweeps: a falling cutoff, until the width is used up or nothing is gained."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ..algebra.charges import Charges
from ..states.state import State
from ..support.clock import logger
from .sweeps import Sweeper

_FIRST_CUTOFF = 1e-7  # about the weight of the pilot's light configurations
_CUTOFF_RATIO = 2.5  # from one sweep to the next; the hidden states could not follow a faster fall
_LOWEST_CUTOFF = 1e-13  # Gram matrices resolve no smaller weights
_LAST_SWEEPS = 3  # at the full width, or at that cutoff
_SETTLED = 1e-9  # over the energy scale: the training ends when two sweeps gain less
_MOST_TO_FACTORISE = 10_000  # configurations; the first sweep gains more than further ones would
_JUDGING_SWEEPS = 3  # the gap between two sectors of a d shell is then right to 1e-4 of the bandwidth
_JUDGING_PROBES = 32  # the variance is then known to a sixth


def sweeps(pilot: State, charges: Charges, width: int, rng: np.random.Generator) -> Iterator[Sweeper]:
    """Yield the factorised pilot, and then the network after each sweep. An interrupted sweep harms none."""
    cutoff = _FIRST_CUTOFF
    sweeper = Sweeper(pilot, charges, cutoff, width, rng)
    yield sweeper
    energies: list[float] = []
    last_sweeps = 0
    while last_sweeps < _LAST_SWEEPS:
        if sweeper.network.width > width or cutoff < _LOWEST_CUTOFF:
            last_sweeps += 1
        else:
            cutoff /= _CUTOFF_RATIO
        sweeper = sweeper.copy()
        sweeper.sweep(cutoff, width)
        energies.append(sweeper.energy)
        logger.info("sweep %d: energy %.10g, width %d", sweeper.sweeps, sweeper.energy, sweeper.network.width)
        yield sweeper
        if len(energies) > 2 and energies[-3] - energies[-1] < _SETTLED * pilot.hamiltonian.scale:
            return


def with_energy_of_network(charges: Charges, width: int, state: State) -> State:
    """Return the list `state` with the energy of a network that starts from it, if that is lower.

    The energy that is still missing is taken to fall in proportion to the variance.
    """
    if state.is_exact:
        return state
    pilot = state.truncated(_MOST_TO_FACTORISE * state.multiplicity)
    *_, sweeper = islice(sweeps(pilot, charges, width, np.random.default_rng(0)), _JUDGING_SWEEPS + 1)
    if sweeper.energy >= state.energy:
        return state
    energy = sweeper.energy_and_variance(_JUDGING_PROBES)
    missing = state.missing_energy * energy.variance / state.variance
    return replace(state, energy=energy.mean, missing_energy=missing)
