"""The shape of the network, and how it is trained. Reading them needs no JAX."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from ..support.errors import InputError, unknown_name
from ..support.options import option

_SYMMETRIES = ("spin", "charge", "orbital")
_LARGEST_PATCH = 5  # 1024 tokens


def _symmetries(value: Any) -> tuple[str, ...]:
    given = [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)
    for kind in given:
        if kind not in _SYMMETRIES:
            raise unknown_name("symmetry", kind, _SYMMETRIES)
    return tuple(kind for kind in _SYMMETRIES if kind in given)


def _folder(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or os.path.isfile(value):
        raise InputError(f"checkpoint must name a folder, not {value!r}.")
    return os.fspath(value)


@dataclass(frozen=True, kw_only=True)
class NetworkOptions:
    width: int = option(24, keyword="network_width")  # of the hidden state
    depth: int = option(1, keyword="network_depth")  # RWKV blocks
    embedding: int | None = option(None, keyword="network_embedding", zero_is_off=True)  # None: the width
    heads: int = option(1, keyword="network_heads")
    tokens: int = option(128, keyword="network_tokens")  # patterns that are known for each spin-orbital
    channel_mixing: bool = option(False)
    patch_size: int | None = option(None, zero_is_off=True)  # sites in a token; None: a whole spin-orbital
    phase_sites: int | None = option(None, at_least=0)  # that the phase map sees; None: all
    phase_spread: float = option(0.0, at_least=0)  # of the phase map's first biases
    sign_rule: bool = option(False)
    symmetrise: tuple[str, ...] = option((), check=_symmetries)

    def __post_init__(self) -> None:
        if self.patch_size and self.patch_size > _LARGEST_PATCH:
            raise InputError(f"patch_size is at most {_LARGEST_PATCH}: a patch has 4^patch_size tokens.")

    def identity(self, basis: str) -> list[Any]:
        """All that decides what the weights mean. Checkpoints are named after it, so it must never change."""
        sizes = [self.width, self.depth, self.embedding or 0, self.heads, self.tokens, self.channel_mixing]
        return [basis, *sizes, self.patch_size or 0, self.phase_sites, self.sign_rule, self.symmetrise]


@dataclass(frozen=True, kw_only=True)
class TrainingOptions:
    method: Literal["subspace", "sampled"] = option("subspace", keyword="training")
    steps: int = option(400, keyword="training_steps", at_least=0)  # at most
    refine: bool = option(True)  # whether H is then diagonalised on the configurations that it selects
    # The rest are for the sampled method.
    samples: int = option(4096, at_least=2)  # for each step
    learning_rate: float = option(0.05)  # the step in imaginary time, times the energy scale
    regularisation: float = option(1e-4)  # λ of minSR
    checkpoint: str | None = option(None, check=_folder)

    def __post_init__(self) -> None:
        if self.checkpoint and self.method != "sampled":
            raise InputError("checkpoint needs training='sampled'; the default training takes only seconds.")

    @property
    def final_samples(self) -> int:
        """For the energy and the density matrix of a trained state, which are measured only once."""
        return 32 * self.samples
