"""Compiling loops with Numba. The cache on disk only saves time, so no fault of it may stop a solve."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache

from .files import one_at_a_time


class _ForgivingCache(FunctionCache):
    """Numba's cache, made to survive a full disk, truncated files, and ranks that write at once."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # damaged bytes make pickle raise nearly anything
            with suppress(OSError):
                self.flush()  # an empty index, so that the kernel is compiled and written anew
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Two writers could give one file name to the code for two different signatures.
        with suppress(Exception), one_at_a_time(os.path.join(self.cache_path, "kernels")):
            super().save_overload(signature, compiled)


def kernel(allocates: bool = True, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that compiles a function with `numba.njit(**options)`.

    The compiled function releases the interpreter's lock, and is cached if Numba finds a writable folder.
    Unless it `allocates` arrays, Numba need not count references, which in an inner loop can take most of the
    time.
    """
    options["_nrt"] = allocates

    def decorate(function: Callable[..., Any]) -> Any:
        compiled = numba.njit(nogil=True, **options)(function)
        with suppress(RuntimeError):  # there is no such folder
            compiled._cache = _ForgivingCache(function)
        return compiled

    return decorate
