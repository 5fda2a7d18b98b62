"""One step down the sampled energy: stochastic reconfiguration in sample space, with SPRING's momentum.

For samples s with frequencies f_s, and the parameters θ, let

    O_s = √f_s (∂ log ψ(s)/∂θ − its mean),     ε_s = √f_s (E − E_loc(s)),

with the real and the imaginary parts as separate rows. With the momentum μ and the damping λ, the step is

    v ← μ v + Oᵀ (O Oᵀ + λ)⁻¹ (ε − μ O v),     θ ← θ + rate · v.

Chen and Heyl, Nat. Phys. 20, 1476; Rende et al., Commun. Phys. 7, 260; Goldshlager et al., arXiv:2401.10190.
"""

import math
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

# μ. The velocity carries what the samples of about the last 1 / (1 − μ) steps have asked for.
_MOMENTUM = 0.95
# λ also gets this share of the diagonal of O Oᵀ, or single precision could not factorise it.
_RELATIVE_DAMPING_FLOOR = 1e-5

# Where ψ is far too small, E_loc is huge and the linear step does not hold. So residuals are clipped:
_OUTLIER_FACTOR = 10  # |ε_s| to this many times its mean,
_LARGEST_RESIDUAL = 3  # and |E − E_loc| to this many energy scales.
_TINY_RESIDUAL = 1e-300  # avoids 0 / 0 for an exact eigenstate

# One set of samples must not undo the training. So the step is capped:
_LARGEST_NORM_RATIO = 10  # |v| at this many times its running mean,
_LARGEST_STEP = 0.7  # and the norm of the change of θ at this, beyond which the network is far from linear.
# A running mean keeps this share of itself at every step, so it spans about 20 steps.
_RUNNING_MEAN_DECAY = 0.95

# Samples do not hold the network in check where there are none, and now and then it runs away there. That
# shows in the scatter of the local energies, relative to its running mean.
_SOUND_SCATTER = 1.5  # up to this, the weights become the new fallback
_RUNAWAY_SCATTER = 3  # beyond this, training returns to the fallback
_SCATTER_ALLOWANCE = 1.1  # each return raises the running mean by this factor, so that returns come to an end

_CHUNK = 64  # samples for each device in one call


class StepSize(NamedTuple):
    rate: float  # the step in imaginary time, times the energy scale
    damping: float  # λ


def advanced(
    progress: Progress, state: Symmetrised, draws: Draws, energies: np.ndarray, step: StepSize
) -> Progress:
    """Return the progress after one step, or after a return to the fallback if the network has run away.

    `state` must have the weights of `progress`. `energies` are the local energies of the `draws`, in units of
    the energy scale.
    """
    frequencies = draws.counts / draws.counts.sum()
    scatter = float(frequencies @ np.abs(energies - frequencies @ energies))
    usual_scatter = progress.running_scatter or scatter  # there is no running mean before the first step
    is_under_control = scatter <= _RUNAWAY_SCATTER * usual_scatter  # false for NaN too
    if not is_under_control:
        return progress._replace(
            weights=progress.fallback,
            velocity=np.zeros_like(progress.velocity),
            running_scatter=_SCATTER_ALLOWANCE * usual_scatter,
            steps=progress.steps + 1,
        )

    velocity = _velocity(state, draws.configurations, frequencies, energies, progress.velocity, step.damping)
    norm = float(np.linalg.norm(velocity))
    usual_norm = progress.running_norm or norm
    largest_norm = min(_LARGEST_NORM_RATIO * usual_norm, _LARGEST_STEP / step.rate)
    if norm > largest_norm:
        velocity = velocity * np.float32(largest_norm / norm)
        norm = largest_norm
    is_sound = scatter <= _SOUND_SCATTER * usual_scatter
    return Progress(
        weights=progress.weights + np.float32(step.rate) * velocity,
        velocity=velocity,
        fallback=progress.weights if is_sound else progress.fallback,
        running_norm=_running_mean(usual_norm, norm),
        running_scatter=_running_mean(usual_scatter, scatter),
        steps=progress.steps + 1,
    )


def _running_mean(mean: float, value: float) -> float:
    return _RUNNING_MEAN_DECAY * mean + (1 - _RUNNING_MEAN_DECAY) * value


def _velocity(
    state: Symmetrised,
    configurations: np.ndarray,
    frequencies: np.ndarray,
    energies: np.ndarray,
    last_velocity: np.ndarray,
    damping: float,
) -> np.ndarray:
    """Return the new v before it is capped, or zero if rounding has broken the factorisation."""
    network = state.network
    has_phase_map = len(network.parameters.phase) > 0
    parts = 2 if has_phase_map else 1  # without a phase map, only the real part of log ψ can follow
    tokens, slopes = state.linearised(configurations)
    jacobians = [
        _jacobian(network.parameters, network.rules, chunk_tokens, chunk_slopes)
        for chunk_tokens, chunk_slopes in chunks((tokens, slopes[:, :parts]), _CHUNK)
    ]
    # The added rows get the frequency zero, so it does not matter what they hold.
    added_chunks = _rounded_up(len(jacobians)) - len(jacobians)
    jacobians += [jacobians[0]] * added_chunks
    padding = (0, len(jacobians) * len(jacobians[0]) - len(frequencies))

    residuals = _clipped_residuals(energies, frequencies)
    residual_parts = np.array([residuals.real, residuals.imag])[:parts]
    padded_residuals = np.pad(residual_parts, ((0, 0), padding)).astype(np.float32).T
    padded_frequencies = np.pad(frequencies, padding).astype(np.float32)
    velocity = np.asarray(_spring(jacobians, padded_frequencies, padded_residuals, last_velocity, damping))
    return velocity if np.isfinite(velocity).all() else np.zeros_like(last_velocity)


def _clipped_residuals(energies: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Return E − E_loc, with the moduli of its outliers clipped, and shifted back to zero mean."""
    residuals = np.dot(frequencies, energies) - energies
    typical = np.mean(np.sqrt(frequencies) * np.abs(residuals)) / np.sqrt(frequencies)
    largest = np.minimum(_OUTLIER_FACTOR * typical, _LARGEST_RESIDUAL) + _TINY_RESIDUAL
    clipped = residuals / np.maximum(np.abs(residuals) / largest, 1)
    return np.asarray(clipped - np.dot(frequencies, clipped))


def _rounded_up(count: int) -> int:
    """Round up to one of 1, 2, 3, 4, 6, 8, 12, …, since JAX compiles anew for every shape."""
    unit = 2 ** max(count.bit_length() - 2, 0)
    return math.ceil(count / unit) * unit


@jax.jit
def _jacobian(parameters: Parameters, rules: Rules, tokens: jax.Array, slopes: jax.Array) -> jax.Array:
    """Return ∂ log ψ/∂θ of the symmetrised state, with shape (N, parts, parameters).

    `tokens` and `slopes` are from `Symmetrised.linearised`. The parts are log |ψ| and, if given, the phase.
    """

    def of_sample(image_tokens: jax.Array, sample_slopes: jax.Array) -> jax.Array:
        _, pull_back = jax.vjp(lambda varied: log_psi(varied, rules, image_tokens), parameters)

        def of_part(part_slopes: jax.Array) -> jax.Array:
            gradient, _ = ravel_pytree(pull_back(part_slopes))
            return gradient

        return jax.vmap(of_part)(sample_slopes)

    return jax.vmap(of_sample)(tokens, slopes)


@jax.jit
def _spring(
    jacobians: list[jax.Array],
    frequencies: jax.Array,
    residuals: jax.Array,
    velocity: jax.Array,
    damping: float,
) -> jax.Array:
    """Return μ v + Oᵀ (O Oᵀ + λ)⁻¹ (ε − μ O v), from the chunks of `_jacobian` and from E − E_loc."""
    jacobian = jnp.concatenate(jacobians)
    sqrt_frequencies = jnp.sqrt(frequencies)[:, None]
    centred = sqrt_frequencies[:, :, None] * (jacobian - jnp.tensordot(frequencies, jacobian, 1))
    centred = centred.reshape(residuals.size, -1)
    carried = _MOMENTUM * velocity
    kernel = centred @ centred.T
    diagonal_shift = damping + _RELATIVE_DAMPING_FLOOR * jnp.diag(kernel)
    factor = cho_factor(kernel + jnp.diag(diagonal_shift))
    solution = cho_solve(factor, (sqrt_frequencies * residuals).ravel() - centred @ carried)
    return carried + solution @ centred
