"""A state that is given as a list of configurations, as a Wavefunction."""

from dataclasses import dataclass

import numpy as np

from ..fock.configurations import amplitudes_on
from .wavefunction import Constraints, Draws


@dataclass(frozen=True, eq=False)
class Table:
    configurations: np.ndarray
    values: np.ndarray  # normalised

    def amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        return amplitudes_on(configurations, self.configurations, self.values)

    def draw(self, count: int, constraints: Constraints, rng: np.random.Generator) -> Draws:
        probabilities, parts = np.abs(self.values) ** 2, []
        order = np.argsort(probabilities)  # the last gets what rounding leaves over
        configurations, probabilities = self.configurations[order], probabilities[order]
        for row in range(len(constraints.touched)):
            met = np.flatnonzero(constraints.met_by(configurations, row) & (probabilities > 0))
            total = probabilities[met].sum()
            counts = rng.multinomial(count, probabilities[met] / total) if met.size else met
            drawn = met[counts > 0]
            parts.append(
                Draws(
                    configurations[drawn],
                    counts[counts > 0],
                    np.full(drawn.size, total),
                    np.full(drawn.size, row),
                )
            )
        return Draws.joined(parts)
