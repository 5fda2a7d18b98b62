"""The self-energy of a mixture of ground states, from the propagators of d and of f = [d, H_int]."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..budget import Clock
from ..ground_state.density_matrix import one_body_density
from ..ground_state.model import SampledState, State
from ..impurity import Impurity
from ..options import Options
from ..parallel.team import spread
from ..spectra.poles import Poles
from ..spectra.self_energy import SelfEnergy
from .branch import Branch, undershoot
from .selection import Goal

# Channels that a symmetry relates share one SCOL run, if their densities agree this well.
_SAME_DENSITY = 2e-4
_TRUNCATED_DENSITY = 2e-3  # the most that the state's own error adds to that
# Over the energy scale: errors of the ground state at higher energies swell its variance, but leave no poles.
_NEAR_EXCITATIONS = 1.0
_GROWTH = 3  # of a branch's configurations from one selection to the next
_SELECTIONS = 3
_SELECTING_STEPS = 60  # of Lanczos, which need only rank the configurations
_DIRECTION = np.exp(1j * np.pi / 4)  # of the frequencies that the selection is for
_FREQUENCIES = np.geomspace(4e-3, 0.5, 4)  # over the energy scale
ERROR_FREQUENCIES = np.geomspace(1e-4, 10, 31)  # over the energy scale: where the error of Σ is estimated

Mixture = Sequence[tuple[State | SampledState, float]]


class Excitations(NamedTuple):
    sigmas: list[SelfEnergy]  # by channel; one object for those that are equivalent
    undershoot: float  # how far the lowest visible excited state lies below the ground state
    configurations: int  # of the largest branch
    poles: int  # of G, in the channel that has the most
    noise: np.ndarray | None  # see `_Mean.noise`; None where Lanczos makes the estimators agree


@dataclass(frozen=True, eq=False)
class _Mean:
    """The branches that are needed: particles and holes of each state of each of the `sources`."""

    sources: list[tuple[State | SampledState, int]]  # a sector and a channel
    shares: list[float]  # by branch
    owners: list[int]  # by branch: the twin to whose Σ it adds
    scale: float
    ratio: bool

    @classmethod
    def of(cls, impurity: Impurity, mixture: Mixture, twins: Sequence[int], options: Options) -> "_Mean":
        sources, shares, owners = [], [], []
        for state, weight in mixture:
            alike = equivalent_channels(impurity, state)
            for channel in sorted(set(alike)):
                share = weight * alike.count(channel) / twins.count(twins[channel]) / state.multiplicity
                sources.append((state, channel))
                shares += [share] * 2 * state.multiplicity
                owners += [twins[channel]] * 2 * state.multiplicity
        return cls(sources, shares, owners, impurity.scale, options.self_energy == "ratio")

    def correlators(self, parts: Sequence[Poles], twin: int) -> Poles:
        own = [k for k, owner in enumerate(self.owners) if owner == twin]
        return Poles.weighted_sum([parts[k] for k in own], [self.shares[k] for k in own])

    def self_energies(self, parts: Sequence[Poles]) -> dict[int, SelfEnergy]:
        variance, uncertainty = np.max([(own.variance, own.uncertainty) for own, _ in self.sources], axis=0)
        variance = min(variance, _NEAR_EXCITATIONS * self.scale * uncertainty)
        return {
            twin: SelfEnergy.from_correlators(
                self.correlators(parts, twin), self.scale, variance, uncertainty, self.ratio
            )
            for twin in set(self.owners)
        }

    def noise(self, parts: Sequence[Poles], replicas: Sequence[Sequence[Poles]]) -> np.ndarray:
        """At the ERROR_FREQUENCIES, as rows: Σ's error bar, its bias, and the size of its dynamic part.

        The bias is the difference of the two estimators of Σ, which agree if the equation of motion holds.
        """
        z, rows = 1j * self.scale * ERROR_FREQUENCIES, []
        ratios, causal = (replace(self, ratio=ratio).self_energies(parts) for ratio in (True, False))
        others = list(map(self.self_energies, replicas))
        for twin, sigma in causal.items():
            values = np.array([own[twin](z) for own in others] or [sigma(z)])
            error = np.sqrt((len(values) - 1) * values.var(axis=0).sum(axis=(1, 2)))  # the jackknife's
            rows.append([error, *np.linalg.norm([ratios[twin](z) - sigma(z), sigma.poles(z)], axis=(2, 3))])
        return np.asarray(np.max(rows, axis=0))

    def most_poles(self, parts: Sequence[Poles]) -> int:
        return max(self.correlators(parts, twin).energies.size for twin in set(self.owners))


def excitations(
    impurity: Impurity,
    mixture: Mixture,
    twins: Sequence[int],
    options: Options,
    clock: Clock,
    rng: np.random.Generator,
) -> Excitations:
    """Σ of the mean G over weighted states and over channels with one twin. It is not the mean of their Σ."""
    mean = _Mean.of(impurity, mixture, twins, options)
    found = (
        _summed(mean, options, clock) if options.scol_estimator == "summed" else _sampled(mean, options, rng)
    )
    by_twin = dict(zip(sorted(set(twins)), found.sigmas, strict=True))
    return found._replace(sigmas=[by_twin[twin] for twin in twins])


def _sampled(mean: _Mean, options: Options, rng: np.random.Generator) -> Excitations:
    from .sampled import sampled_branches  # JAX takes seconds to import

    branches = [
        own for state, channel in mean.sources for own in sampled_branches(state, channel, options, rng)
    ]
    parts, *replicas = zip(*(poles for _, poles in branches), strict=True)
    sigmas = mean.self_energies(parts)
    return Excitations(
        sigmas=[sigmas[twin] for twin in sorted(sigmas)],
        undershoot=max(undershoot(poles[0], adds) for adds, poles in branches),
        configurations=0,
        poles=mean.most_poles(parts),
        noise=mean.noise(parts, replicas),
    )


def _summed(mean: _Mean, options: Options, clock: Clock) -> Excitations:
    branches = [
        branch
        for state, channel in mean.sources
        if isinstance(state, State)
        for branch in Branch.all_of(state, channel, options)
    ]
    if options.excited_configurations and branches[0].plain is None:
        steps = min(options.lanczos_steps, _SELECTING_STEPS)
        parts = spread(partial(Branch.poles, steps=steps), branches, threads=True)
        for remaining in reversed(range(_SELECTIONS)):
            if clock.expired():
                break
            size = max(1, options.excited_configurations // _GROWTH**remaining)
            goals = {twin: _goal(own, mean.scale, size) for twin, own in mean.self_energies(parts).items()}
            tasks = [(branch, goals[owner]) for branch, owner in zip(branches, mean.owners, strict=True)]
            found = spread(partial(_reselected, steps), tasks, threads=True)
            parts, branches = [poles for poles, _ in found], [branch for _, branch in found]
    parts = spread(partial(Branch.poles, steps=options.lanczos_steps), branches, threads=True)
    sigmas = mean.self_energies(parts)
    return Excitations(
        sigmas=[sigmas[twin] for twin in sorted(sigmas)],
        undershoot=max(undershoot(own, branch.adds) for own, branch in zip(parts, branches, strict=True)),
        configurations=max(len(branch.configurations) for branch in branches),
        poles=mean.most_poles(parts),
        noise=mean.noise(parts, []) if mean.ratio or branches[0].plain is not None else None,
    )


def equivalent_channels(impurity: Impurity, state: State | SampledState) -> list[int]:
    """For each channel, the first with the same G in this state."""
    densities = [one_body_density(state.density_matrix, channel.orbitals) for channel in impurity.channels]
    tolerance = _SAME_DENSITY + min(2 * state.uncertainty / impurity.scale, _TRUNCATED_DENSITY)
    tolerance += 8 * state.density_error if isinstance(state, SampledState) else 0
    return [
        twin if np.abs(densities[twin] - densities[channel]).max() < tolerance else channel
        for channel, twin in enumerate(impurity.representatives(state.occupations))
    ]


def _reselected(steps: int, task: tuple[Branch, Goal]) -> tuple[Poles, Branch]:
    branch, goal = task
    return branch.reselected(steps, goal)


def _dynamic_size(sigma: SelfEnergy, scale: float) -> np.ndarray:
    """At each frequency of the selection. The floor is for orbitals that hardly interact."""
    values = sigma.poles(1j * scale * _FREQUENCIES)
    return (
        np.linalg.norm(values - values.conj().transpose(0, 2, 1), axis=(1, 2)) / 2
        + 1e-3 * scale * _FREQUENCIES
    )


def _goal(sigma: SelfEnergy, scale: float, size: int) -> Goal:
    z = scale * _FREQUENCIES * _DIRECTION
    return Goal(z, np.array([sigma(z), sigma(-z.conj())]), 1 / _dynamic_size(sigma, scale), size)
