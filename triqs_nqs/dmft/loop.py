"""The DMFT self-consistency of a paramagnetic Hubbard model, on the real axis."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..pipeline.result import Result, total_filling
from ..pipeline.solve import solve
from ..problem.hybridization import Hybridization
from ..support.errors import AccuracyWarning, InputError, real_number, whole_number
from .interaction import Kanamori, anderson_model
from .lattice import Lattice
from .update import Update

_TOLERANCE, _SHELL_TOLERANCE = 2e-4, 2e-3  # the solver is noisier for several orbitals
_FILLING_MISMATCH = 0.01  # per spin-orbital


@dataclass(frozen=True, kw_only=True)
class Loop:
    """Either `mu` or `filling` (all orbitals and both spins) is fixed. μ includes the Hartree term."""

    band: Lattice
    interaction: Kanamori | float  # a number is U
    mu: float | None = None
    filling: float | None = None
    iterations: int = 60
    mixing: float = 1.0  # the share of the new Δ
    tolerance: float | None = None

    def __post_init__(self) -> None:
        full = 2 * self.band.orbitals
        if (self.mu is None) == (self.filling is None):
            raise InputError("Give either mu or filling, and not both.")
        if self.mu is not None:
            real_number("mu", self.mu)
        elif not 1e-3 < real_number("filling", self.filling) < full - 1e-3:
            raise InputError(
                f"filling counts all orbitals and both spins, so it lies between 0 and {full}; "
                f"it is {self.filling}."
            )
        if real_number("mixing", self.mixing, above=0) > 1:
            raise InputError(f"mixing is the share of the new Δ, so at most 1; it is {self.mixing}.")
        real_number("U", self.kanamori.U)
        real_number("tolerance", self.largest_change, above=0)
        whole_number("iterations", self.iterations, least=1)

    @property
    def kanamori(self) -> Kanamori:
        return self.interaction if isinstance(self.interaction, Kanamori) else Kanamori(self.interaction)

    @property
    def largest_change(self) -> float:
        default = _TOLERANCE if self.band.orbitals == 1 else _SHELL_TOLERANCE
        return default if self.tolerance is None else self.tolerance


class Position(NamedTuple):
    """With the last result, all that the next iteration depends on."""

    done: int
    finished: bool
    mu: float
    delta: np.ndarray
    experience: dict[str, Any]


@dataclass(frozen=True)
class Iteration:
    result: Result  # converged only if the loop is too
    mu: float
    change: float  # the largest of those that doc/command.md lists; before mixing
    position: Position


def iterate(
    loop: Loop, solver_options: Mapping[str, Any], resumed: tuple[Result, Position] | None = None
) -> Iterator[Iteration]:
    """Each iteration as it is finished, until the loop converges or runs out of iterations.

    It starts from the metal without correlations, so where a metal and an insulator coexist it finds the
    metal, which is the stable one at T = 0.
    """
    update = Update(loop.band, loop.kanamori, loop.filling)
    result, (done, finished, mu, values, experience) = resumed or (
        None,
        Position(0, False, *update.start(loop.mu), {}),
    )
    if result is not None:
        update.resume(result.omega, **experience)
    unmixed = None
    while not finished and done < loop.iterations:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # each result keeps its own, in its diagnostics
            # The mesh is the loop's own, and `_faults` checks it.
            delta = replace(unmixed or Hybridization.from_real_axis(update.omega, values), _doubts=())
            problem = anderson_model(loop.kanamori, update.impurity_levels(mu), delta)
            result = solve(problem, omega=update.omega, start=result, **solver_options)
            step = update.after(result, mu)
        faults = _faults(loop, result, step.change, update.spectral_filling(result))
        share, solved_at = 1.0 if step.restarts else loop.mixing, mu
        mu, unmixed = mu + share * (step.mu - mu), step.delta if share == 1 else None
        values = step.values if unmixed else values + share * (step.values - values)
        done, finished = done + 1, step.change < loop.largest_change
        position = Position(done, finished, mu, values, update.experience)
        yield Iteration(_with_warnings(result, faults), solved_at, step.change, position)


def _faults(loop: Loop, result: Result, change: float, spectral_filling: float) -> Iterator[str]:
    if change >= loop.largest_change:
        yield (
            f"The DMFT loop has not converged: Δ, μ or the filling still changes by {change:.1e}. "
            "Raise `iterations`, or lower `mixing` if it oscillates."
        )
    share = np.trace(result.problem.delta["up"].spectrum.weight).real / np.trace(loop.band.weight).real
    if abs(share - 1) > 0.01:
        yield (
            f"Δ has {share:.0%} of the weight that the band requires. The loop's mesh misses a sharp peak of "
            "it, as arises in a gap of the density of states at weak interaction."
        )
    if abs(spectral_filling - total_filling(result)) > _FILLING_MISMATCH * 2 * loop.band.orbitals:
        yield (
            f"The spectrum holds {spectral_filling:.3f} electrons, and the ground state "
            f"{total_filling(result):.3f}, so Σ is inaccurate. Use a more accurate `preset`."
        )


def _with_warnings(result: Result, messages: Iterator[str]) -> Result:
    warned = {"warnings": [*result.diagnostics["warnings"], *messages]}
    return replace(result, diagnostics=result.diagnostics | warned)
