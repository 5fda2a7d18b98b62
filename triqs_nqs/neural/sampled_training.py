"""Training on samples alone: draw, measure the local energies on all ranks, and take a step of minSR."""

import sys
import time
from typing import NamedTuple

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

from ..fock.hamiltonian import Hamiltonian
from ..states.energy import Energy
from ..states.wavefunction import Draws
from ..support.clock import Clock, logger
from ..support.team import holding, team_size
from . import minsr
from .checkpoint import Checkpoint, Progress
from .observables import draw_freely, local_energies
from .options import TrainingOptions
from .rwkv import Parameters
from .symmetrised import Symmetrised

# Terms of H below this, over the energy scale, are sampled. They dominate the cost of a local energy, but not
# its value.
_WEAK_TERM = 1e-3
# If a configuration is drawn this often, some are far heavier than others. Even a weak term can then decide a
# local energy, so all terms are summed.
_MANY_REPEATS = 5
# The noise of the weights grows with the learning rate. So the rate falls linearly over this last fraction of
# the steps, down to this fraction of itself.
_COOLING_FRACTION = 0.2
_FINAL_RATE_FRACTION = 0.05

_REPORT_STEPS = 100  # between two lines of the log
_FORECAST_STEPS = (1, 2, 100, 1000, 10_000)  # after these the duration is announced,
_LONG_SECONDS = 600  # unless the rest takes less
_COMPILING_SECONDS = 15  # a first step that is shorter says little about the others


class _RankSetup(NamedTuple):
    """What each rank is sent once."""

    state: Symmetrised
    h: Hamiltonian
    rank: int


class _EnergyRequest(NamedTuple):
    """What all ranks are sent at every step."""

    parameters: Parameters
    configurations_by_rank: list[np.ndarray]
    weak: float  # terms of H below this are sampled
    seeds: list[int]


class _StepRecord(NamedTuple):
    energy: float
    variance: float
    distinct_samples: int


def minimise_energy(
    state: Symmetrised,
    h: Hamiltonian,
    options: TrainingOptions,
    seed: int,
    checkpoint: Checkpoint,
    clock: Clock,
) -> tuple[Symmetrised, int]:
    """Lower <H> by minSR, from the checkpoint if there is one, and else from `state`.

    Return the state with the last weights whose samples looked sound, and the number of steps in all. Each
    step has a seed of its own, so a resumed run gives the same weights as an uninterrupted one.
    """
    first_weights, unflatten = ravel_pytree(state.network.parameters)
    unflatten = jax.jit(unflatten)
    progress = checkpoint.load() or Progress.start(np.asarray(first_weights))
    ranks = team_size()
    history: list[_StepRecord] = []
    step_seconds = 0.0  # minSR cannot be interrupted, so a step is begun only if it should finish
    setups = [_RankSetup(state, h, rank) for rank in range(ranks)]
    with holding(_energies_on_rank, setups) as ask_ranks, clock.enforced():
        try:
            while progress.steps < options.steps and not clock.expired(within=step_seconds):
                started = time.monotonic()
                state = state.with_parameters(unflatten(progress.weights))
                seeds = [seed, progress.steps]
                draws = draw_freely(state, h.layout, options.samples, np.random.default_rng(seeds))
                request = _EnergyRequest(
                    parameters=state.network.parameters,
                    configurations_by_rank=np.array_split(draws.configurations, ranks),
                    weak=_weak_threshold(draws, h),
                    seeds=seeds,
                )
                energies = np.concatenate(ask_ranks(request))
                step = _step_size(options, progress.steps)
                progress = minsr.advanced(progress, state, draws, energies / h.scale, step)

                energy = Energy.of_samples(energies, draws.counts)
                history.append(_StepRecord(energy.mean, energy.variance, len(energies)))
                _report_if_due(history, progress.steps)
                if options.shows_progress and len(history) in _FORECAST_STEPS:
                    _forecast(time.monotonic() - started, len(history), options.steps - progress.steps, clock)
                checkpoint.save_if_due(progress)
                if len(history) > 1:  # the first step also compiles
                    step_seconds = time.monotonic() - started
        finally:
            checkpoint.save(progress)
    return state.with_parameters(unflatten(progress.fallback)), progress.steps


def _weak_threshold(draws: Draws, h: Hamiltonian) -> float:
    """Return the size below which terms of H are sampled for these draws; 0 if all are to be summed."""
    return _WEAK_TERM * h.scale if draws.counts.max() < _MANY_REPEATS else 0.0


def _step_size(options: TrainingOptions, steps_taken: int) -> minsr.StepSize:
    fraction_left = 1 - steps_taken / options.steps
    cooling = float(np.clip(fraction_left / _COOLING_FRACTION, _FINAL_RATE_FRACTION, 1))
    return minsr.StepSize(options.learning_rate * cooling, options.regularisation)


def _report_if_due(history: list[_StepRecord], steps_taken: int) -> None:
    """Log the means over the last steps."""
    if steps_taken == 1 or steps_taken % _REPORT_STEPS == 0:
        means = np.mean(history[-_REPORT_STEPS:], axis=0)
        logger.info("step %d: energy %.7g, variance %.2g, %d distinct", steps_taken, *means)


def _forecast(step_seconds: float, steps_taken: int, steps_left: int, clock: Clock) -> None:
    """Say on standard error how long the training will take, if that is long."""
    seconds = step_seconds * steps_left
    if seconds < _LONG_SECONDS or (steps_taken == 1 and step_seconds < _COMPILING_SECONDS):
        return
    duration = f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:.0f} hours"
    remark = ", with compilation" if steps_taken == 1 else ""
    text = f"training step {steps_taken} took {step_seconds:.2g} s{remark}. "
    text += f"At that rate the other {steps_left} take {duration}."
    if clock.seconds_left < seconds:
        text += f" max_time leaves room for {max(clock.seconds_left, 0) / step_seconds:.0f}."
    print(f"triqs_nqs: {text}", file=sys.stderr, flush=True)


def _energies_on_rank(setup: _RankSetup, request: _EnergyRequest) -> np.ndarray:
    """Return the local energies of this rank's share of the samples."""
    rng = np.random.default_rng([*request.seeds, 1 + setup.rank])
    state = setup.state.with_parameters(request.parameters)
    return local_energies(state, setup.h, request.configurations_by_rank[setup.rank], request.weak, rng)
