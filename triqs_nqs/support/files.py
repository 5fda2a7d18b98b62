"""Writing files so that nothing is lost: whole or not at all, and not over an earlier result."""

import fcntl
import glob
import itertools
import os
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError

_STALE_SECONDS = 30  # far longer than a write takes: a lock this old was left by a process that was killed
_POLL_SECONDS = 0.02


def write_atomically(path: str | os.PathLike[str], content: bytes, *, keep_old: bool = False) -> str | None:
    """Write `content` to `path`, so that a kill, a crash or a full disk leaves the old file whole.

    The bytes go to a temporary file, which is then renamed. With `keep_old`, an existing file is set aside
    first, and its new name is returned. Otherwise the return value is None.
    """
    final = Path(path)
    tag = uuid.uuid4().hex[:12]  # a process number would not be unique across nodes
    partial = final.with_name(f".{final.name}.{tag}.partial")
    try:
        with open(partial, "wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        stem, suffix = os.path.splitext(final)
        backup = set_aside(stem, [suffix]) if keep_old else None
        partial.replace(final)
        return backup + suffix if backup else None
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(final)) from None
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def one_at_a_time(path: str | os.PathLike[str]) -> Iterator[None]:
    """Make processes that write `path` take turns.

    The lock is a folder beside it: making one is atomic even on file systems that have no locks.
    """
    lock = Path(path).with_name(f".{Path(path).name}.writing")
    while True:
        try:
            lock.mkdir()
            break
        except FileExistsError:
            _wait_for_holder(lock)
        except OSError as error:
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    try:
        yield
    finally:
        with suppress(OSError):
            lock.rmdir()


def _wait_for_holder(lock: Path) -> None:
    """Wait until the lock is gone or has changed hands, and remove it if it is stale.

    The clocks of nodes differ, so its age is measured by how long this process has waited.
    """
    deadline = time.monotonic() + _STALE_SECONDS
    with suppress(FileNotFoundError):
        created_at = lock.stat().st_mtime_ns
        while lock.stat().st_mtime_ns == created_at:
            if time.monotonic() > deadline:
                lock.rmdir()
            time.sleep(_POLL_SECONDS)


@contextmanager
def reserved(name: str) -> Iterator[None]:
    """Keep a second process from writing output under `name` in this folder. A kill releases the lock."""
    lock = f".{name}.lock"
    with open(lock, "wb", buffering=0) as stream:
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another run is writing {name}.h5 here. Give each its own folder or file name."
            ) from None
        except OSError:
            pass  # some cluster file systems have no locks
        try:
            stream.write(b"0")  # a full disk should not come to light only after the first solve
            yield
        finally:
            Path(lock).unlink(missing_ok=True)


def remove_partial_files(path: Path) -> None:
    """Remove the temporary files that a process left when it was killed while writing `path`."""
    for partial in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
        partial.unlink(missing_ok=True)


def set_aside(stem: str, suffixes: Sequence[str]) -> str | None:
    """Rename the files STEM + suffix to the first free one of STEM.1 + suffix, STEM.2 + suffix, ….

    Return their new stem, or None if there were no such files.
    """

    def existing_suffixes(name: str) -> list[str]:
        return [suffix for suffix in suffixes if os.path.isfile(name + suffix)]

    if not existing_suffixes(stem):
        return None
    numbered_stems = (f"{stem}.{count}" for count in itertools.count(1))
    backup = next(name for name in numbered_stems if not existing_suffixes(name))
    for suffix in existing_suffixes(stem):
        os.rename(stem + suffix, backup + suffix)
    return backup
