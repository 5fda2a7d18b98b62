"""Minimising the sampled energy: stochastic reconfiguration in sample space, with SPRING's momentum.

Chen and Heyl, Nat. Phys. 20, 1476; Rende et al., Commun. Phys. 7, 260; Goldshlager et al., arXiv:2401.10190.
"""

import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import cho_factor, cho_solve

from ..budget import Clock
from ..fock.hamiltonian import Hamiltonian
from ..options import Options
from ..parallel.devices import chunks
from ..parallel.team import holding, team_size
from ..sampling.energy import Energy
from ..sampling.observables import draw_freely, local_energies
from .checkpoint import Checkpoint, Progress
from .rwkv import Parameters, Rules, log_psi
from .symmetrised import Symmetrised

logger = logging.getLogger("triqs_nqs")

_MOMENTUM = 0.95
_OUTLIER = 10  # times the mean residual
_LARGEST_RESIDUAL = 3  # over the energy scale
_CLIPPING = 10  # times the running norm
_LARGEST_STEP = 0.7  # of the parameters; the network is far from linear beyond it
_NORM_MEMORY = 0.9
_WEAK = 1e-3  # over the energy scale: weaker terms of H are sampled
_FEW = 5
_CHUNK = 64
_REPORT_STEPS = 100


class Step(NamedTuple):
    rate: float
    damping: float


def minimise_energy(
    state: Symmetrised, h: Hamiltonian, options: Options, seed: int, checkpoint: Checkpoint, clock: Clock
) -> tuple[Symmetrised, int]:
    """The trained state, and the steps that it has had. Each step has its own seed, so a run can resume."""
    flat, unflatten = ravel_pytree(state.network.parameters)
    progress = checkpoint.load() or Progress(np.asarray(flat), np.zeros(flat.size, np.float32), 0.0, 0)
    unflatten, ranks, recent = jax.jit(unflatten), range(team_size()), []
    with holding(_own_energies, [(state, h, rank) for rank in ranks]) as energies_by_rank:
        try:
            while progress.steps < options.training_steps and not clock.expired():
                state = state.with_parameters(unflatten(progress.weights))
                draws = draw_freely(
                    state, h.layout, options.samples, np.random.default_rng([seed, progress.steps])
                )
                # Where some configurations are far heavier than others, even a weak term can decide.
                weak = _WEAK if draws.counts.max() < _FEW else 0.0
                shares = np.array_split(draws.configurations, len(ranks))
                energies = np.concatenate(
                    energies_by_rank((state.network.parameters, shares, weak, seed, progress.steps))
                )
                step = Step(options.learning_rate, options.regularisation)
                progress = advanced(
                    progress, state, draws.configurations, draws.counts, energies / h.scale, step
                )
                recent.append(Energy.of_samples(energies, draws.counts)[:2])
                if progress.steps % _REPORT_STEPS == 0:
                    means = np.mean(recent[-_REPORT_STEPS:], axis=0)
                    logger.info(
                        "step %d: energy %.7g, variance %.2g, %d distinct",
                        progress.steps,
                        *means,
                        len(energies),
                    )
                checkpoint.save_if_due(progress)
        finally:
            checkpoint.save(progress)
    return state.with_parameters(unflatten(progress.weights)), progress.steps


def _own_energies(held: tuple[Symmetrised, Hamiltonian, int], order: tuple) -> np.ndarray:
    (state, h, rank), (parameters, shares, weak, seed, step) = held, order
    rng = np.random.default_rng([seed, step, 1 + rank])
    return local_energies(state.with_parameters(parameters), h, shares[rank], weak * h.scale, rng)


def advanced(
    progress: Progress,
    state: Symmetrised,
    configurations: np.ndarray,
    counts: np.ndarray,
    energies: np.ndarray,
    step: Step,
) -> Progress:
    """After one step on these samples, whose local energies are in units of the energy scale."""
    parameters, weights = state.network.parameters, counts / counts.sum()
    parts = 2 if len(parameters.phase) else 1  # without a phase map, only the amplitude can follow
    tokens, slopes = state.linearised(configurations)
    jacobian = partial(_jacobian, parameters, state.network.rules)
    blocks = [jacobian(*chunk) for chunk in chunks((tokens, slopes[:, :parts]), _CHUNK)]
    blocks += blocks[:1] * (_rounded_up(len(blocks)) - len(blocks))
    padding = (0, len(blocks) * len(blocks[0]) - len(weights))
    residuals = _residuals(energies, weights)
    columns = np.pad([weights, residuals.real, residuals.imag], ((0, 0), padding)).astype(np.float32)
    velocity = np.asarray(
        _spring(blocks, columns[0], columns[1 : 1 + parts].T, progress.velocity, step.damping)
    )
    if not np.isfinite(norm := float(np.linalg.norm(velocity))):
        return progress._replace(steps=progress.steps + 1)
    running = progress.running_norm or norm
    if norm > (largest := min(_CLIPPING * running, _LARGEST_STEP / step.rate)):
        velocity, norm = velocity * np.float32(largest / norm), largest
    running = _NORM_MEMORY * running + (1 - _NORM_MEMORY) * norm
    return Progress(
        progress.weights + np.float32(step.rate) * velocity, velocity, running, progress.steps + 1
    )


def _residuals(energies: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """E − E_loc without its outliers: where ψ is far too small, the linear step does not hold."""
    residuals = np.dot(weights, energies) - energies
    typical = np.mean(np.sqrt(weights) * np.abs(residuals)) / np.sqrt(weights)
    largest = np.minimum(_OUTLIER * typical, _LARGEST_RESIDUAL) + 1e-300
    residuals = residuals / np.maximum(np.abs(residuals) / largest, 1)
    return np.asarray(residuals - np.dot(weights, residuals))


def _rounded_up(count: int) -> int:
    """To 1, 2, 3, 4, 6, 8, 12, …: few distinct shapes, few compilations."""
    unit = 1 << max(count.bit_length() - 2, 0)
    return -(-count // unit) * unit


@jax.jit
def _jacobian(parameters: Parameters, rules: Rules, tokens: jax.Array, slopes: jax.Array) -> jax.Array:
    """(N, parts, parameters): the derivatives of the symmetrised log-amplitude, and of the phase."""

    def of_one(images: jax.Array, own: jax.Array) -> jax.Array:
        pull_back: Callable = jax.vjp(lambda p: log_psi(p, rules, images), parameters)[1]
        return jax.vmap(lambda slope: ravel_pytree(pull_back(slope))[0])(own)

    return jax.vmap(of_one)(tokens, slopes)


@jax.jit
def _spring(
    blocks: list[jax.Array], weights: jax.Array, residuals: jax.Array, velocity: jax.Array, damping: float
) -> jax.Array:
    jacobian, roots = jnp.concatenate(blocks), jnp.sqrt(weights)[:, None]
    centred = (roots[:, :, None] * (jacobian - jnp.tensordot(weights, jacobian, 1))).reshape(
        residuals.size, -1
    )
    carried, kernel = _MOMENTUM * velocity, centred @ centred.T
    ridge = damping + 1e-5 * jnp.diag(kernel)  # float32 needs the floor
    solution = cho_solve(
        cho_factor(kernel + jnp.diag(ridge)), (roots * residuals).ravel() - centred @ carried
    )
    return carried + solution @ centred
