"""Keeping JAX's compiled programs on disk, so that only the first run compiles them."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import jax
from jax._src import compilation_cache  # JAX has no public way to choose how entries are written
from jax._src.compilation_cache_interface import CacheInterface
from llvmlite.binding import get_host_cpu_features, get_host_cpu_name

from ..support.files import write_atomically

_FOLDER_SETTING = "jax_compilation_cache_dir"
_SECONDS_SETTING = "jax_persistent_cache_min_compile_time_secs"
_SLOW_SECONDS = 0.1  # programs that compile faster are not kept

_is_bypassed: ContextVar[bool] = ContextVar("is_bypassed", default=False)


class WholeEntries(CacheInterface):
    """A cache whose entries appear whole or not at all, however many ranks write them.

    A damaged entry counts as absent, and is written again. JAX's own cache writes in place and never replaces
    an entry, so there one that is cut short stays so.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder

    def get(self, key: str) -> bytes | None:
        if _is_bypassed.get():
            return None
        try:
            entry = (self._path / f"{key}-cache").read_bytes()
            compilation_cache.decompress_executable(entry)  # fails unless it is whole
        except Exception:  # each compression library has errors of its own
            return None
        return entry

    def put(self, key: str, value: bytes) -> None:
        if not _is_bypassed.get():
            with suppress(OSError):  # a full quota only costs the next run a compilation
                write_atomically(self._path / f"{key}-cache", value)


def open_entries() -> WholeEntries | None:
    """Return the cache of the enclosing `compiler_cache`, if that has one."""
    entries = compilation_cache._cache
    return entries if isinstance(entries, WholeEntries) else None


@contextmanager
def bypassed() -> Iterator[None]:
    """Make JAX compile anew inside this context, and keep nothing."""
    token = _is_bypassed.set(True)
    try:
        yield
    finally:
        _is_bypassed.reset(token)


@contextmanager
def compiler_cache() -> Iterator[None]:
    """Keep the programs that are compiled inside this context in the user's cache folder.

    JAX's settings belong to the whole process, so they are put back afterwards. Nothing is changed if the
    user has chosen a folder or turned the cache off, or if no folder can be written.
    """
    settings = dict(jax.config.values)
    user_has_chosen = settings[_FOLDER_SETTING] or not settings["jax_enable_compilation_cache"]
    folder = None if user_has_chosen else _writable_folder()
    if folder is None:
        yield
        return
    _configure(str(folder), _SLOW_SECONDS)
    compilation_cache._cache = WholeEntries(folder)
    try:
        yield
    finally:
        _configure(settings[_FOLDER_SETTING], settings[_SECONDS_SETTING])


def _configure(folder: str | None, least_seconds: float) -> None:
    """Make JAX keep in `folder` the programs that take at least this long to compile."""
    jax.config.update(_FOLDER_SETTING, folder)
    jax.config.update(_SECONDS_SETTING, least_seconds)
    compilation_cache.reset_cache()


def _writable_folder() -> Path | None:
    """Make and return the cache folder, or return None if it cannot be written.

    Each kind of processor has its own, since the nodes of a cluster share a home but not an instruction set.
    """
    try:
        processor = f"{get_host_cpu_name()} {get_host_cpu_features().flatten()}"
        root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        digest = hashlib.sha256(processor.encode()).hexdigest()[:16]
        folder = root / "triqs_nqs" / digest
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None
