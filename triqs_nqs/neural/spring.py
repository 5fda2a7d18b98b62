"""One natural-gradient step towards a target state, by SPRING (Goldshlager et al., arXiv:2401.10190).

On a minibatch of configurations, let r be the target's log-amplitudes and phases less the network's, and J
the derivatives of the network's by the parameters θ. With the momentum μ and a diagonal damping Λ,

    v ← μ v + Jᵀ (J Jᵀ + Λ)⁻¹ (r − μ J v),     θ ← θ + rate · v.

The step is solved in sample space. A configuration touches one row of each table, so the Jacobian is never
formed for the tables; a general optimiser such as NetKet's would form it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import cho_factor, cho_solve

from .amplitude import Rules, log_conditionals, log_psi_by_place, summed_phase_rows, token_rows
from .programs import Program
from .rwkv import Parameters, hidden_states

# The configurations in one step. The cost of factorising J Jᵀ grows as the cube of this.
MINIBATCH = 320
# μ. The velocity carries what about the last 1 / (1 − μ) minibatches have asked for.
_MOMENTUM = 0.9
# A rate of 1 would fit the minibatch fully, to linear order, whatever that does to the other configurations.
_RATE = 0.5
# Λ = this × loss / |ψ|². So light configurations are fitted loosely, and all more tightly as the loss falls.
_DAMPING = 0.02
# Λ also gets this share of the diagonal of J Jᵀ, and a constant, or single precision could not factorise it.
_RELATIVE_DAMPING_FLOOR = 1e-5
_ABSOLUTE_DAMPING_FLOOR = 1e-6
# The step is linear, so the residual of a log-amplitude and the norm of the change of θ are both capped.
_LARGEST_RESIDUAL = 1.5
_LARGEST_STEP = 1.5
# A configuration is drawn by its error plus this × loss × |ψ|, so that the step does not spoil heavy ones.
_HEAVY_PRIORITY = 0.1
# These keep logarithms and quotients finite where a probability, a priority or the velocity vanishes.
_TINY_PROBABILITY = 1e-20
_TINY_PRIORITY = 1e-30
_TINY_NORM = 1e-12

_CHUNK = 512  # configurations that pass through the network at once


class Target(NamedTuple):
    """The state to be fitted, on a set that is padded to a fixed size."""

    rules: Rules  # of the network
    tokens: jax.Array
    log_amplitude: jax.Array
    phase: jax.Array
    present: jax.Array  # 1 for a configuration, and 0 for padding


class Minibatch(NamedTuple):
    tokens: jax.Array
    residuals: jax.Array  # r, with shape (2, N): of the log-amplitudes, and of the phases
    probabilities: jax.Array  # the larger of the network's and the target's


@Program
def spring_step(
    parameters: Parameters, velocity: Parameters, target: Target, gumbel_noise: jax.Array
) -> tuple[Parameters, Parameters, jax.Array]:
    """Return the new parameters, the new velocity, and the loss Σ_s |ψ(s) − target(s)|² before the step.

    `gumbel_noise` has one standard Gumbel number for each configuration, and decides the minibatch.
    """
    log_psi = log_psi_in_chunks(parameters, target.rules, target.tokens)
    batch, loss = draw_minibatch(log_psi, target, gumbel_noise)
    jacobian = Jacobian.at(parameters, target.rules, batch.tokens)
    kernel = jacobian.kernel(len(parameters.phase))
    return *advanced(parameters, velocity, jacobian, kernel, batch, loss), loss


def advanced(
    parameters: Parameters,
    velocity: Parameters,
    jacobian: "Jacobian",
    kernel: jax.Array,
    batch: Minibatch,
    loss: jax.Array,
) -> tuple[Parameters, Parameters]:
    """Return the new parameters and the new velocity, given J and J Jᵀ on the minibatch."""
    velocity = _new_velocity(velocity, jacobian, kernel, batch, loss)
    norm = jnp.linalg.norm(ravel_pytree(velocity)[0])
    rate = jnp.minimum(_RATE, _LARGEST_STEP / (norm + _TINY_NORM))
    moved = jax.tree.map(lambda value, change: value + rate * change, parameters, velocity)
    return moved, velocity


def draw_minibatch(
    log_psi: jax.Array, target: Target, gumbel_noise: jax.Array
) -> tuple[Minibatch, jax.Array]:
    """Return a minibatch of the configurations that are wrong or heavy, and the loss on the whole set."""
    log_amplitude, phase = log_psi
    modulus = target.present * jnp.exp(log_amplitude)
    target_modulus = target.present * jnp.exp(target.log_amplitude)
    phase_residual = jnp.mod(target.phase - phase + jnp.pi, 2 * jnp.pi) - jnp.pi
    # This is |ψ − target|², in a form that does not cancel when the two are close.
    errors = (modulus - target_modulus) ** 2 + 4 * modulus * target_modulus * jnp.sin(phase_residual / 2) ** 2
    loss = jnp.sum(errors)

    probabilities = jnp.maximum(modulus, target_modulus) ** 2 + _TINY_PROBABILITY
    priorities = errors + _HEAVY_PRIORITY * loss * jnp.sqrt(probabilities) + _TINY_PRIORITY
    # The largest of log(priority) + Gumbel noise are a draw without replacement, by priority.
    _, picked = jax.lax.top_k(jnp.log(priorities) + gumbel_noise, MINIBATCH)
    tokens = target.tokens[picked]
    log_residual = jnp.clip(target.log_amplitude - log_amplitude, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    residuals = jnp.stack([log_residual, phase_residual])[:, picked] * target.present[picked]
    return Minibatch(tokens, residuals, probabilities[picked]), loss


def _new_velocity(
    velocity: Parameters, jacobian: "Jacobian", kernel: jax.Array, batch: Minibatch, loss: jax.Array
) -> Parameters:
    """Return μ v + Jᵀ (J Jᵀ + Λ)⁻¹ (r − μ J v)."""
    carried = jax.tree.map(lambda change: _MOMENTUM * change, velocity)
    damping = jnp.tile(_DAMPING * loss / batch.probabilities, 2) + _RELATIVE_DAMPING_FLOOR * jnp.diag(kernel)
    factor = cho_factor(kernel + jnp.diag(damping + _ABSOLUTE_DAMPING_FLOOR), lower=True)
    solution = cho_solve(factor, (batch.residuals - jacobian.times(carried)).ravel())
    transposed_jacobian = jax.linear_transpose(jacobian.times, velocity)
    (correction,) = transposed_jacobian(solution.reshape(2, -1))
    return jax.tree.map(jnp.add, carried, correction)


def log_psi_in_chunks(parameters: Parameters, rules: Rules, tokens: jax.Array) -> jax.Array:
    """Return log |ψ| and the phase, with shape (2, N)."""
    count, places = tokens.shape
    chunks = jnp.pad(tokens, ((0, -count % _CHUNK), (0, 0)), "edge").reshape(-1, _CHUNK, places)
    values = jax.lax.map(lambda chunk: log_psi_by_place(parameters, rules, chunk).T, chunks)
    return values.reshape(-1, 2)[:count].T


class Jacobian(NamedTuple):
    """The derivatives of N log-amplitudes, and then of N phases, by all parameters, kept in factors.

    It holds for networks in which each place has tables of its own.
    """

    tokens: jax.Array
    hidden: jax.Array  # (N, places + 1, width + 1)
    by_logits: jax.Array  # (N, places, tokens): ∂ log |ψ| / ∂ logit[t, v] = (δ(v, s_t) − p(v | s_<t)) / 2
    by_embedding: jax.Array  # (2, N, places, embedding): by the row that the token at each place selects
    by_blocks: jax.Array  # (2 N, weights of the blocks)

    @classmethod
    def at(cls, parameters: Parameters, rules: Rules, tokens: jax.Array) -> "Jacobian":
        """Differentiate the output layer and the phase map by hand, and RWKV by backpropagation."""
        embedded = token_rows(parameters.embedding, tokens)
        hidden = hidden_states(parameters.blocks, embedded)
        chosen = jax.nn.one_hot(tokens, parameters.head.shape[1], dtype=jnp.float32)
        by_logits = (chosen - jnp.exp(log_conditionals(parameters, rules, tokens, hidden))) / 2

        # The amplitude depends on the hidden states before each place, and the phase on the last one alone.
        zeros = jnp.zeros_like(hidden)
        amplitude_by_hidden = zeros.at[:, :-1].set(jnp.einsum("ntv,tvw->ntw", by_logits, parameters.head))
        phase_by_hidden = zeros.at[:, -1].set(summed_phase_rows(parameters, tokens))
        by_hidden = jnp.stack([amplitude_by_hidden, phase_by_hidden])

        def backpropagate(sequence: jax.Array, cotangents: jax.Array) -> tuple[dict, jax.Array]:
            _, pull_back = jax.vjp(hidden_states, parameters.blocks, sequence)
            return jax.vmap(pull_back)(cotangents)

        by_blocks, by_embedding = jax.vmap(backpropagate, in_axes=(0, 1), out_axes=1)(embedded, by_hidden)
        columns = [leaf.reshape(2 * len(tokens), -1) for leaf in jax.tree.leaves(by_blocks)]
        return cls(tokens, hidden, by_logits, by_embedding, jnp.concatenate(columns, axis=1))

    def times(self, change: Parameters) -> jax.Array:
        """Return J × change: the linear response of the log-amplitudes and the phases, with shape (2, N)."""
        logit_change = jnp.einsum("ntw,tvw->ntv", self.hidden[:, :-1], change.head)
        from_head = jnp.sum(self.by_logits * logit_change, axis=(1, 2))
        from_phase_map = jnp.sum(summed_phase_rows(change, self.tokens) * self.hidden[:, -1], axis=1)
        from_embedding = jnp.sum(self.by_embedding * token_rows(change.embedding, self.tokens), axis=(2, 3))
        from_blocks = self.by_blocks @ ravel_pytree(change.blocks)[0]
        return jnp.stack([from_head, from_phase_map]) + from_embedding + from_blocks.reshape(2, -1)

    def kernel(self, phase_places: int, sequences: jax.Array | None = None) -> jax.Array:
        """Return J Jᵀ, with shape (2 N, 2 N), for a phase map that sees the first `phase_places` places.

        With n `sequences`, return only their 2 n rows. Two sequences share a row of the embedding or of the
        phase map only where they have the same token.
        """
        count, places = self.tokens.shape

        def own(array: jax.Array) -> jax.Array:
            """Pick the rows of the sequences, from each half if there are 2 N."""
            if sequences is None:
                return array
            return array[
                sequences if len(array) == count else jnp.concatenate([sequences, count + sequences])
            ]

        def gram(vectors: jax.Array) -> jax.Array:
            return own(vectors) @ vectors.T

        tokens = own(self.tokens)
        kernel = gram(self.by_blocks)
        head_kernel = jnp.zeros((len(tokens), count), jnp.float32)
        shared_phase_rows = jnp.zeros((len(tokens), count), jnp.float32)
        for place in range(places):
            same_token = (tokens[:, None, place] == self.tokens[None, :, place]).astype(jnp.float32)
            by_embedding = self.by_embedding[:, :, place].reshape(2 * count, -1)
            kernel += jnp.tile(same_token, (2, 2)) * gram(by_embedding)
            head_kernel += gram(self.by_logits[:, place]) * gram(self.hidden[:, place])
            if place < phase_places:
                shared_phase_rows += same_token
        phase_map_kernel = shared_phase_rows * gram(self.hidden[:, -1])
        return kernel + jax.scipy.linalg.block_diag(head_kernel, phase_map_kernel)
