"""The recurrent network, RWKV (Peng et al., arXiv:2305.13048), and its weights."""

from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

_LARGEST_KEY = 20.0  # keeps the recurrence within single precision
COUNTS = 8  # charges are told apart modulo this
_INITIAL = {"shift": 0.3, "decay": -2.0, "bonus": 0.0}  # of the mixings' vectors

Carry = list[tuple[jax.Array, ...]]  # what each block remembers of the earlier places


class Shape(NamedTuple):
    width: int
    depth: int
    embedding: int
    heads: int = 1
    channel_mixing: bool = False
    # If the places share their tables, learnt vectors tell them apart, and give each channel's charge so far.
    positions: int = 0
    counters: int = 0

    @classmethod
    def of(cls, blocks: dict[str, Any]) -> "Shape":
        first = blocks["TimeMixing_0"]
        return cls(
            width=first["shift"].size,
            depth=sum(name.startswith("TimeMixing") for name in blocks),
            embedding=blocks["start"].size,
            heads=first["decay"].size // first["shift"].size,
            channel_mixing="ChannelMixing_0" in blocks,
            positions=len(blocks.get("position", ())),
            counters=len(blocks.get("counters", ())),
        )

    def blank(self, *batch: int) -> Any:
        sizes = (self.width, *[self.heads * self.width] * 2, *[self.width] * self.channel_mixing)
        return [tuple(np.zeros((*batch, size), np.float32) for size in sizes)] * self.depth


class Parameters(NamedTuple):
    """Tables, with a row for every token, and the weights of RWKV's blocks."""

    embedding: Any  # (places, tokens, embedding), or one table for all places
    head: Any  # (places, tokens, width + 1), likewise; the last column is the bias
    phase: Any  # (places of the phase map, tokens, width + 1)
    blocks: dict[str, Any]


def _vector(module: nn.Module, name: str, size: int) -> jax.Array:
    return module.param(name, nn.initializers.constant(_INITIAL[name], jnp.float32), (size,))


class TimeMixing(nn.Module):
    """A decaying, weighted mean of the values at earlier places. Heads are such means side by side."""

    @nn.compact
    def __call__(self, x: jax.Array, earlier: jax.Array, total: jax.Array, norm: jax.Array) -> tuple:
        width, inner = x.shape[-1], total.shape[-1]
        shifted = x + _vector(self, "shift", width) * (earlier - x)
        receptance, key, value = jnp.split(nn.Dense(3 * inner, use_bias=False)(shifted), 3, axis=-1)
        weight = jnp.exp(jnp.clip(key, -_LARGEST_KEY, _LARGEST_KEY))
        own = jnp.exp(_vector(self, "bonus", inner)) * weight
        mean = (total + own * value) / (norm + own)
        kept = jnp.exp(-jnp.exp(_vector(self, "decay", inner)))
        mixed = nn.Dense(width, use_bias=False)(2 * jax.nn.sigmoid(receptance) * mean)
        return mixed, (x, kept * total + weight * value, kept * norm + weight)


class ChannelMixing(nn.Module):
    @nn.compact
    def __call__(self, x: jax.Array, earlier: jax.Array) -> jax.Array:
        width = x.shape[-1]
        shifted = x + _vector(self, "shift", width) * (earlier - x)
        gate, key = jnp.split(nn.Dense(3 * width, use_bias=False)(shifted), [width], axis=-1)
        return jax.nn.sigmoid(gate) * nn.Dense(width, use_bias=False)(jax.nn.relu(key) ** 2)


class Cell(nn.Module):
    """From the embedded token before a place to the hidden state at that place."""

    shape: Shape

    @nn.compact
    def __call__(self, carry: Carry, place: jax.Array, embedded: jax.Array) -> tuple[Carry, jax.Array]:
        shape, normal = self.shape, nn.initializers.normal(1.0, jnp.float32)
        x = jnp.where(place == 0, self.param("start", normal, (1, shape.embedding))[0], embedded)
        if shape.embedding != shape.width:
            x = nn.Dense(shape.width, use_bias=False)(x)
        if shape.positions:
            x = x + jnp.asarray(self.param("position", normal, (shape.positions, shape.width)))[place]
        remembered = []
        for own in carry:
            mixed, kept = TimeMixing()(_normalised(x), *own[:3])
            x = x + mixed
            if shape.channel_mixing:
                kept += (_normalised(x),)
                x = x + ChannelMixing()(kept[3], own[3])
            remembered.append(kept)
        # Hidden states of unit length, with a 1 for the bias, give all parameters a similar leverage.
        x = _normalised(x) * shape.width**-0.5
        return remembered, jnp.concatenate([x, jnp.ones_like(x[..., :1])], axis=-1)


def _normalised(x: jax.Array) -> jax.Array:
    return x * jax.lax.rsqrt(jnp.mean(x * x, axis=-1, keepdims=True) + 1e-6)


def initial_parameters(
    shape: Shape, places: int, tokens: int, phase_places: int, rng: np.random.Generator
) -> Parameters:
    """A uniform, positive state. Values are drawn by NumPy: JAX would compile a program for each shape."""
    example = (shape.blank(), np.int32(0), np.zeros(shape.embedding, np.float32))
    shapes = jax.eval_shape(Cell(shape).init, jax.ShapeDtypeStruct((2,), jnp.uint32), *example)["params"]

    def draw(path: tuple[Any, ...], leaf: jax.ShapeDtypeStruct) -> np.ndarray:
        if (name := path[-1].key) in _INITIAL:
            return np.full(leaf.shape, _INITIAL[name], np.float32)
        inputs = leaf.shape[0] if name == "kernel" else 1
        return (rng.normal(size=leaf.shape) / np.sqrt(inputs)).astype(np.float32)

    tables = 1 if shape.positions else places
    if shape.counters:
        shapes["counters"] = jax.ShapeDtypeStruct((shape.counters, COUNTS, shape.embedding), jnp.float32)
    return Parameters(
        embedding=rng.normal(size=(tables, tokens, shape.embedding)).astype(np.float32),
        head=np.zeros((tables, tokens, shape.width + 1), np.float32),
        phase=np.zeros((phase_places, tokens, shape.width + 1), np.float32),
        blocks=jax.tree_util.tree_map_with_path(draw, shapes),
    )


def hidden_states(blocks: dict[str, Any], embedded: jax.Array) -> jax.Array:
    """Before each place, and after the last."""
    shape, inputs = Shape.of(blocks), jnp.moveaxis(embedded, -2, 0)
    _, hidden = jax.lax.scan(
        lambda carry, x: Cell(shape).apply({"params": blocks}, carry, *x),
        shape.blank(*embedded.shape[:-2]),
        (np.arange(len(inputs) + 1, dtype=np.int32), jnp.concatenate([inputs[:1], inputs])),
    )
    return jnp.moveaxis(jnp.asarray(hidden), 0, -2)
