"""Training on samples alone: draw, measure the local energies on all ranks, take a step."""

from typing import NamedTuple

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

from ..fock.hamiltonian import Hamiltonian
from ..states.energy import Energy
from ..support.clock import Clock, logger
from ..support.team import holding, team_size
from . import minsr
from .checkpoint import Checkpoint, Progress
from .observables import draw_freely, local_energies
from .options import TrainingOptions
from .rwkv import Parameters
from .symmetrised import Symmetrised

_WEAK = 1e-3  # over the energy scale: weaker terms of H are sampled
_FEW = 5
_COOLING, _LAST_RATE = 0.2, 0.05  # over that share of the steps, the rate falls to that share of itself
_REPORT_STEPS = 100


class _Order(NamedTuple):
    parameters: Parameters
    shares: list[np.ndarray]  # the configurations of each rank
    weak: float
    seeds: list[int]


def minimise_energy(
    state: Symmetrised,
    h: Hamiltonian,
    options: TrainingOptions,
    seed: int,
    checkpoint: Checkpoint,
    clock: Clock,
) -> tuple[Symmetrised, int]:
    """The trained state, and the steps that it has had. Each step has its own seed, so a run can resume."""
    flat, unflatten = ravel_pytree(state.network.parameters)
    progress = checkpoint.load() or Progress.start(np.asarray(flat))
    unflatten, ranks, history = jax.jit(unflatten), range(team_size()), []
    with holding(_own_energies, [(state, h, rank) for rank in ranks]) as energies_by_rank:
        try:
            while progress.steps < options.steps and not clock.expired():
                state, seeds = state.with_parameters(unflatten(progress.weights)), [seed, progress.steps]
                draws = draw_freely(state, h.layout, options.samples, np.random.default_rng(seeds))
                # Where some configurations are far heavier than others, even a weak term can decide.
                weak = _WEAK * h.scale if draws.counts.max() < _FEW else 0.0
                shares = np.array_split(draws.configurations, len(ranks))
                energies = np.concatenate(
                    energies_by_rank(_Order(state.network.parameters, shares, weak, seeds))
                )
                left = (1 - progress.steps / options.steps) / _COOLING
                step = minsr.StepSize(
                    options.learning_rate * float(np.clip(left, _LAST_RATE, 1)), options.regularisation
                )
                progress = minsr.advanced(progress, state, draws, energies / h.scale, step)
                history.append([*Energy.of_samples(energies, draws.counts)[:2], len(energies)])
                if progress.steps == 1 or progress.steps % _REPORT_STEPS == 0:
                    means = np.mean(history[-_REPORT_STEPS:], axis=0)
                    logger.info("step %d: energy %.7g, variance %.2g, %d distinct", progress.steps, *means)
                checkpoint.save_if_due(progress)
        finally:
            checkpoint.save(progress)
    return state.with_parameters(unflatten(progress.fallback)), progress.steps


def _own_energies(held: tuple[Symmetrised, Hamiltonian, int], order: _Order) -> np.ndarray:
    state, h, rank = held
    rng = np.random.default_rng([*order.seeds, 1 + rank])
    return local_energies(state.with_parameters(order.parameters), h, order.shares[rank], order.weak, rng)
