"""The network: RWKV (Peng et al., arXiv:2305.13048) for the amplitude, a combinatorial map for the phase.

    ψ(s) = Π_t √p(s_t | s_<t) · exp(i Σ_t [b_t,s_t + W_t,s_t · x]),

where s_t is the token at place t, and x is RWKV's hidden state after the last one.
"""

from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

_FORBIDDEN = -1e9  # a logit; finite, so that gradients stay so
_INITIAL = {"shift": 0.3, "decay": -2.0, "bonus": 0.0}  # of the time mixing's vectors


class Parameters(NamedTuple):
    """Tables, with a row for every place and token, and the weights of RWKV's blocks."""

    embedding: Any  # (places, tokens, width)
    head: Any  # (places, tokens, width + 1); the last column is the bias
    phase: Any  # (places, tokens, width + 1); likewise
    blocks: dict[str, Any]


class Batch(NamedTuple):
    """Configurations as the network reads them."""

    tokens: Any  # (N, places)
    prefixes: Any  # (N, places): the quantum numbers before each place, as rows of `allowed`
    allowed: Any  # (places, prefixes, tokens): the tokens after which the sector can still be reached


class TimeMixing(nn.Module):
    """RWKV's recurrence, a weighted mean of earlier values. Sequences are short, so it is summed at once."""

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        places, width = x.shape[-2:]
        shift, log_decay, bonus = (
            self.param(name, nn.initializers.constant(value, jnp.float32), (width,))
            for name, value in _INITIAL.items()
        )
        earlier = jnp.concatenate([jnp.zeros_like(x[..., :1, :]), x[..., :-1, :]], axis=-2)
        shifted = x + shift * (earlier - x)
        receptance, key, value = jnp.split(nn.Dense(3 * width, use_bias=False)(shifted), 3, axis=-1)
        decay = jnp.exp(log_decay)
        lag = (np.arange(places)[:, None] - np.arange(places))[:, :, None].astype(np.float32)
        offset = jnp.where(lag > 0, (1 - lag) * decay, jnp.where(lag == 0, bonus, _FORBIDDEN))
        weights = jax.nn.softmax(offset + key[..., None, :, :], axis=-2)
        mean = jnp.sum(weights * value[..., None, :, :], axis=-2)
        return nn.Dense(width, use_bias=False)(2 * jax.nn.sigmoid(receptance) * mean)


class Blocks(nn.Module):
    """From the embedded tokens to the hidden state before each of them, and after the last."""

    depth: int

    @nn.compact
    def __call__(self, embedded: jax.Array) -> jax.Array:
        start = self.param("start", nn.initializers.normal(1.0, jnp.float32), (1, embedded.shape[-1]))
        x = jnp.concatenate([jnp.broadcast_to(start, embedded[..., :1, :].shape), embedded], axis=-2)
        for _ in range(self.depth):
            x = x + TimeMixing()(nn.RMSNorm(use_scale=False)(x))
        # Hidden states of unit length, with a 1 for the bias, give all parameters a similar leverage.
        x = nn.RMSNorm(use_scale=False)(x) * embedded.shape[-1] ** -0.5
        return jnp.concatenate([x, jnp.ones_like(x[..., :1])], axis=-1)


def initial_parameters(
    places: int, tokens: int, width: int, depth: int, rng: np.random.Generator
) -> Parameters:
    """A uniform, positive state. Values are drawn by NumPy: JAX would compile a program for each shape."""
    example = jax.ShapeDtypeStruct((places, width), jnp.float32)
    key = jax.ShapeDtypeStruct((2,), jnp.uint32)
    shapes = jax.eval_shape(Blocks(depth).init, key, example)["params"]

    def draw(path: tuple[Any, ...], leaf: jax.ShapeDtypeStruct) -> np.ndarray:
        if path[-1].key in _INITIAL:
            return np.full(leaf.shape, _INITIAL[path[-1].key], np.float32)
        return (rng.normal(size=leaf.shape) / np.sqrt(leaf.shape[0])).astype(np.float32)

    return Parameters(
        embedding=rng.normal(size=(places, tokens, width)).astype(np.float32),
        head=np.zeros((places, tokens, width + 1), np.float32),
        phase=np.zeros((places, tokens, width + 1), np.float32),
        blocks=jax.tree_util.tree_map_with_path(draw, shapes),
    )


def rows(table: jax.Array, tokens: jax.Array) -> jax.Array:
    """The table's row for the token at each place."""
    return table[np.arange(table.shape[0]), tokens]


def hidden_states(blocks: dict[str, Any], embedded: jax.Array) -> jax.Array:
    depth = sum(name.startswith("TimeMixing") for name in blocks)
    return jnp.asarray(Blocks(depth).apply({"params": blocks}, embedded))


def log_conditionals(parameters: Parameters, batch: Batch, hidden: jax.Array) -> jax.Array:
    """log p(token | earlier tokens), of shape (N, places, tokens)."""
    logits = jnp.einsum("ntw,tvw->ntv", hidden[:, :-1], parameters.head)
    return jax.nn.log_softmax(jnp.where(rows(batch.allowed, batch.prefixes), logits, _FORBIDDEN))


def log_psi(parameters: Parameters, batch: Batch) -> jax.Array:
    """The log-amplitude and the phase, of shape (2, N)."""
    hidden = hidden_states(parameters.blocks, rows(parameters.embedding, batch.tokens))
    chosen = jnp.take_along_axis(
        log_conditionals(parameters, batch, hidden), batch.tokens[:, :, None], axis=2
    )
    phase = jnp.sum(rows(parameters.phase, batch.tokens) * hidden[:, -1:], axis=(1, 2))
    return jnp.stack([jnp.sum(chosen, axis=(1, 2)) / 2, phase])
