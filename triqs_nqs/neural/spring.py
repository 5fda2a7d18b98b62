"""One natural-gradient step towards a target state, by SPRING (Goldshlager et al., arXiv:2401.10190).

The step is solved in sample space. A configuration touches one row of each table, so the Jacobian is never
formed for the tables; a general optimiser such as NetKet's would form it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import cho_factor, cho_solve

from .amplitude import Rules, log_conditionals, log_psi_by_place, phase_rows, rows
from .rwkv import Parameters, hidden_states

MINIBATCH = 320
_MOMENTUM = 0.9
_RATE = 0.5
_DAMPING = 0.02  # times the loss
_LARGEST_RESIDUAL = 1.5  # in the log-amplitude
_LARGEST_STEP = 1.5
_CHUNK = 512


class Target(NamedTuple):
    """A state on a set of fixed size. Padding has `present` = 0."""

    rules: Rules
    tokens: jax.Array
    log_amplitude: jax.Array
    phase: jax.Array
    present: jax.Array


@jax.jit
def spring_step(
    parameters: Parameters, velocity: Parameters, target: Target, gumbel_noise: jax.Array
) -> tuple[Parameters, Parameters, jax.Array]:
    """The new parameters and velocity, and |ψ − target|² on the set before the step."""
    log_amplitude, phase = _log_psi_in_chunks(parameters, target.rules, target.tokens)
    own, wanted = target.present * jnp.exp(log_amplitude), target.present * jnp.exp(target.log_amplitude)
    turn = jnp.mod(target.phase - phase + jnp.pi, 2 * jnp.pi) - jnp.pi
    errors = (own - wanted) ** 2 + 4 * own * wanted * jnp.sin(turn / 2) ** 2
    loss = jnp.sum(errors)

    # Draw the configurations that are wrong, and the heavy ones that the step must not spoil.
    weights = jnp.maximum(own, wanted) ** 2 + 1e-20
    _, picked = jax.lax.top_k(
        jnp.log(errors + 0.1 * loss * jnp.sqrt(weights) + 1e-30) + gumbel_noise, MINIBATCH
    )
    tokens = target.tokens[picked]
    stretch = jnp.clip(target.log_amplitude - log_amplitude, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    residual = jnp.stack([stretch, turn])[:, picked] * target.present[picked]

    jacobian = Jacobian.at(parameters, target.rules, tokens)
    carried = jax.tree.map(lambda v: _MOMENTUM * v, velocity)
    kernel = jacobian.kernel(len(parameters.phase))
    # Single precision needs the floor.
    ridge = jnp.tile(_DAMPING * loss / weights[picked], 2) + 1e-5 * jnp.diag(kernel)
    factor = cho_factor(kernel + jnp.diag(ridge + 1e-6), lower=True)
    solution = cho_solve(factor, (residual - jacobian.times(carried)).ravel())
    (correction,) = jax.linear_transpose(jacobian.times, parameters)(solution.reshape(2, -1))
    velocity = jax.tree.map(jnp.add, carried, correction)
    rate = jnp.minimum(_RATE, _LARGEST_STEP / (jnp.linalg.norm(ravel_pytree(velocity)[0]) + 1e-12))
    return jax.tree.map(lambda p, v: p + rate * v, parameters, velocity), velocity, loss


def _log_psi_in_chunks(parameters: Parameters, rules: Rules, tokens: jax.Array) -> jax.Array:
    count, places = tokens.shape
    chunks = jnp.pad(tokens, ((0, -count % _CHUNK), (0, 0)), "edge").reshape(-1, _CHUNK, places)
    values = jax.lax.map(lambda chunk: log_psi_by_place(parameters, rules, chunk).T, chunks)
    return values.reshape(-1, 2)[:count].T


class Jacobian(NamedTuple):
    """Of the log-amplitudes, then the phases, of N sequences by all parameters, in factors."""

    tokens: jax.Array
    hidden: jax.Array
    by_logits: jax.Array  # (N, places, tokens), of the log-amplitudes
    by_embedding: jax.Array  # (2, N, places, embedding)
    by_blocks: jax.Array  # (2 N, weights)

    @classmethod
    def at(cls, parameters: Parameters, rules: Rules, tokens: jax.Array) -> "Jacobian":
        embedded = rows(parameters.embedding, tokens)
        hidden = hidden_states(parameters.blocks, embedded)
        chosen = jax.nn.one_hot(tokens, parameters.head.shape[1], dtype=jnp.float32)
        by_logits = (chosen - jnp.exp(log_conditionals(parameters, rules, tokens, hidden))) / 2
        nothing = jnp.zeros_like(hidden)
        by_hidden = jnp.stack(
            [
                nothing.at[:, :-1].set(jnp.einsum("ntv,tvw->ntw", by_logits, parameters.head)),
                nothing.at[:, -1].set(phase_rows(parameters, tokens)),
            ],
        )

        def pull_back(one_embedded: jax.Array, cotangents: jax.Array) -> tuple[dict, jax.Array]:
            return jax.vmap(jax.vjp(hidden_states, parameters.blocks, one_embedded)[1])(cotangents)

        by_blocks, by_embedding = jax.vmap(pull_back, in_axes=(0, 1), out_axes=1)(embedded, by_hidden)
        leaves = [leaf.reshape(2 * len(tokens), -1) for leaf in jax.tree.leaves(by_blocks)]
        return cls(tokens, hidden, by_logits, by_embedding, jnp.concatenate(leaves, axis=1))

    def times(self, change: Parameters) -> jax.Array:
        """J × change, of shape (2, N)."""
        logits = jnp.einsum("ntw,tvw->ntv", self.hidden[:, :-1], change.head)
        amplitude = jnp.sum(self.by_logits * logits, axis=(1, 2))
        phase = jnp.sum(phase_rows(change, self.tokens) * self.hidden[:, -1], axis=1)
        embedding = jnp.sum(self.by_embedding * rows(change.embedding, self.tokens), axis=(2, 3))
        blocks = self.by_blocks @ ravel_pytree(change.blocks)[0]
        return jnp.stack([amplitude, phase]) + embedding + blocks.reshape(2, -1)

    def kernel(self, phase_places: int) -> jax.Array:
        """J Jᵀ."""
        count, places = self.tokens.shape
        kernel = _gram(self.by_blocks)
        heads = shared = jnp.zeros((count, count), jnp.float32)
        for place in range(places):
            same = (self.tokens[:, None, place] == self.tokens[None, :, place]).astype(jnp.float32)
            kernel += jnp.tile(same, (2, 2)) * _gram(self.by_embedding[:, :, place].reshape(2 * count, -1))
            heads += _gram(self.by_logits[:, place]) * _gram(self.hidden[:, place])
            shared += same * (place < phase_places)
        return kernel + jax.scipy.linalg.block_diag(heads, shared * _gram(self.hidden[:, -1]))


def _gram(x: jax.Array) -> jax.Array:
    return x @ x.T
