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
_LARGEST_KEY = 20.0  # keeps the recurrence within single precision
_COUNTS = 8  # charges are told apart modulo this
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


class Rules(NamedTuple):
    """What is not learnt. A prefix stands for the quantum numbers of one group of channels before a place."""

    transitions: Any  # (groups, places, prefixes, tokens): the next prefix, or −1 if the sector is lost
    logits: Any  # (places, tokens), added to the network's
    phases: Any  # (places, tokens), likewise
    surplus: Any  # (places, tokens, channels): the electrons that a token adds, less their usual number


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
        shapes["counters"] = jax.ShapeDtypeStruct((shape.counters, _COUNTS, shape.embedding), jnp.float32)
    return Parameters(
        embedding=rng.normal(size=(tables, tokens, shape.embedding)).astype(np.float32),
        head=np.zeros((tables, tokens, shape.width + 1), np.float32),
        phase=np.zeros((phase_places, tokens, shape.width + 1), np.float32),
        blocks=jax.tree_util.tree_map_with_path(draw, shapes),
    )


def rows(table: jax.Array, tokens: jax.Array) -> jax.Array:
    """The table's row for the token at each place."""
    return table[np.arange(tokens.shape[-1]) % len(table), tokens]


def embed(parameters: Parameters, rules: Rules, tokens: jax.Array) -> jax.Array:
    embedded = rows(parameters.embedding, tokens)
    if "counters" not in parameters.blocks:
        return embedded
    return embedded + _counted(parameters, jnp.cumsum(rows(rules.surplus, tokens), axis=1))


def _counted(parameters: Parameters, surplus: jax.Array) -> jax.Array:
    counters = parameters.blocks["counters"]
    return sum((own[surplus[..., c] % _COUNTS] for c, own in enumerate(counters)), jnp.zeros(()))


def hidden_states(blocks: dict[str, Any], embedded: jax.Array) -> jax.Array:
    """Before each place, and after the last."""
    shape, inputs = Shape.of(blocks), jnp.moveaxis(embedded, -2, 0)
    _, hidden = jax.lax.scan(
        lambda carry, x: Cell(shape).apply({"params": blocks}, carry, *x),
        shape.blank(*embedded.shape[:-2]),
        (np.arange(len(inputs) + 1, dtype=np.int32), jnp.concatenate([inputs[:1], inputs])),
    )
    return jnp.moveaxis(jnp.asarray(hidden), 0, -2)


def log_conditionals(parameters: Parameters, rules: Rules, tokens: jax.Array, hidden: jax.Array) -> jax.Array:
    """log p(token | earlier tokens), of shape (N, places, tokens)."""
    if len(parameters.head) == 1:
        logits = hidden[:, :-1] @ parameters.head[0].T
    else:
        logits = jnp.einsum("ntw,tvw->ntv", hidden[:, :-1], parameters.head)
    return jax.nn.log_softmax(jnp.where(_allowed(rules, tokens), logits + rules.logits, _FORBIDDEN))


def _allowed(rules: Rules, tokens: jax.Array) -> jax.Array:
    """The tokens after which the sector can still be reached."""
    groups, places = (np.arange(size, dtype=np.int32) for size in rules.transitions.shape[:2])

    def advance(prefixes: jax.Array, step: tuple[Any, Any]) -> tuple[jax.Array, jax.Array]:
        return rules.transitions[groups[:, None], step[0], prefixes, step[1]], prefixes

    _, prefixes = jax.lax.scan(advance, jnp.zeros((groups.size, len(tokens)), jnp.int32), (places, tokens.T))
    masks = [rules.transitions[group, places, prefixes[:, group].T] >= 0 for group in groups]
    return jnp.stack(masks).all(axis=0)


def log_psi(parameters: Parameters, rules: Rules, tokens: jax.Array) -> jax.Array:
    """The log-amplitude and the phase, of shape (2, N)."""
    hidden = hidden_states(parameters.blocks, embed(parameters, rules, tokens))
    conditionals = log_conditionals(parameters, rules, tokens, hidden)
    chosen = jnp.take_along_axis(conditionals, tokens[:, :, None], axis=2)
    phase = rows(rules.phases, tokens).sum(axis=1)
    phase += jnp.sum(phase_rows(parameters, tokens) * hidden[:, -1], axis=1)
    return jnp.stack([jnp.sum(chosen, axis=(1, 2)) / 2, phase])


def phase_rows(parameters: Parameters, tokens: jax.Array) -> jax.Array:
    """The sum of the rows that the tokens select in the phase map."""
    if not (places := len(parameters.phase)):
        return jnp.zeros((len(tokens), parameters.phase.shape[2]), jnp.float32)
    return rows(parameters.phase, tokens[:, :places]).sum(axis=1)


def next_conditionals(
    parameters: Parameters,
    rules: Rules,
    place: jax.Array,
    carry: Carry,
    last: jax.Array,
    surplus: jax.Array,
    allowed: jax.Array,
) -> tuple[Carry, jax.Array]:
    """One step of the recurrence, for samplers: log p at `place`, after the tokens `last`."""
    tables, cell = len(parameters.head), Cell(Shape.of(parameters.blocks))
    embedded = parameters.embedding[(place - 1) % tables, last]
    if "counters" in parameters.blocks:
        embedded += _counted(parameters, surplus)
    carry, hidden = cell.apply({"params": parameters.blocks}, carry, place, embedded)
    logits = hidden @ parameters.head[place % tables].T + rules.logits[place]
    return carry, jax.nn.log_softmax(jnp.where(allowed, logits, _FORBIDDEN))
