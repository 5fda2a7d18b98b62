"""The orbitals and the size of the ground states."""

from dataclasses import dataclass
from typing import Literal

from ..support.options import option

_ONE_ORBITAL = 5000  # the default number of configurations, which is meant for one orbital
# Pilots and training sets take a fraction of the configurations. Beyond the default they grow only with a
# power of it, since a solve makes many pilots and many passes through the training set.
_PILOT_FRACTION = 0.3
_PILOT_POWER = 2 / 3
_SMALLEST_PILOT = 100  # a smaller one can pick the wrong sector, which no comparison of sizes would show
_TRAINING_FRACTION = 0.4
_TRAINING_POWER = 1 / 3


@dataclass(frozen=True, kw_only=True)
class StateOptions:
    basis: Literal["natural", "chain"] = option("natural")  # of the bath
    configurations: int = option(_ONE_ORBITAL, at_least=20)  # of each final state

    @property
    def pilot_size(self) -> int:
        """The number of configurations in a pilot, a state that finds the sector and the orbitals."""
        return max(_SMALLEST_PILOT, int(_PILOT_FRACTION * self._tapered(_PILOT_POWER)))

    @property
    def training_size(self) -> int:
        """The number of configurations that a network is trained on."""
        return int(_TRAINING_FRACTION * self._tapered(_TRAINING_POWER))

    def _tapered(self, power: float) -> float:
        """Return min(N, N₁ (N / N₁)^power), where N is `configurations` and N₁ its default."""
        return float(min(self.configurations, _ONE_ORBITAL * (self.configurations / _ONE_ORBITAL) ** power))
