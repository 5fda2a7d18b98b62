"""Ground states from another source: a function of the user's, given as `ground_state`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algebra.numbered import operator_of
from ..algebra.operators import Operator
from ..fock.configurations import distinct, pack, unpack
from ..states.methods import GroundState, Setting
from ..states.state import State
from ..states.wavefunction import Constraints, Draws, unique
from ..support.clock import Clock
from ..support.errors import InputError, finite_array
from .unrefined import sampled, tabulated


@dataclass(frozen=True, eq=False)
class SectorHamiltonian:
    """What a source is given. H = Σ one_body[i, j] c†_i c_j + interaction; doc/api.md has an example."""

    one_body: np.ndarray
    interaction: Operator  # on the modes c(i)
    channels: list[np.ndarray]  # the modes of each; no hopping joins two of them
    electrons: tuple[int, ...]  # in each channel, for one of the sector's fillings
    degeneracy: int


@dataclass(frozen=True)
class ExternalMethod:
    source: Callable[[SectorHamiltonian], Any]
    samples: int  # of a state that can only be sampled
    must_list: bool  # whether SCOL needs the state as a list of configurations

    def __call__(self, pilot: State, setting: Setting, clock: Clock) -> GroundState:
        h = pilot.hamiltonian
        interaction = operator_of(h.interaction_on_modes)
        channels = [modes.copy() for modes in h.layout.channels]
        with clock.stage("ground-state source"):
            given = self.source(
                SectorHamiltonian(
                    h.one_body.copy(), interaction, channels, pilot.occupations, pilot.multiplicity
                )
            )
            answers = given if isinstance(given, list) else [given]
            if len(answers) != pilot.multiplicity:
                raise InputError(
                    f"The sector has {pilot.multiplicity} degenerate ground state(s), and the source gave "
                    f"{len(answers)}. Return a list with one for each."
                )
            if all(isinstance(own, tuple) and len(own) == 2 for own in answers):
                return GroundState(tabulated(pilot, *_common_table(answers, pilot, setting), setting))
            if not all(hasattr(own, "amplitudes") and hasattr(own, "sample") for own in answers):
                raise InputError(
                    "A ground-state source must return (filled, amplitudes), or an object with the methods "
                    f"amplitudes(filled) and sample(count, rng); it returned a {type(answers[0]).__name__}."
                )
            states = [_Sampler(own, pilot, setting) for own in answers]
            if self.must_list:
                seen = distinct(np.concatenate([own.samples(self.samples, setting.rng) for own in states]))[0]
                psi = np.column_stack([own.amplitudes(seen) for own in states])
                return GroundState(tabulated(pilot, seen, psi, setting))
            return GroundState(sampled(pilot, states, None, setting, self.samples))


@dataclass(frozen=True, eq=False)
class _Sampler:
    """A user's state as a Wavefunction. It meets constraints by rejection."""

    given: Any
    pilot: State
    setting: Setting

    def amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        filled = unpack(configurations, self.pilot.hamiltonian.layout.modes)
        return _one_each(self.given.amplitudes(filled), len(filled))

    def samples(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return _in_sector(self.given.sample(count, rng), self.pilot, self.setting)

    def draw(self, count: int, constraints: Constraints, rng: np.random.Generator) -> Draws:
        parts = []
        for row in range(len(constraints.touched)):
            drawn = self.samples(count, rng)
            kept, places = unique(drawn[constraints.met_by(drawn, row)])
            parts.append(Draws(kept, np.bincount(places), np.ones(len(kept)), np.full(len(kept), row)))
        return Draws.joined(parts)


def _common_table(tables: list[tuple], pilot: State, setting: Setting) -> tuple[np.ndarray, np.ndarray]:
    own = [_in_sector(filled, pilot, setting) for filled, _ in tables]
    if any(len(distinct(part)[0]) < len(part) for part in own):
        raise InputError("The source's ground state lists a configuration twice.")
    configurations, rows = distinct(np.concatenate(own))
    values = np.concatenate([_one_each(psi, len(part)) for part, (_, psi) in zip(own, tables, strict=True)])
    amplitudes = np.zeros((len(configurations), len(tables)), values.dtype)
    amplitudes[rows, np.repeat(np.arange(len(own)), list(map(len, own)))] = values
    if not amplitudes.any(axis=0).all():
        raise InputError("All amplitudes of the source's ground state are zero.")
    return configurations, amplitudes


def _one_each(amplitudes: Any, count: int) -> np.ndarray:
    values = finite_array("The source's amplitudes", amplitudes)
    if values.shape != (count,):
        raise InputError(
            f"The source must give one amplitude for each of {count} configurations, not {values.shape}."
        )
    return values


def _in_sector(filled: Any, pilot: State, setting: Setting) -> np.ndarray:
    layout, charges, filled = pilot.hamiltonian.layout, setting.model.impurity.charges, np.asarray(filled)
    if filled.ndim != 2 or filled.shape[1] != layout.modes or not np.isin(filled, (0, 1)).all():
        raise InputError(f"The source's configurations must be an (N, {layout.modes}) array of 0 and 1.")
    electrons = np.stack([filled[:, modes].sum(axis=1) for modes in layout.channels], axis=1).astype(int)
    outside = np.any(charges.reduce(electrons) != charges.sector(pilot.occupations), axis=1)
    if outside.any():
        raise InputError(
            f"The source gave a configuration with {electrons[outside][0].tolist()} electrons by channel, "
            f"which is not in the sector of {list(pilot.occupations)}."
        )
    return pack(filled)
