"""Keeping JAX's compiled programs on disk, so that only the first run compiles them."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import jax
from jax._src import compilation_cache  # JAX has no public way to choose how entries are written
from jax._src.compilation_cache_interface import CacheInterface
from llvmlite.binding import get_host_cpu_features, get_host_cpu_name

from ..support.files import write_atomically

_FOLDER, _SHORTEST = "jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"
_SLOW_SECONDS = 0.1  # programs that compile faster are not kept


class _WholeEntries(CacheInterface):
    """JAX's own cache writes in place and never replaces an entry, so one that is cut short stays so.

    Here an entry appears whole or not at all, however many ranks write it, and a damaged one is absent.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder

    def get(self, key: str) -> bytes | None:
        try:
            entry = (self._path / f"{key}-cache").read_bytes()
            compilation_cache.decompress_executable(entry)  # fails unless it is whole
        except Exception:  # each compression library has errors of its own
            return None
        return entry

    def put(self, key: str, value: bytes) -> None:
        with suppress(OSError):  # a full quota only costs the next run a compilation
            write_atomically(self._path / f"{key}-cache", value)


@contextmanager
def compiler_cache() -> Iterator[None]:
    """JAX's settings are the whole process's, so they are put back, and a user's own are left alone."""
    settings = dict(jax.config.values)
    if (
        settings[_FOLDER]
        or not settings["jax_enable_compilation_cache"]
        or not (folder := _writable_folder())
    ):
        yield
        return
    _configure(str(folder), _SLOW_SECONDS)
    compilation_cache._cache = _WholeEntries(folder)
    try:
        yield
    finally:
        _configure(settings[_FOLDER], settings[_SHORTEST])


def _configure(folder: str | None, shortest: float) -> None:
    jax.config.update(_FOLDER, folder)
    jax.config.update(_SHORTEST, shortest)
    compilation_cache.reset_cache()


def _writable_folder() -> Path | None:
    """One for each kind of processor: the nodes of a cluster share a home, but not their instructions."""
    try:
        processor = f"{get_host_cpu_name()} {get_host_cpu_features().flatten()}"
        root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = root / "triqs_nqs" / hashlib.sha256(processor.encode()).hexdigest()[:16]
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None
