"""What the solution of one discrete model says about its own accuracy, as plain numbers and functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..bath.model import Model
from ..scol.self_energy import Excitations, Noise
from ..spectra.line_widths import Spacings
from ..spectra.poles import Poles
from ..spectra.self_energy import SelfEnergy
from ..states.energy import Energy
from ..states.ensemble import Ensemble
from ..states.search import Sectors
from ..states.state import SampledState, State


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    """The figures of one z shift. Where there are several ground states, each error is that of the worst."""

    # Of the bath.
    bath_levels: int
    delta: Callable[[np.ndarray], np.ndarray]  # Δ(z) of the discrete bath
    baths: list[Poles]  # of the channels that are not equivalent
    # Of the sector search.
    degeneracy: int
    unrelated: bool  # whether states were averaged that no symmetry relates
    capped: bool  # whether candidates were left out
    # Of the ground states.
    configurations: int
    variance: float
    uncertainty: float
    discarded_weight: float | None
    unconverged_residual: float
    energy_error: float | None  # these two are error bars, where the states are sampled
    density_error: float | None
    # Of the excitations.
    excited_configurations: int
    poles: int  # the number of poles of G
    spacings: list[Spacings]  # of those poles, where they stand for denser ones
    undershoot: float  # how far the lowest visible excited state lies below the ground state
    noise: Noise | None
    comparisons: list[SelfEnergy]  # from the previous stage, and from any further calculation

    @classmethod
    def of(
        cls,
        model: Model,
        sectors: Sectors,
        ensemble: Ensemble,
        excited: Excitations,
        comparisons: Sequence[SelfEnergy],
    ) -> "Evidence":
        """Collect the figures from the results of each stage, so that the states need not be kept."""
        listed = [state for state in ensemble.states if isinstance(state, State)]
        sampled = [
            state for state in ensemble.states if isinstance(state, SampledState) and state.wavefunctions
        ]
        sampled_energies = [Energy(state.energy, state.variance, state.energy_error) for state in sampled]
        return cls(
            bath_levels=sum(model.layout.bath_sizes),
            delta=model.delta,
            baths=list(dict.fromkeys(model.baths)),
            degeneracy=sectors.degeneracy,
            unrelated=sectors.unrelated,
            capped=sectors.capped,
            configurations=max((len(state.configurations) for state in listed), default=0),
            variance=ensemble.variance,
            uncertainty=ensemble.uncertainty,
            discarded_weight=max((state.discarded_weight for state in listed), default=None),
            unconverged_residual=max((state.unconverged_residual for state in listed), default=0.0),
            energy_error=Energy.mean_of(sampled_energies, ensemble.weights).error if sampled else None,
            density_error=max((state.density_error for state in sampled), default=None),
            excited_configurations=excited.configurations,
            poles=excited.poles,
            spacings=excited.spacings,
            undershoot=excited.undershoot,
            noise=excited.noise,
            comparisons=list(comparisons),
        )
