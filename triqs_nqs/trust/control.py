"""Further calculations of Σ, for where the previous stage alone is a poor measure of the error."""

from dataclasses import replace

import numpy as np

from ..scol.correlators import Effort
from ..scol.options import ScolOptions
from ..scol.self_energy import self_energy
from ..spectra.self_energy import SelfEnergy
from ..states.ensemble import Ensemble

_SOUND_EXCITED = 10_000  # with fewer excited configurations, a larger calculation is made as well


def further_comparisons(
    ensemble: Ensemble,
    pilots: Ensemble,
    options: ScolOptions,
    sound: ScolOptions,
    branches_at_once: int | None,
) -> list[SelfEnergy]:
    """Return Σ on all orbitals from a sound calculation, if these `options` need one to be judged.

    `pilots` are small states in natural orbitals, and `sound` the smallest options that can be trusted.
    """
    if options.is_sampled:  # error bars do not show what no sample has seen, so the pilots are summed
        states, sizes = pilots, sound
    else:
        # Two stages that are both far too small can agree. Errors of opposite sign can cancel, so nothing is
        # lowered where something is raised.
        direct = replace(options, form="direct", self_energy="causal")
        states, sizes = ensemble, _larger(direct, sound)
        if sizes == direct:
            return []
    effort = Effort(branches_at_once=branches_at_once)
    return [self_energy(states, sizes, np.random.default_rng(0), effort).on_all_orbitals(ensemble.impurity)]


def _larger(options: ScolOptions, sound: ScolOptions) -> ScolOptions:
    """Raise every option that is below its sound value to that. Counts that are raised at least double."""

    def raised(value: int, least: int) -> int:
        return max(least, 2 * value) if value < least else value

    excited = options.excited_configurations
    return replace(
        options,
        depth=max(options.depth, sound.depth),
        string_length=max(options.string_length, sound.string_length),
        configurations=raised(options.configurations, sound.configurations),
        excited_configurations=raised(excited, _SOUND_EXCITED) if excited else excited,
        lanczos_steps=raised(options.lanczos_steps or 0, sound.lanczos_steps or 0),
    )
