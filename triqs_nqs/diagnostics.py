"""What a solve reports about itself, and when it calls itself unconverged."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from .budget import Clock
from .discrete import DiscreteSolution
from .impurity import Impurity
from .options import Options
from .spectra.continuum import Continuum
from .spectra.self_energy import SelfEnergy

_WEIGHT_ERROR = 1e-3
_ENERGY_ERROR = 1e-4  # over the energy scale, per spin-orbital
# The coherence scale must exceed the lowest resolved energy by this factor.
_RESOLVED = 3


def diagnose(
    impurity: Impurity,
    solutions: Sequence[DiscreteSolution],
    sigma: SelfEnergy,
    weight: float,
    options: Options,
    clock: Clock,
) -> dict[str, Any]:
    """Plain numbers, strings, lists and dicts. The result is converged if "warnings" is empty."""
    found = [ground_state for solution in solutions for ground_state in solution.ground_states]
    uncertainty = max(ground_state.state.uncertainty for ground_state in found)
    messages = []
    if clock.cut_short:
        messages.append("max_time ran out before the ground state was finished. Raise it.")
    if not abs(weight - 1) < _WEIGHT_ERROR:
        messages.append(
            f"The spectrum has the weight {weight:.4f}, not 1. Check that Re Δ and Im Δ belong together."
        )
    if uncertainty > _ENERGY_ERROR * impurity.scale * len(impurity.levels):
        messages.append(f"The ground-state energy may be off by {uncertainty:.1g}. Raise `configurations`.")
    messages += _unresolved_kondo_scale(impurity, sigma, uncertainty, options)
    return {
        "warnings": messages,
        "energy_variance": max(ground_state.state.variance for ground_state in found),
        "energy_uncertainty": uncertainty,
        "spectral_weight": weight,
        "degeneracy": [solution.degeneracy for solution in solutions],
        "bath_levels": [sum(s.ground_states[0].state.hamiltonian.layout.bath_sizes) for s in solutions],
        "configurations": [len(ground_state.state.configurations) for ground_state in found],
        "training_steps": [ground_state.training_steps for ground_state in found],
        "seconds": dict(clock.stage_seconds),
        "options": asdict(options),
    }


def _unresolved_kondo_scale(
    impurity: Impurity, sigma: SelfEnergy, uncertainty: float, options: Options
) -> list[str]:
    """In a metal, a moment whose screening lies below the resolution would pass for a free one."""
    for channel in impurity.channels:
        for orbital, (bath, row) in zip(
            channel.orbitals, ((b, i) for b in channel.baths for i in range(b.size)), strict=True
        ):
            if not isinstance(bath, Continuum):
                continue
            density = bath.density[:, row, row].real
            gamma = np.pi * np.interp(0.0, bath.mesh, density, left=0, right=0)
            if gamma <= 1e-2 * np.pi * density.max():
                continue
            lowest = max(options.lowest_energy * bath.width, uncertainty)
            slope = -sigma(np.array([1j * lowest]))[0, orbital, orbital].imag / lowest
            if slope > 1 and (coherence := gamma / (1 + slope)) < _RESOLVED * lowest:
                return [
                    f"The coherence scale ZΓ, about {coherence:.1g}, is not well above the resolution "
                    f"{lowest:.1g}, so Z and the spectrum near zero are unreliable. Lower `lowest_energy` "
                    "and raise `configurations`."
                ]
    return []
