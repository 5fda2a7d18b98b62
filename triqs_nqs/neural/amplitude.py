"""The wave function: RWKV gives the modulus, and the combinatorial phase map gives the phase.

    ψ(s) = Π_t √p(s_t | s_<t) · exp(i φ(s)),
    p(v | s_<t) ∝ exp(head[t, v] · x_t + rules.logits[t, v]),
    φ(s) = Σ_t (phase[t, s_t] · x_T + rules.phases[t, s_t]).

Here s_t is the token at place t, x_t is RWKV's hidden state before that place, and x_T is the one after the
last place. A hidden state ends in a 1, so the last column of `head` and of `phase` is a bias. The probability
p is normalised over the tokens v from which the sector can still be reached, and is zero for the others.

Throughout, `tokens` has shape (N, places) for N sequences.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .rwkv import CHARGE_MODULUS, Carry, Cell, Parameters, Shape, hidden_states

# The logit of a token that would leave the sector. It is finite, so that gradients stay finite.
_FORBIDDEN_LOGIT = -1e9
# Differences of logits are cut off here, because exp overflows in single precision beyond 88.
_LARGEST_LOGIT_DIFFERENCE = 80.0


class Rules(NamedTuple):
    """The parts of the wave function that are not trained. `masks` explains groups and prefixes."""

    transitions: Any  # (groups, places, prefixes, tokens): the next prefix, or −1 if the sector is lost
    logits: Any  # (places, tokens), added to the network's logits
    phases: Any  # (places, tokens), added to the network's phase
    surplus: Any  # (places, tokens, channels): the electrons that a token adds, less their usual number


def token_rows(table: jax.Array, tokens: jax.Array) -> jax.Array:
    """Return table[t, s_t] for every sequence s and place t. A table for one place serves all places."""
    places = np.arange(tokens.shape[-1])
    return table[places % len(table), tokens]


def embed(parameters: Parameters, rules: Rules, tokens: jax.Array) -> jax.Array:
    """Return RWKV's input for each token, with shape (N, places, embedding)."""
    embedded = token_rows(parameters.embedding, tokens)
    if "counters" not in parameters.blocks:
        return embedded
    surplus_so_far = jnp.cumsum(token_rows(rules.surplus, tokens), axis=1)
    return embedded + _charge_embedding(parameters, surplus_so_far)


def _charge_embedding(parameters: Parameters, surplus: jax.Array) -> jax.Array:
    """Return Σ_c counters[c, surplus_c mod CHARGE_MODULUS], which tells RWKV the charge of each channel c."""
    total = jnp.zeros(())
    for channel, vectors in enumerate(parameters.blocks["counters"]):
        total = total + vectors[surplus[..., channel] % CHARGE_MODULUS]
    return total


def log_conditionals(parameters: Parameters, rules: Rules, tokens: jax.Array, hidden: jax.Array) -> jax.Array:
    """Return log p(v | s_<t) for all tokens v, with shape (N, places, tokens), from the `hidden_states`."""
    if len(parameters.head) == 1:
        logits = hidden[:, :-1] @ parameters.head[0].T
    else:
        logits = jnp.einsum("ntw,tvw->ntv", hidden[:, :-1], parameters.head)
    allowed = _allowed_tokens(rules, tokens)
    return jax.nn.log_softmax(jnp.where(allowed, logits + rules.logits, _FORBIDDEN_LOGIT))


def _allowed_tokens(rules: Rules, tokens: jax.Array) -> jax.Array:
    """Return whether the sector can be reached after s_<t and then v, with shape (N, places t, tokens v)."""
    groups = np.arange(rules.transitions.shape[0], dtype=np.int32)
    places = np.arange(rules.transitions.shape[1], dtype=np.int32)

    def read_token(prefixes: jax.Array, inputs: tuple[Any, Any]) -> tuple[jax.Array, jax.Array]:
        place, token = inputs
        next_prefixes = rules.transitions[groups[:, None], place, prefixes, token]
        return next_prefixes, prefixes

    empty_prefixes = jnp.zeros((groups.size, len(tokens)), jnp.int32)
    _, prefixes = jax.lax.scan(read_token, empty_prefixes, (places, tokens.T))
    allowed_by_group = [rules.transitions[group, places, prefixes[:, group].T] >= 0 for group in groups]
    return jnp.stack(allowed_by_group).all(axis=0)


def log_psi(parameters: Parameters, rules: Rules, tokens: jax.Array) -> jax.Array:
    """Return log |ψ| = ½ Σ_t log p(s_t | s_<t) and the phase φ, stacked to shape (2, N)."""
    hidden = hidden_states(parameters.blocks, embed(parameters, rules, tokens))
    log_probabilities = log_conditionals(parameters, rules, tokens, hidden)
    chosen = jnp.take_along_axis(log_probabilities, tokens[:, :, None], axis=2)
    log_amplitude = jnp.sum(chosen, axis=(1, 2)) / 2
    return jnp.stack([log_amplitude, _phase(parameters, rules, tokens, hidden[:, -1])])


def _phase(parameters: Parameters, rules: Rules, tokens: jax.Array, last_hidden: jax.Array) -> jax.Array:
    """Return φ = Σ_t rules.phases[t, s_t] + Σ_t phase[t, s_t] · x_T."""
    fixed = token_rows(rules.phases, tokens).sum(axis=1)
    trained = jnp.sum(summed_phase_rows(parameters, tokens) * last_hidden, axis=1)
    return fixed + trained


def summed_phase_rows(parameters: Parameters, tokens: jax.Array) -> jax.Array:
    """Return Σ_t phase[t, s_t] over the places that the phase map sees, with shape (N, width + 1)."""
    phase_places = len(parameters.phase)
    if phase_places == 0:
        return jnp.zeros((len(tokens), parameters.phase.shape[2]), jnp.float32)
    return token_rows(parameters.phase, tokens[:, :phase_places]).sum(axis=1)


def _recurrent_step(
    parameters: Parameters, rules: Rules, place: jax.Array, carry: Carry, embedded: jax.Array
) -> tuple[Carry, Any, jax.Array]:
    """Feed RWKV the `embedded` token before `place`. Return the new carry, hidden state and logits."""
    cell = Cell(Shape.of(parameters.blocks))
    carry, hidden = cell.apply({"params": parameters.blocks}, carry, place, embedded)
    logits = hidden @ parameters.head[place % len(parameters.head)].T + rules.logits[place]
    return carry, hidden, logits


class _Reading(NamedTuple):
    """How far `log_psi_by_place` has come with each sequence."""

    carry: Carry
    prefixes: jax.Array  # (groups, N)
    log_probability: jax.Array  # of the tokens so far


def log_psi_by_place(parameters: Parameters, rules: Rules, tokens: jax.Array) -> jax.Array:
    """Return the same as `log_psi`, for uses that need no derivative.

    It holds the logits of only one place at a time, so that they stay in the processor's cache.
    """
    count, places = tokens.shape
    groups = np.arange(len(rules.transitions), dtype=np.int32)[:, None]
    embedded = jnp.moveaxis(embed(parameters, rules, tokens), 1, 0)

    def read_token(reading: _Reading, inputs: tuple[Any, ...]) -> tuple[_Reading, None]:
        place, previous_embedded, token = inputs
        carry, _, logits = _recurrent_step(parameters, rules, place, reading.carry, previous_embedded)
        allowed = jnp.all(rules.transitions[groups, place, reading.prefixes] >= 0, axis=0)
        inverse_probability = _inverse_probability(logits, allowed, token)
        prefixes = rules.transitions[groups, place, reading.prefixes, token]
        stays_in_sector = jnp.all(prefixes >= 0, axis=0)
        log_conditional = jnp.where(stays_in_sector, -jnp.log(inverse_probability), _FORBIDDEN_LOGIT)
        return _Reading(carry, prefixes, reading.log_probability + log_conditional), None

    start = _Reading(
        carry=Shape.of(parameters.blocks).empty_carry(count),
        prefixes=jnp.zeros((groups.size, count), jnp.int32),
        log_probability=jnp.zeros(count, jnp.float32),
    )
    # The roll puts the last token before place 0, where the cell ignores its input.
    inputs = (np.arange(places, dtype=np.int32), jnp.roll(embedded, 1, axis=0), tokens.T)
    end, _ = jax.lax.scan(read_token, start, inputs)
    _, last_hidden, _ = _recurrent_step(parameters, rules, jnp.int32(places), end.carry, embedded[-1])
    return jnp.stack([end.log_probability / 2, _phase(parameters, rules, tokens, last_hidden)])


def _inverse_probability(logits: jax.Array, allowed: jax.Array, token: jax.Array) -> jax.Array:
    """Return 1 / p(token) = Σ_v exp(logit_v − logit_token), summed over the allowed tokens v.

    Unlike the usual softmax, this needs no search for the largest logit.
    """
    differences = logits - jnp.take_along_axis(logits, token[:, None], axis=1)
    ratios = jnp.exp(jnp.minimum(differences, _LARGEST_LOGIT_DIFFERENCE))
    return jnp.sum(jnp.where(allowed, ratios, 0), axis=1)


def next_conditionals(
    parameters: Parameters,
    rules: Rules,
    place: jax.Array,
    carry: Carry,
    last_tokens: jax.Array,
    surplus: jax.Array,
    allowed: jax.Array,
) -> tuple[Carry, jax.Array]:
    """Take one step for a sampler. Return the new carry, and log p(v | s_<t) at t = `place`.

    For each of N prefixes, `last_tokens` holds s_(t−1), `surplus` the sum of `rules.surplus` so far, and
    `allowed` the tokens v that may follow.
    """
    embedded = parameters.embedding[(place - 1) % len(parameters.embedding), last_tokens]
    if "counters" in parameters.blocks:
        embedded += _charge_embedding(parameters, surplus)
    carry, _, logits = _recurrent_step(parameters, rules, place, carry, embedded)
    return carry, jax.nn.log_softmax(jnp.where(allowed, logits, _FORBIDDEN_LOGIT))
