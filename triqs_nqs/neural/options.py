"""The shape of the network, and how it is trained. Reading them needs no JAX."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from ..support.errors import InputError, unknown_name
from ..support.options import option

_SYMMETRIES = ("spin", "charge", "orbital")
_LARGEST_PATCH = 5  # a patch of n sites has 4^n tokens, and each needs a logit: 1024 here
# A trained state is measured only once, so it can afford the samples of this many training steps.
_FINAL_SAMPLES_FACTOR = 32


def _checked_symmetries(value: Any) -> tuple[str, ...]:
    """Accept one kind of symmetry or several, and return them in a fixed order."""
    is_single = isinstance(value, str) or not isinstance(value, Iterable)
    given = [value] if is_single else list(value)
    for kind in given:
        if kind not in _SYMMETRIES:
            raise unknown_name("symmetry", kind, _SYMMETRIES)
    return tuple(kind for kind in _SYMMETRIES if kind in given)


def _checked_folder(value: Any) -> str:
    """Accept a path that is not a file. The folder need not exist yet."""
    if not isinstance(value, str | os.PathLike) or os.path.isfile(value):
        raise InputError(f"checkpoint must name a folder, not {value!r}.")
    return os.fspath(value)


@dataclass(frozen=True, kw_only=True)
class NetworkOptions:
    """The form of the wave function. doc/options.md describes each option."""

    kind: Literal["multilinear", "rwkv"] = option("multilinear", keyword="network")
    # The others are those of RWKV.
    width: int = option(24, keyword="network_width")  # of the hidden state
    depth: int = option(1, keyword="network_depth")  # RWKV blocks
    embedding: int | None = option(None, keyword="network_embedding", zero_is_off=True)  # None: the width
    heads: int = option(1, keyword="network_heads")  # time mixings side by side in each block
    tokens: int = option(128, keyword="network_tokens")  # patterns that are known for each spin-orbital
    channel_mixing: bool = option(False)  # whether each block has RWKV's feed-forward layer
    patch_size: int | None = option(None, zero_is_off=True)  # sites in a token; None: a whole spin-orbital
    phase_sites: int | None = option(None, at_least=0)  # that the phase map sees; None: all
    phase_spread: float = option(0.0, at_least=0)  # of the phase map's first biases
    sign_rule: bool = option(False)  # whether each token also has a fixed phase
    symmetrise: tuple[str, ...] = option((), check=_checked_symmetries)  # the kinds to impose

    def __post_init__(self) -> None:
        if self.patch_size and self.patch_size > _LARGEST_PATCH:
            raise InputError(f"patch_size is at most {_LARGEST_PATCH}: a patch has 4^patch_size tokens.")

    def identity(self, basis: str) -> list[Any]:
        """List all that decides what the weights mean.

        Checkpoints are named after this list, so its entries and their order must never change.
        """
        sizes = [self.width, self.depth, self.embedding or 0, self.heads, self.tokens, self.channel_mixing]
        return [basis, *sizes, self.patch_size or 0, self.phase_sites, self.sign_rule, self.symmetrise]


@dataclass(frozen=True, kw_only=True)
class TrainingOptions:
    """How the network is trained, and what is done with it afterwards."""

    method: Literal["subspace", "sampled"] = option("subspace", keyword="training")
    steps: int = option(400, keyword="training_steps", at_least=0)  # at most
    refine: bool = option(True)  # whether H is then diagonalised on the configurations that it selects
    accuracy: float | None = None  # of Σ, if the training may end as soon as it suffices for that
    shows_progress: bool = False  # whether a long training says how long it will take
    is_thorough: bool = False  # whether a network that is refined afterwards is trained to the end
    may_carry: bool = False  # whether the network may also carry the responses, in the place of lists
    # The rest is for the sampled method.
    fitting_steps: int = 0  # of the subspace training, before the sampled steps
    samples: int = option(4096, at_least=2)  # for each step
    learning_rate: float = option(0.05)  # the step in imaginary time, times the energy scale
    regularisation: float = option(1e-4)  # λ of minSR
    checkpoint: str | None = option(
        None, check=_checked_folder
    )  # the folder of the training and of the stages

    @property
    def final_samples(self) -> int:
        """The number of samples for the energy and the density matrix of the trained state."""
        return _FINAL_SAMPLES_FACTOR * self.samples
