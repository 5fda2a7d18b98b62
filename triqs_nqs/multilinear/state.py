"""A ground state that the network carries by itself, and that grows from stage to stage."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..states.state import SampledState, State
from .density_matrix import density_matrix
from .sweeps import Sweeper

# The sizes of a response's network that take about as long as a list of this many excited configurations, for
# five orbitals.
_REFERENCE_LIST = 60_000
_REFERENCE_CUTOFF = 1e-3
_REFERENCE_WIDTH = 200
_WIDTH_POWER = 0.37  # a list that is three times as long stands for half as many hidden states again
# Over the cutoff of the responses. The ground state is far cheaper than they are. With an error of its own
# that is negligible, Σ converges from one side, and two stages cannot agree by chance.
_GROUND_CUTOFF = 3e-3
_SWEEPS = 2  # of the ground state in each stage, since one raises the width by at most half
_PROBES = 8  # for the variance, which is then known to a third
# Over the energy scale: the error of the energy is at most the variance over this. The errors of a converged
# network lie at high energies.
_TYPICAL_EXCITATION = 0.25
_ROUNDING = 1e-9  # over the energy scale: the least uncertainty, as for lists


class Truncation(NamedTuple):
    """A cut keeps the hidden states with a weight above `cutoff`, but at most `width` of them."""

    cutoff: float
    width: float

    @classmethod
    def like_list_of(cls, excited_configurations: int) -> "Truncation":
        """Return that of a response's network, in a stage that would otherwise have such a list."""
        ratio = excited_configurations / _REFERENCE_LIST
        return cls(_REFERENCE_CUTOFF / ratio, math.ceil(_REFERENCE_WIDTH * ratio**_WIDTH_POWER))

    @property
    def of_ground_state(self) -> "Truncation":
        return Truncation(_GROUND_CUTOFF * self.cutoff, self.width)


@dataclass(frozen=True, eq=False)
class NetworkState(SampledState):
    """A state without a list. Its energy and its density matrix are exact, so it has no samples either."""

    sweeper: Sweeper
    cutoff: float  # of the last sweep

    @classmethod
    def of(cls, pilot: State, sweeper: Sweeper, cutoff: float) -> "NetworkState":
        energy = sweeper.energy_and_variance(_PROBES)
        scale = pilot.hamiltonian.scale
        return cls(
            pilot=pilot,
            wavefunctions=(),
            energy=energy.mean,
            variance=energy.variance,
            uncertainty=energy.variance / (_TYPICAL_EXCITATION * scale) + _ROUNDING * scale,
            density_matrix=density_matrix(sweeper.network),
            energy_error=None,
            density_error=0.0,
            sweeper=sweeper,
            cutoff=cutoff,
        )

    @property
    def multiplicity(self) -> int:
        return self.pilot.multiplicity

    def grown(self, truncation: Truncation) -> "NetworkState":
        """Return the state after further sweeps, unless it has already been trained that far."""
        if truncation.cutoff >= self.cutoff:
            return self
        sweeper = self.sweeper.copy()
        for _ in range(_SWEEPS):
            sweeper.sweep(*truncation)
        return NetworkState.of(self.pilot, sweeper, truncation.cutoff)
