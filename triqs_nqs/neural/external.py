"""Ground states from another source: a function of the user's, given as `ground_state`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algebra.numbered import operator_of
from ..algebra.operators import Operator
from ..fock.configurations import distinct, pack, unpack
from ..states.from_amplitudes import tabulated_state
from ..states.methods import GroundState, Setting
from ..states.state import State
from ..states.wavefunction import Constraints, Draws, unique
from ..support.clock import Clock
from ..support.errors import InputError, finite_array
from .unrefined import sampled_state


@dataclass(frozen=True, eq=False)
class SectorHamiltonian:
    """What a source is given: H = Σ one_body[i, j] c†_i c_j + interaction, and the sector to solve.

    doc/api.md has an example.
    """

    one_body: np.ndarray
    interaction: Operator  # on the modes c(i)
    channels: list[np.ndarray]  # the modes of each; no hopping joins two of them
    electrons: tuple[int, ...]  # in each channel, for one of the sector's fillings
    degeneracy: int  # how many ground states the source must return


@dataclass(frozen=True)
class ExternalMethod:
    """The `Method` that asks a user's function for the ground state of each sector.

    For each degenerate state, the function returns either a table (filled, amplitudes), or an object with the
    methods amplitudes(filled) and sample(count, rng). `filled` is an array of 0 and 1, with shape (N, modes).
    """

    source: Callable[[SectorHamiltonian], Any]
    samples: int  # to draw from a state that can only be sampled
    must_list: bool  # whether SCOL needs the state as a list of configurations

    def __call__(self, pilot: State, setting: Setting, clock: Clock) -> GroundState:
        sector = _sector_hamiltonian(pilot)
        with clock.stage("ground-state source"):
            answers = _one_answer_per_state(self.source(sector), pilot.multiplicity)
            if all(_is_table(answer) for answer in answers):
                configurations, amplitudes = _common_table(answers, pilot, setting)
                return GroundState(tabulated_state(pilot, configurations, amplitudes, setting))
            if all(_is_sampler(answer) for answer in answers):
                return self._from_samplers(answers, pilot, setting)
            kinds = " and a ".join(dict.fromkeys(type(answer).__name__ for answer in answers))
            raise InputError(
                "A ground-state source must return (filled, amplitudes), or an object with the methods "
                f"amplitudes(filled) and sample(count, rng); it returned a {kinds}."
            )

    def _from_samplers(self, answers: list[Any], pilot: State, setting: Setting) -> GroundState:
        """Keep the states as samplers, or list them on the configurations that their samples reach."""
        samplers = [_Sampler(answer, pilot, setting) for answer in answers]
        if not self.must_list:
            return GroundState(sampled_state(pilot, samplers, None, setting, self.samples))
        drawn = [sampler.samples(self.samples, setting.rng) for sampler in samplers]
        configurations, _ = distinct(np.concatenate(drawn))
        amplitudes = np.column_stack([sampler.amplitudes(configurations) for sampler in samplers])
        return GroundState(tabulated_state(pilot, configurations, amplitudes, setting))


def _sector_hamiltonian(pilot: State) -> SectorHamiltonian:
    """Describe the pilot's sector, with copies of the arrays in case the source changes them."""
    h = pilot.hamiltonian
    return SectorHamiltonian(
        one_body=h.one_body.copy(),
        interaction=operator_of(h.interaction_on_modes),
        channels=[modes.copy() for modes in h.layout.channels],
        electrons=pilot.occupations,
        degeneracy=pilot.multiplicity,
    )


def _one_answer_per_state(returned: Any, multiplicity: int) -> list[Any]:
    answers = returned if isinstance(returned, list) else [returned]
    if len(answers) != multiplicity:
        raise InputError(
            f"The sector has {multiplicity} degenerate ground state(s), and the source gave "
            f"{len(answers)}. Return a list with one for each."
        )
    return answers


def _is_table(answer: Any) -> bool:
    return isinstance(answer, tuple) and len(answer) == 2


def _is_sampler(answer: Any) -> bool:
    return hasattr(answer, "amplitudes") and hasattr(answer, "sample")


@dataclass(frozen=True, eq=False)
class _Sampler:
    """A user's state as a `Wavefunction`. All that the state returns is checked."""

    user_state: Any
    pilot: State
    setting: Setting

    def amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        filled = unpack(configurations, self.pilot.hamiltonian.layout.mode_count)
        return _checked_amplitudes(self.user_state.amplitudes(filled), len(filled))

    def samples(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return _checked_configurations(self.user_state.sample(count, rng), self.pilot, self.setting)

    def draw(self, count: int, constraints: Constraints, rng: np.random.Generator) -> Draws:
        """Draw `count` samples for each constraint, and reject those that do not meet it."""
        parts = []
        for owner in range(len(constraints.touched)):
            drawn = self.samples(count, rng)
            accepted, indices = unique(drawn[constraints.met_by(drawn, owner)])
            weights = np.ones(len(accepted))
            parts.append(Draws(accepted, np.bincount(indices), weights, np.full(len(accepted), owner)))
        return Draws.joined(parts)


def _common_table(tables: list[tuple], pilot: State, setting: Setting) -> tuple[np.ndarray, np.ndarray]:
    """Join tables (filled, amplitudes). Return all their configurations, and a column of ψ for each table."""
    listed = [_checked_configurations(filled, pilot, setting) for filled, _ in tables]
    for of_table in listed:
        without_repeats, _ = distinct(of_table)
        if len(without_repeats) < len(of_table):
            raise InputError("The source's ground state lists a configuration twice.")
    lengths = [len(of_table) for of_table in listed]
    configurations, rows = distinct(np.concatenate(listed))
    columns = np.repeat(np.arange(len(tables)), lengths)
    values = np.concatenate(
        [_checked_amplitudes(psi, length) for (_, psi), length in zip(tables, lengths, strict=True)]
    )
    amplitudes = np.zeros((len(configurations), len(tables)), values.dtype)
    amplitudes[rows, columns] = values
    if not amplitudes.any(axis=0).all():
        raise InputError("All amplitudes of the source's ground state are zero.")
    return configurations, amplitudes


def _checked_amplitudes(amplitudes: Any, count: int) -> np.ndarray:
    """Return the amplitudes as an array, if they are `count` finite numbers."""
    values = finite_array("The source's amplitudes", amplitudes)
    if values.shape != (count,):
        raise InputError(
            f"The source must give one amplitude for each of {count} configurations, not {values.shape}."
        )
    return values


def _checked_configurations(filled: Any, pilot: State, setting: Setting) -> np.ndarray:
    """Return the rows of 0 and 1 as packed configurations, if all of them are in the pilot's sector."""
    layout = pilot.hamiltonian.layout
    charges = setting.model.impurity.charges
    filled = np.asarray(filled)
    if filled.ndim != 2 or filled.shape[1] != layout.mode_count or not np.isin(filled, (0, 1)).all():
        raise InputError(f"The source's configurations must be an (N, {layout.mode_count}) array of 0 and 1.")
    electrons = np.stack([filled[:, modes].sum(axis=1) for modes in layout.channels], axis=1).astype(int)
    outside = np.any(charges.reduce(electrons) != charges.sector(pilot.occupations), axis=1)
    if outside.any():
        raise InputError(
            f"The source gave a configuration with {electrons[outside][0].tolist()} electrons by channel, "
            f"which is not in the sector of {list(pilot.occupations)}."
        )
    return pack(filled)
