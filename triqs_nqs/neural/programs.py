"""Compiled programs that a later process finds by their name and shapes, without tracing them again.

JAX's cache knows a program by its lowered form. Tracing and lowering a training step take a second, which is
longer than a default training. Here the key is made of all that decides that form, which includes the source
of this folder.
"""

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import flax
import jax
import jaxlib
import numpy as np
from jax._src.compilation_cache import compress_executable, decompress_executable
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from .compiler_cache import WholeEntries, bypassed, open_entries


class Program:
    """Like `jax.jit` of a function of this folder, whose arguments are trees of arrays.

    It is kept on disk inside `compiler_cache`, if there is a single device and that is a CPU.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._jitted = jax.jit(function)
        self._by_signature: dict[Any, Callable[..., Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        signature = (tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves))
        if signature not in self._by_signature:
            entries = open_entries() if [device.platform for device in jax.devices()] == ["cpu"] else None
            program = self._kept(entries, signature, arguments) if entries else self._jitted
            self._by_signature[signature] = program
        return self._by_signature[signature](*arguments)

    def _kept(self, entries: WholeEntries, signature: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        """Load the program for these arguments, or else compile and store it."""
        settings = os.environ.get("XLA_FLAGS"), sorted(jax.config.values.items())
        key = hashlib.sha256(repr((self._name, signature, settings, _origin())).encode()).hexdigest()
        if entry := entries.get(key):
            with suppress(Exception):  # whatever is wrong with it, compiling anew is the cure
                _load_lapack()
                return deserialize_and_load(*pickle.loads(decompress_executable(entry)))
        with bypassed():  # a program that comes from JAX's cache has lost the code that is to be stored
            compiled = self._jitted.lower(*arguments).compile()
        with suppress(ValueError, NotImplementedError):  # JAX cannot store it
            entries.put(key, compress_executable(pickle.dumps(serialize(compiled))))
        return compiled


@cache
def _origin() -> tuple[str, ...]:
    """Return the versions of the libraries that make the programs, and a digest of their source here."""
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return jax.__version__, jaxlib.__version__, flax.__version__, hashlib.sha256(source).hexdigest()


@cache
def _load_lapack() -> None:
    """Lower a factorisation. Only then does JAX look for LAPACK, which a loaded program may call."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.ones((1, 1), np.float32))
