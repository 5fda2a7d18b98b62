"""One step down the sampled energy: stochastic reconfiguration in sample space, with SPRING's momentum.

Chen and Heyl, Nat. Phys. 20, 1476; Rende et al., Commun. Phys. 7, 260; Goldshlager et al., arXiv:2401.10190.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import cho_factor, cho_solve

from ..states.wavefunction import Draws
from ..support.devices import chunks
from .amplitude import Rules, log_psi
from .checkpoint import Progress
from .rwkv import Parameters
from .symmetrised import Symmetrised

_MOMENTUM = 0.95
_OUTLIER = 10  # times the mean residual
_LARGEST_RESIDUAL = 3  # over the energy scale
_CLIPPING = 10  # times the running norm
_LARGEST_STEP = 0.7  # of the parameters; the network is far from linear beyond it
_MEMORY = 0.95  # of the running means
_CALM, _DERAILED = 1.5, 3  # the scatter of the local energies, over its running mean
_CHUNK = 64


class StepSize(NamedTuple):
    rate: float
    damping: float


def advanced(
    progress: Progress, state: Symmetrised, draws: Draws, energies: np.ndarray, step: StepSize
) -> Progress:
    """After one step on these samples, whose local energies are in units of the energy scale."""
    weights, progress = draws.counts / draws.counts.sum(), progress._replace(steps=progress.steps + 1)
    scatter = float(weights @ np.abs(energies - weights @ energies))
    usual = progress.running_scatter or scatter
    # Samples do not hold the network in check where there are none, and now and then it runs away there.
    if not scatter <= _DERAILED * usual:
        return progress._replace(
            weights=progress.fallback, velocity=0 * progress.velocity, running_scatter=1.1 * usual
        )
    velocity = _velocity(state, draws.configurations, weights, energies, progress.velocity, step.damping)
    norm = float(np.linalg.norm(velocity))
    running = progress.running_norm or norm
    if norm > (largest := min(_CLIPPING * running, _LARGEST_STEP / step.rate)):
        velocity, norm = velocity * np.float32(largest / norm), largest
    return Progress(
        weights=progress.weights + np.float32(step.rate) * velocity,
        velocity=velocity,
        fallback=progress.weights if scatter <= _CALM * usual else progress.fallback,
        running_norm=_MEMORY * running + (1 - _MEMORY) * norm,
        running_scatter=_MEMORY * usual + (1 - _MEMORY) * scatter,
        steps=progress.steps,
    )


def _velocity(
    state: Symmetrised,
    configurations: np.ndarray,
    weights: np.ndarray,
    energies: np.ndarray,
    earlier: np.ndarray,
    damping: float,
) -> np.ndarray:
    parameters = state.network.parameters
    parts = 2 if len(parameters.phase) else 1  # without a phase map, only the amplitude can follow
    tokens, slopes = state.linearised(configurations)
    jacobian = partial(_jacobian, parameters, state.network.rules)
    blocks = [jacobian(*chunk) for chunk in chunks((tokens, slopes[:, :parts]), _CHUNK)]
    blocks += blocks[:1] * (_rounded_up(len(blocks)) - len(blocks))
    padding = (0, len(blocks) * len(blocks[0]) - len(weights))
    residuals = _residuals(energies, weights)
    columns = np.pad([weights, residuals.real, residuals.imag], ((0, 0), padding)).astype(np.float32)
    velocity = np.asarray(_spring(blocks, columns[0], columns[1 : 1 + parts].T, earlier, damping))
    return velocity if np.isfinite(velocity).all() else 0 * earlier  # rounding can break the factorisation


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
