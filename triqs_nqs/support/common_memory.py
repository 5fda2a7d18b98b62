"""Arrays that exist once on each node, and that all of its ranks see.

They are mapped files without a name, and not MPI's shared windows. Freeing a window is collective and leaves
its arrays dangling, and a window for which the node has no room ends in a bus error. These are freed with
their last array, and if they cannot be had, the caller falls back on a copy for each rank.
"""

import mmap
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

FOLDER = "/dev/shm"  # Linux keeps its files in memory


def capacity() -> int:
    """Return the bytes that such arrays may take on this node. Containers often allow very few."""
    try:
        return shutil.disk_usage(FOLDER).total
    except OSError:
        return 0


@contextmanager
def reserved(size: int) -> Iterator[str | None]:
    """Yield the path of that many bytes of memory, or None if there is no room. Map it inside the block."""
    path = None
    with suppress(OSError):
        descriptor, path = tempfile.mkstemp(prefix="triqs_nqs_", dir=FOLDER)
    if path is None:
        yield None
        return
    try:
        yield path if _has_room(descriptor, size) else None
    finally:
        os.close(descriptor)
        with suppress(OSError):
            os.unlink(path)


def _has_room(descriptor: int, size: int) -> bool:
    try:
        os.posix_fallocate(descriptor, 0, size)
    except OSError:
        return False
    return True


def mapped(path: str | None) -> mmap.mmap | None:
    """Return the memory of a path from `reserved`, or None if this process cannot reach it."""
    if path is not None:
        with suppress(OSError), open(path, "r+b") as file:
            return mmap.mmap(file.fileno(), 0)
    return None


def is_common(array: np.ndarray) -> bool:
    """Say whether an array was made directly on `mapped` memory."""
    return isinstance(array.base, mmap.mmap)
