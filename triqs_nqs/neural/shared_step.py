"""The step of the default training, shared among the ranks of the team.

They divide the pass through the training set and the rows of J Jᵀ, which are three quarters of a step. Each
makes J itself, which is sooner done than sent. The first rank draws the minibatch and solves for the step.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial

import jax
import numpy as np

from ..support.team import holding, team_size
from .compiler_cache import compiler_cache
from .programs import Program
from .rwkv import Parameters
from .spring import MINIBATCH, Jacobian, Target, advanced, draw_minibatch, log_psi_in_chunks, spring_step

# The steps times the weights of RWKV's blocks, to which the cost of J Jᵀ is proportional. With less, two
# ranks would gain less than the seconds that the second takes to import JAX and to trace the network.
_WORTH_SHARING = 600_000
_MOST_RANKS = 8  # by then the part that is not shared takes most of a step

# From the parameters, the velocity and the noise to the values of `spring_step`.
Step = Callable[[Parameters, Parameters, np.ndarray], tuple[Parameters, Parameters, jax.Array]]

_log_psi = Program(log_psi_in_chunks)
_draw_minibatch = Program(draw_minibatch)
_advanced = Program(advanced)
_jacobian = Program(Jacobian.at)
_kernel = jax.jit(Jacobian.kernel, static_argnums=1)


def ranks_for(parameters: Parameters, steps: float) -> int:
    """Return the number of ranks that should share a training of that many steps."""
    weights = sum(leaf.size for leaf in jax.tree.leaves(parameters.blocks))
    return min(team_size(), _MOST_RANKS) if steps * weights >= _WORTH_SHARING else 1


@contextmanager
def steps_towards(target: Target, ranks: int) -> Iterator[Step]:
    """Yield `spring_step` for this target, on that many ranks of the team."""
    if ranks == 1:
        yield lambda parameters, velocity, noise: spring_step(parameters, velocity, target, noise)
        return
    parts = zip(
        np.array_split(np.asarray(target.tokens), ranks),
        np.array_split(np.arange(MINIBATCH), ranks),
        strict=True,
    )
    shares = [_Share(target, tokens, sequences) for tokens, sequences in parts]
    with holding(_Share.answer, shares) as ask_ranks:
        yield partial(_step, target, shares[0], ask_ranks)


class _Share:
    """One rank's part of the training set and of the minibatch."""

    def __init__(self, target: Target, tokens: np.ndarray, sequences: np.ndarray) -> None:
        self.rules = jax.device_get(target.rules)
        self.tokens = tokens
        self.sequences = sequences
        self.parameters: Parameters | None = None  # of the running step
        self.jacobian: Jacobian | None = None

    def answer(self, question: Parameters | np.ndarray) -> np.ndarray:
        """Given new parameters, return log ψ. Given the tokens of their minibatch, return rows of J Jᵀ."""
        with compiler_cache() if self.jacobian is None else nullcontext():  # only the first step compiles
            if isinstance(question, Parameters):
                self.parameters, self.rules = jax.device_put((question, self.rules))
                return np.asarray(_log_psi(self.parameters, self.rules, self.tokens))
            assert self.parameters is not None
            self.jacobian = _jacobian(self.parameters, self.rules, question)
            rows = _kernel(self.jacobian, len(self.parameters.phase), self.sequences)
            return np.asarray(rows).reshape(2, len(self.sequences), -1)


def _step(
    target: Target,
    first: _Share,
    ask_ranks: Callable[[Parameters | np.ndarray], list[np.ndarray]],
    parameters: Parameters,
    velocity: Parameters,
    noise: np.ndarray,
) -> tuple[Parameters, Parameters, jax.Array]:
    batch, loss = _draw_minibatch(np.hstack(ask_ranks(jax.device_get(parameters))), target, noise)
    kernel = np.hstack(ask_ranks(np.asarray(batch.tokens))).reshape(2 * MINIBATCH, -1)
    return *_advanced(parameters, velocity, first.jacobian, kernel, batch, loss), loss
