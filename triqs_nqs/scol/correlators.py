"""The self-energy of a mixture of ground states, from the propagators of d and of f = [d, H_int]."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..budget import Clock
from ..ground_state.density_matrix import one_body_density
from ..ground_state.model import State
from ..impurity import Impurity
from ..options import Options
from ..parallel.team import spread
from ..spectra.poles import Poles
from ..spectra.self_energy import SelfEnergy
from .branch import Branch
from .selection import Goal

# Channels that a symmetry relates share one SCOL run, if their densities agree this well.
_SAME_DENSITY = 2e-4
_GROWTH = 3  # of a branch's configurations from one selection to the next
_SELECTIONS = 3
_SELECTING_STEPS = 60  # of Lanczos, which need only rank the configurations
_DIRECTION = np.exp(1j * np.pi / 4)  # of the frequencies that the selection is for
_FREQUENCIES = np.geomspace(4e-3, 0.5, 4)  # over the energy scale


class Excitations(NamedTuple):
    sigmas: list[SelfEnergy]  # by channel; one object for those that are equivalent
    undershoot: float  # how far the lowest visible excited state lies below the ground state
    configurations: int  # of the largest branch
    change: float | None  # of Σ(iω) by the last selection, relative to its dynamic part


def excitations(
    impurity: Impurity,
    mixture: Sequence[tuple[State, float]],
    twins: Sequence[int],
    options: Options,
    clock: Clock,
) -> Excitations:
    """Σ of the mean G over weighted states and over channels with one twin. It is not the mean of their Σ."""
    branches, shares, owners = _branches(impurity, mixture, twins, options)
    variance, uncertainty = np.max([(state.variance, state.uncertainty) for state, _ in mixture], axis=0)

    def self_energies(parts: Sequence[Poles]) -> dict[int, SelfEnergy]:
        sigmas = {}
        for twin in set(twins):
            own = [k for k, owner in enumerate(owners) if owner == twin]
            mean = Poles.weighted_sum([parts[k] for k in own], [shares[k] for k in own])
            sigmas[twin] = SelfEnergy.from_correlators(mean, impurity.scale, variance, uncertainty)
        return sigmas

    earlier = None
    if options.excited_configurations and options.lanczos_steps:
        steps = min(options.lanczos_steps, _SELECTING_STEPS)
        parts = spread(partial(Branch.poles, steps=steps), branches, threads=True)
        for remaining in reversed(range(_SELECTIONS)):
            if clock.expired():
                break
            size = max(1, options.excited_configurations // _GROWTH**remaining)
            goals = {twin: _goal(own, impurity.scale, size) for twin, own in self_energies(parts).items()}
            tasks = [(branch, goals[owner]) for branch, owner in zip(branches, owners, strict=True)]
            found = spread(partial(_reselected, steps), tasks, threads=True)
            parts, branches = [poles for poles, _ in found], [branch for _, branch in found]
        earlier = self_energies(parts)
    parts = spread(partial(Branch.poles, steps=options.lanczos_steps), branches, threads=True)
    sigmas = self_energies(parts)
    return Excitations(
        sigmas=[sigmas[twin] for twin in twins],
        undershoot=max(map(Branch.undershoot, branches, parts)),
        configurations=max(len(branch.configurations) for branch in branches),
        change=max(_change(earlier[t], sigmas[t], impurity.scale) for t in sigmas) if earlier else None,
    )


def equivalent_channels(impurity: Impurity, state: State) -> list[int]:
    """For each channel, the first with the same G in this state."""
    densities = [one_body_density(state.density_matrix, channel.orbitals) for channel in impurity.channels]
    return [
        twin if np.abs(densities[twin] - densities[channel]).max() < _SAME_DENSITY else channel
        for channel, twin in enumerate(impurity.representatives(state.occupations))
    ]


def _branches(
    impurity: Impurity, mixture: Sequence[tuple[State, float]], twins: Sequence[int], options: Options
) -> tuple[list[Branch], list[float], list[int]]:
    """Each branch that is needed, its weight, and the twin to whose Σ it adds."""
    branches, shares, owners = [], [], []
    for state, weight in mixture:
        sources = equivalent_channels(impurity, state)
        for source in sorted(set(sources)):
            own = list(Branch.all_of(state, source, options))
            share = weight * sources.count(source) / twins.count(twins[source]) / state.multiplicity
            branches += own
            shares += [share] * len(own)
            owners += [twins[source]] * len(own)
    return branches, shares, owners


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


def _change(old: SelfEnergy, new: SelfEnergy, scale: float) -> float:
    z = 1j * scale * _FREQUENCIES
    return float(np.max(np.linalg.norm(new(z) - old(z), axis=(1, 2)) / _dynamic_size(new, scale)))
