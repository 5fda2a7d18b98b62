"""The DMFT self-consistency of a paramagnetic Hubbard model, on the real axis."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..pipeline.ladder import coarse_options
from ..pipeline.result import Result, total_filling
from ..pipeline.solve import solve
from ..problem.hybridization import Hybridization
from ..support.errors import AccuracyWarning, InputError, real_number, whole_number
from .interaction import Kanamori, anderson_model
from .lattice import Lattice
from .update import FILLING_MARGIN, Neighbour, Step, Update

# The default tolerances. The solver is noisier for several orbitals.
_TOLERANCE = 2e-4
_SHELL_TOLERANCE = 2e-3
# Likewise for ∫|δρ| dω of Δ near the real axis. They lie above that noise, and so are not lowered with
# `tolerance`.
_SPECTRAL_TOLERANCE = 0.02
_SHELL_SPECTRAL_TOLERANCE = 0.05
# An insulator gets this share of them. It has little noise, and a rest would look like peaks at its edges.
_INSULATOR = 0.25
# Where the real axis lags by more than this factor, half of the new Δ is taken. What is left then are ripples
# that change their sign in each iteration.
_LAGGING = 4
# Solves are rough while the change exceeds this many tolerances, which is about the error of a rough solve,
_COARSE_ABOVE = 25
_MOST_COARSE = 8  # and for no more iterations than this, in case that error itself keeps the change up.
_STAYS_COARSE = "loop_stays_coarse"  # the entry of the diagnostics by which an iteration tells the next
_NOISE = "loop_noise"  # likewise the entry for `Noise.change`, which only a thermal result has
# Two sum rules, whose violation marks an iteration as not converged.
_WEIGHT_MISMATCH = 0.01  # relative, between the weight of Δ on the mesh and the lattice's exact one
_FILLING_MISMATCH = 0.01  # per spin-orbital, between the fillings of G and of the states


@dataclass(frozen=True, kw_only=True)
class Loop:
    """The model and the settings of a DMFT loop.

    Either `mu` or `filling` is fixed. The filling counts all orbitals and both spins, and μ includes the
    Hartree term. `beta` is None at T = 0.
    """

    band: Lattice
    interaction: Kanamori | float  # a number is U
    mu: float | None = None
    filling: float | None = None
    beta: float | None = None
    iterations: int = 60
    mixing: float = 1.0  # the share of the new Δ
    tolerance: float | None = None

    def __post_init__(self) -> None:
        full = 2 * self.band.orbitals
        if (self.mu is None) == (self.filling is None):
            raise InputError("Give either mu or filling, and not both.")
        if self.mu is not None:
            real_number("mu", self.mu)
        elif not FILLING_MARGIN < real_number("filling", self.filling) < full - FILLING_MARGIN:
            raise InputError(
                f"filling counts all orbitals and both spins, so it lies between 0 and {full}; "
                f"it is {self.filling}."
            )
        if real_number("mixing", self.mixing, above=0) > 1:
            raise InputError(f"mixing is the share of the new Δ, so at most 1; it is {self.mixing}.")
        if self.beta is not None:
            real_number("beta", self.beta, above=0)
        real_number("U", self.kanamori.U)
        real_number("tolerance", self.largest_change, above=0)
        whole_number("iterations", self.iterations, least=1)

    @property
    def kanamori(self) -> Kanamori:
        return self.interaction if isinstance(self.interaction, Kanamori) else Kanamori(self.interaction)

    @property
    def usual_tolerance(self) -> float:
        return _TOLERANCE if self.band.orbitals == 1 else _SHELL_TOLERANCE

    @property
    def largest_change(self) -> float:
        """The change per iteration below which the loop has converged: `tolerance`, or its default."""
        return self.usual_tolerance if self.tolerance is None else self.tolerance

    def largest_change_after(self, result: Result) -> float:
        """Return `largest_change`, or the noise of that iteration if it is larger."""
        return max(self.largest_change, result.diagnostics.get(_NOISE, 0.0))

    def largest_spectral_change(self, result: Result, step: Step) -> float:
        """Return the same near the real axis, where log-Gaussians leave nothing to settle."""
        if not result.diagnostics["options"]["line_width"]:
            return np.inf
        usual = _SPECTRAL_TOLERANCE if self.band.orbitals == 1 else _SHELL_SPECTRAL_TOLERANCE
        usual *= _INSULATOR if self.beta is None and result.diagnostics["coherence_scale"] is None else 1
        return max(usual * max(self.largest_change / self.usual_tolerance, 1), step.noise.spectral_change)


class Position(NamedTuple):
    """Where a loop stands. With the last result, it is all that the next iteration depends on.

    The names of the fields are keys in the command's HDF5 file.
    """

    done: int  # the number of iterations so far
    finished: bool  # whether the last one met the tolerance
    mu: float  # for the next iteration
    delta: np.ndarray  # for the next iteration, on the loop's real mesh
    experience: dict[str, Any]  # see `Update.experience`


@dataclass(frozen=True)
class Iteration:
    """One finished iteration: the solution, the μ that it was solved at, and where the loop goes on from."""

    result: Result  # converged only if the loop is too
    mu: float
    change: float  # the largest of those that doc/command.md lists; before mixing
    position: Position


def iterate(
    loop: Loop,
    solver_options: Mapping[str, Any],
    resumed: tuple[Result, Position] | None = None,
    neighbour: Neighbour | None = None,
) -> Iterator[Iteration]:
    """Yield each iteration as it is finished, until the loop converges or runs out of iterations.

    It starts from the metal without correlations, so where a metal and an insulator coexist it finds the
    metal, which is the stable one at T = 0. The first iterations are rough, but never the last. `resumed` is
    the last result and position of an earlier run. Otherwise a `neighbour` takes the place of that metal and
    of the rough iterations, so that the loop stays in its phase for as long as that exists.
    """
    update = Update(loop.band, loop.kanamori, loop.filling, loop.beta)
    result: Result | None = None
    if resumed is None:
        mu, values = update.start_from(neighbour, loop.mu) if neighbour else update.start(loop.mu)
        result = neighbour.result if neighbour else None
        position = Position(done=0, finished=False, mu=mu, delta=values, experience={})
    else:
        result, position = resumed
        update.resume(result.omega, **position.experience)
    unmixed_delta = None  # the last step's Δ, if it can be used as it is
    while not position.finished and position.done < loop.iterations:
        mu = position.mu
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # each result keeps its own, in its diagnostics
            delta = unmixed_delta or Hybridization.from_real_axis(update.omega, position.delta)
            delta = replace(delta, _doubts=())  # the mesh is the loop's own, and `_faults` checks it
            problem = anderson_model(loop.kanamori, update.impurity_levels(mu), delta)
            is_coarse = _may_be_coarse(loop, position, result)
            coarse = coarse_options(solver_options, 2 * loop.band.orbitals) if is_coarse else None
            result = solve(
                problem, omega=update.omega, start=result, beta=loop.beta, **(coarse or solver_options)
            )
            step = update.after(result, mu)
        if loop.beta:
            result = replace(result, diagnostics=result.diagnostics | {_NOISE: step.noise.change})
        faults = _faults(loop, result, step, update.spectral_filling(result), coarse is not None)
        largest_change = loop.largest_change_after(result)
        coarse_above = max(_COARSE_ABOVE * max(loop.largest_change, loop.usual_tolerance), largest_change)
        stays_coarse = coarse is not None and step.change > coarse_above
        distances = (
            step.change / largest_change,
            step.spectral_change / loop.largest_spectral_change(result, step),
        )
        lags = distances[1] > max(_LAGGING * distances[0], 1)
        mixing = 1.0 if step.restarts else min(loop.mixing, 0.5 if lags else 1.0)
        if mixing == 1:
            unmixed_delta = step.delta
            values = step.values
        else:
            unmixed_delta = None
            values = position.delta + mixing * (step.values - position.delta)
        position = Position(
            done=position.done + 1,
            finished=max(distances) < 1 and coarse is None,
            mu=mu + mixing * (step.mu - mu),
            delta=values,
            experience=update.experience,
        )
        warned = [*result.diagnostics["warnings"], *faults]  # any of them makes it not converged
        result = replace(
            result, diagnostics=result.diagnostics | {"warnings": warned, _STAYS_COARSE: stays_coarse}
        )
        yield Iteration(result, mu, step.change, position)


def _may_be_coarse(loop: Loop, position: Position, last: Result | None) -> bool:
    """Say whether the next iteration is so far from the end that a rough solve will do."""
    is_early = position.done < min(_MOST_COARSE, loop.iterations - 1)
    return is_early and (last is None or last.diagnostics.get(_STAYS_COARSE, False))


def _faults(
    loop: Loop, result: Result, step: Step, spectral_filling: float, is_coarse: bool
) -> Iterator[str]:
    """Yield a warning if the loop has not converged, and one for each sum rule that is violated."""
    if step.change >= loop.largest_change_after(result):
        yield (
            f"The DMFT loop has not converged: Δ, μ or the filling still changes by {step.change:.1e}. "
            "Raise `iterations`, or lower `mixing` if it oscillates."
        )
    elif step.spectral_change >= loop.largest_spectral_change(result, step):
        yield (
            "The DMFT loop has not converged: near the real axis Δ still changes by "
            f"{step.spectral_change:.1%}. Raise `iterations`."
        )
    elif is_coarse:
        yield "The DMFT loop has not converged: this iteration was only a rough one. Raise `iterations`."
    weight_on_mesh = np.trace(result.problem.delta["up"].spectrum.weight).real
    share = weight_on_mesh / np.trace(loop.band.weight).real
    if abs(share - 1) > _WEIGHT_MISMATCH:
        yield (
            f"Δ has {share:.0%} of the weight that the band requires. The loop's mesh misses a sharp peak of "
            "it, as arises in a gap of the density of states at weak interaction."
        )
    if abs(spectral_filling - total_filling(result)) > _FILLING_MISMATCH * 2 * loop.band.orbitals:
        yield (
            f"The spectrum holds {spectral_filling:.3f} electrons, and the "
            f"{'ground' if loop.beta is None else 'thermal'} state "
            f"{total_filling(result):.3f}, so Σ is inaccurate. Use a more accurate `preset`."
        )
