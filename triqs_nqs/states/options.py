"""The orbitals and the size of the ground states."""

from dataclasses import dataclass
from typing import Literal

from ..support.options import option

_ONE_ORBITAL = 5000  # configurations that bring its energy to 10⁻⁶ of the bandwidth


@dataclass(frozen=True, kw_only=True)
class StateOptions:
    basis: Literal["natural", "chain"] = option("natural")  # of the bath
    configurations: int = option(_ONE_ORBITAL, at_least=20)  # of each final state

    @property
    def pilot_size(self) -> int:
        """Configurations of the states that find the sector and the orbitals. There are many of these."""
        return max(10, int(0.3 * self._tapered(2 / 3)))

    @property
    def training_size(self) -> int:
        """Configurations that a network is trained on. Each costs a pass through it in every round."""
        return int(0.4 * self._tapered(1 / 3))

    def _tapered(self, power: float) -> float:
        """`configurations`, but growing only with that power beyond the default for one orbital."""
        return float(min(self.configurations, _ONE_ORBITAL * (self.configurations / _ONE_ORBITAL) ** power))
