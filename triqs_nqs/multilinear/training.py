"""The schedule of sweeps: a falling cutoff, until the width is used up or nothing is gained."""

from collections.abc import Iterator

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
