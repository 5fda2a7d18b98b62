"""The wave function: RWKV for the amplitude, a combinatorial map for the phase.

    ψ(s) = Π_t √p(s_t | s_<t) · exp(i Σ_t [b_t,s_t + W_t,s_t · x]),

where s_t is the token at place t, and x is RWKV's hidden state after the last one.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .rwkv import COUNTS, Carry, Cell, Parameters, Shape, hidden_states

_FORBIDDEN = -1e9  # a logit; finite, so that gradients stay so
_LARGEST_EXCESS = 80.0  # of one logit over another, within single precision


class Rules(NamedTuple):
    """What is not learnt. A prefix stands for the quantum numbers of one group of channels before a place."""

    transitions: Any  # (groups, places, prefixes, tokens): the next prefix, or −1 if the sector is lost
    logits: Any  # (places, tokens), added to the network's
    phases: Any  # (places, tokens), likewise
    surplus: Any  # (places, tokens, channels): the electrons that a token adds, less their usual number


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
    return sum((own[surplus[..., c] % COUNTS] for c, own in enumerate(counters)), jnp.zeros(()))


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
    return jnp.stack([jnp.sum(chosen, axis=(1, 2)) / 2, _phase(parameters, rules, tokens, hidden[:, -1])])


def _phase(parameters: Parameters, rules: Rules, tokens: jax.Array, last_hidden: jax.Array) -> jax.Array:
    return rows(rules.phases, tokens).sum(axis=1) + jnp.sum(
        phase_rows(parameters, tokens) * last_hidden, axis=1
    )


def phase_rows(parameters: Parameters, tokens: jax.Array) -> jax.Array:
    """The sum of the rows that the tokens select in the phase map."""
    if not (places := len(parameters.phase)):
        return jnp.zeros((len(tokens), parameters.phase.shape[2]), jnp.float32)
    return rows(parameters.phase, tokens[:, :places]).sum(axis=1)


def _advanced(
    parameters: Parameters, rules: Rules, place: jax.Array, carry: Carry, embedded: jax.Array
) -> tuple[Carry, Any, jax.Array]:
    """One step of the recurrence: the carry, the hidden state and the logits at `place`."""
    cell = Cell(Shape.of(parameters.blocks))
    carry, hidden = cell.apply({"params": parameters.blocks}, carry, place, embedded)
    return carry, hidden, hidden @ parameters.head[place % len(parameters.head)].T + rules.logits[place]


def log_psi_by_place(parameters: Parameters, rules: Rules, tokens: jax.Array) -> jax.Array:
    """`log_psi` where no derivative is needed. One place's logits at a time stay in the processor's cache."""
    count, places = tokens.shape
    groups = np.arange(len(rules.transitions), dtype=np.int32)[:, None]
    embedded = jnp.moveaxis(embed(parameters, rules, tokens), 1, 0)

    def at_place(state: tuple[Any, ...], inputs: tuple[Any, ...]) -> tuple[tuple[Any, ...], None]:
        (carry, prefixes, total), (place, earlier, token) = state, inputs
        carry, _, logits = _advanced(parameters, rules, place, carry, earlier)
        allowed = jnp.all(rules.transitions[groups, place, prefixes] >= 0, axis=0)
        # Measured from the chosen token's logit, the sum needs no search for the largest.
        excess = logits - jnp.take_along_axis(logits, token[:, None], axis=1)
        odds = jnp.sum(jnp.where(allowed, jnp.exp(jnp.minimum(excess, _LARGEST_EXCESS)), 0), axis=1)
        onward = rules.transitions[groups, place, prefixes, token]
        return (
            carry,
            onward,
            total + jnp.where(jnp.all(onward >= 0, axis=0), -jnp.log(odds), _FORBIDDEN),
        ), None

    shape = Shape.of(parameters.blocks)
    start = (shape.blank(count), jnp.zeros((groups.size, count), jnp.int32), jnp.zeros(count, jnp.float32))
    inputs = (np.arange(places, dtype=np.int32), jnp.roll(embedded, 1, axis=0), tokens.T)
    (carry, _, total), _ = jax.lax.scan(at_place, start, inputs)
    _, hidden, _ = _advanced(parameters, rules, jnp.int32(places), carry, embedded[-1])
    return jnp.stack([total / 2, _phase(parameters, rules, tokens, hidden)])


def next_conditionals(
    parameters: Parameters,
    rules: Rules,
    place: jax.Array,
    carry: Carry,
    last: jax.Array,
    surplus: jax.Array,
    allowed: jax.Array,
) -> tuple[Carry, jax.Array]:
    """For samplers: log p at `place`, after the tokens `last`."""
    embedded = parameters.embedding[(place - 1) % len(parameters.embedding), last]
    if "counters" in parameters.blocks:
        embedded += _counted(parameters, surplus)
    carry, _, logits = _advanced(parameters, rules, place, carry, embedded)
    return carry, jax.nn.log_softmax(jnp.where(allowed, logits, _FORBIDDEN))
