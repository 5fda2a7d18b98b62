"""The self-energy of an ensemble, from the correlator [[G, F], [F, I]] of d and of f = [d, H_int]."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..impurity.impurity import Impurity
from ..multilinear.state import NetworkState
from ..spectra.line_widths import Spacings
from ..spectra.poles import Poles
from ..spectra.self_energy import SelfEnergy
from ..states.density_matrix import one_body_density
from ..states.ensemble import Ensemble
from ..states.state import SampledState, State
from .branch import BranchPoles
from .correlators import Contribution, Correlators, Effort, Guide, correlators
from .images import is_particle_hole_symmetric, with_holes, with_partners
from .options import ScolOptions
from .selection import Goal
from .sources import Sources

# Channels that a symmetry relates share one run if their densities agree this well, which Σ would not show.
_SAME_DENSITY = 2e-4
_TRUNCATED_DENSITY = 2e-2  # the most that is added to that for the state's truncation
_ERROR_BARS = 8  # likewise for a sampled state; so many that chance never separates two equivalent channels
_VISIBLE = 1e-5  # weight in G; lighter poles are the errors of the state
# Over the energy scale: errors of a state at higher energies swell its variance, but leave no faint poles.
_NEAR_EXCITATIONS = 1.0

ERROR_FREQUENCIES = np.geomspace(1e-4, 10, 31)  # over the energy scale: where the error of Σ is estimated


class Noise(NamedTuple):
    """The errors of Σ at the ERROR_FREQUENCIES, where it is sampled or the equation of motion may fail."""

    error: np.ndarray  # the jackknife's
    bias: np.ndarray  # the difference of the two estimators of Σ, which agree if the equation holds
    size: np.ndarray  # of the dynamic part


class Excitations(NamedTuple):
    """The self-energy, with the figures by which the calculation of it is judged."""

    by_channel: list[SelfEnergy]  # one object for channels that are equivalent
    undershoot: float  # how far the lowest visible excited state lies below its state
    configurations: int  # of the largest branch
    branches: int
    poles: int  # of G, in the channel that has the most
    spacings: list[Spacings]  # of the poles of those branches whose Lanczos runs have not closed
    noise: Noise | None  # None where Lanczos makes the estimators agree
    guide: Guide  # for a later run

    def on_all_orbitals(self, impurity: Impurity) -> SelfEnergy:
        """Return Σ as one matrix function of all working orbitals, with a block for each channel."""
        pairs = zip(self.by_channel, impurity.channels, strict=True)
        size = len(impurity.levels)
        return SelfEnergy.combine([sigma.embedded(channel.orbitals, size) for sigma, channel in pairs], 1.0)


def self_energy(
    ensemble: Ensemble,
    options: ScolOptions,
    rng: np.random.Generator,
    effort: Effort | None = None,
    representatives: Sequence[int] | None = None,
) -> Excitations:
    """Compute Σ of the mean G over the states and over equivalent channels. That is not the mean of their Σ.

    `representatives` give each channel the first with the same G; by default under all symmetries.
    """
    impurity = ensemble.impurity
    representatives = representatives or impurity.representatives()
    variance = min(ensemble.variance, _NEAR_EXCITATIONS * impurity.scale * ensemble.uncertainty)
    estimator = _Estimator(impurity.scale, variance, ensemble.uncertainty, options.self_energy == "ratio")
    tolerance = max(_density_tolerance(impurity, state) for state in ensemble.states)
    is_averaged = representatives == impurity.representatives()
    is_mirrored = options.uses_lanczos and is_averaged and is_particle_hole_symmetric(ensemble, tolerance)
    contributions = _contributions(ensemble, representatives, (True,) if is_mirrored else (True, False))

    def completed(by_channel: dict[int, Poles]) -> dict[int, Poles]:
        if is_mirrored:
            by_channel = with_holes(impurity, by_channel)
        if ensemble.lacks_partners:
            by_channel = with_partners(impurity, by_channel)
        return by_channel

    def sigmas_of(by_channel: dict[int, Poles]) -> dict[int, SelfEnergy]:
        return {channel: estimator(poles) for channel, poles in by_channel.items()}

    def goals_of(sigmas: dict[int, SelfEnergy]) -> dict[int, Goal]:
        lowest = options.lowest_frequency
        goal_for = Goal.for_network if isinstance(ensemble.states[0], NetworkState) else Goal.for_self_energy
        return {channel: goal_for(sigma, impurity.scale, lowest) for channel, sigma in sigmas.items()}

    found = correlators(
        contributions, options, lambda rough: goals_of(sigmas_of(completed(rough))), rng, effort or Effort()
    )
    found = replace(found, poles=completed(found.poles), replicas=list(map(completed, found.replicas)))
    sigmas = sigmas_of(found.poles)
    return Excitations(
        by_channel=[sigmas[channel] for channel in representatives],
        undershoot=max(map(_undershoot, found.branches)),
        configurations=max(branch.configurations for branch in found.branches),
        branches=len(found.branches),
        poles=max(poles.energies.size for poles in found.poles.values()),
        spacings=[Spacings.of(branch.poles) for branch in found.branches if _is_open(branch, options)],
        noise=_noise(estimator, found) if estimator.is_ratio or not options.uses_lanczos else None,
        guide=Guide(found.trails, goals_of(sigmas) if options.selects else {}),
    )


def equivalent_channels(impurity: Impurity, state: State | SampledState) -> list[int]:
    """Return, for each channel, the first channel that has the same G in this state."""
    densities = [one_body_density(state.density_matrix, channel.orbitals) for channel in impurity.channels]
    tolerance = _density_tolerance(impurity, state)
    return [
        first if np.abs(densities[first] - densities[channel]).max() < tolerance else channel
        for channel, first in enumerate(impurity.representatives(state.occupations))
    ]


def _density_tolerance(impurity: Impurity, state: State | SampledState) -> float:
    """Return by how much the errors of a state may break a symmetry of its density."""
    noise = _ERROR_BARS * state.density_error if isinstance(state, SampledState) else 0.0
    return _SAME_DENSITY + min(2 * state.uncertainty / impurity.scale, _TRUNCATED_DENSITY) + noise


def _contributions(
    ensemble: Ensemble, representatives: Sequence[int], branches: tuple[bool, ...]
) -> list[Contribution]:
    """List a contribution for each state and each channel that differs in it from the earlier channels.

    It adds to the correlator of the channel's representative, with the share of that one's channels which it
    stands for.
    """
    impurity = ensemble.impurity
    contributions = []
    for state, weight in ensemble:
        alike = equivalent_channels(impurity, state)
        for channel in sorted(set(alike)):
            sources = Sources.for_self_energy(
                impurity.interaction, impurity.channels[channel].orbitals.tolist()
            )
            share = weight * alike.count(channel) / representatives.count(representatives[channel])
            contributions.append(
                Contribution(state, sources, share, representatives[channel], channel, branches)
            )
    return contributions


@dataclass(frozen=True)
class _Estimator:
    """Σ from the correlator of (d†, f†). The errors of the states tell which of its poles are spurious."""

    scale: float
    variance: float
    uncertainty: float
    is_ratio: bool

    def __call__(self, poles: Poles) -> SelfEnergy:
        return SelfEnergy.from_correlators(poles, self.scale, self.variance, self.uncertainty, self.is_ratio)


def _noise(estimator: _Estimator, found: Correlators) -> Noise:
    """Estimate the noise of Σ, taking each figure from the worst channel.

    With n replicas Σ_k, the jackknife's error is √((n − 1) / n × the sum over k of |Σ_k − mean|²).
    """
    z = 1j * estimator.scale * ERROR_FREQUENCIES
    by_channel = []
    for channel, poles in found.poles.items():
        ratio = replace(estimator, is_ratio=True)(poles)
        causal = replace(estimator, is_ratio=False)(poles)
        # Without samples there is a single replica, and so no error.
        replicas = np.array([estimator(replica[channel])(z) for replica in found.replicas] or [causal(z)])
        error = np.sqrt((len(replicas) - 1) * replicas.var(axis=0).sum(axis=(1, 2)))
        bias, size = np.linalg.norm([ratio(z) - causal(z), causal.poles(z)], axis=(2, 3))
        by_channel.append(Noise(error, bias, size))
    return Noise(*np.max(by_channel, axis=0))


def _is_open(branch: BranchPoles, options: ScolOptions) -> bool:
    """Say whether a branch ran out of steps, and not of states. Its poles then stand for denser ones."""
    orbitals = branch.poles.size // 2
    return orbitals * (options.lanczos_steps or 0) <= branch.poles.energies.size < branch.configurations


def _undershoot(branch: BranchPoles) -> float:
    """Return how far below zero the lowest excitation energy with visible weight in G lies, or else 0."""
    orbitals = branch.poles.size // 2  # the first half of the sources are the d†
    weight_in_g = np.sum(np.abs(branch.poles.vectors[:orbitals]) ** 2, axis=0)
    visible = branch.poles.energies[weight_in_g > _VISIBLE]
    excitation_energies = visible if branch.adds else -visible
    return float((-excitation_energies).max(initial=0))
