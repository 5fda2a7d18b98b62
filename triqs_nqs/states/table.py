"""A state that is given as a list of configurations, in the form that the sampled stages need."""

from dataclasses import dataclass

import numpy as np

from ..fock.configurations import amplitudes_on
from .wavefunction import Constraints, Draws


@dataclass(frozen=True, eq=False)
class Table:
    """A `Wavefunction` that has the amplitudes `values` on `configurations`, and is zero elsewhere."""

    configurations: np.ndarray
    values: np.ndarray  # normalised

    def amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        """Return ψ on any configurations."""
        return amplitudes_on(configurations, self.configurations, self.values)

    def draw(self, count: int, constraints: Constraints, rng: np.random.Generator) -> Draws:
        """Draw `count` samples for each constraint, from |ψ|² on the configurations that meet it."""
        probabilities = np.abs(self.values) ** 2
        # The multinomial gives its last entry whatever rounding leaves over, so the heaviest goes there.
        order = np.argsort(probabilities)
        configurations = self.configurations[order]
        probabilities = probabilities[order]
        parts = []
        for row in range(len(constraints.touched)):
            allowed = np.flatnonzero(constraints.met_by(configurations, row) & (probabilities > 0))
            total = probabilities[allowed].sum()
            counts = np.zeros_like(allowed)
            if allowed.size:
                counts = rng.multinomial(count, probabilities[allowed] / total)
            drawn = allowed[counts > 0]
            weights = np.full(drawn.size, total)
            owners = np.full(drawn.size, row)
            parts.append(Draws(configurations[drawn], counts[counts > 0], weights, owners))
        return Draws.joined(parts)
