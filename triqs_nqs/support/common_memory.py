"""Arrays that exist once on each node, and that all of its ranks see.

They are mapped files without a name, and not MPI's shared windows. Freeing a window is collective and leaves
its arrays dangling, and a window for which the node has no room ends in a bus error. These are freed with
their last array, and if they cannot be had, the caller falls back on a copy for each rank.
"""

import math
import mmap
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

FOLDER = "/dev/shm"  # Linux keeps its files in memory
_POPULATE_WRITE = 23  # Linux's advice to allocate pages at once, and to fail if it cannot


def capacity() -> int:
    """Return the bytes that such arrays may take on this node. Containers often allow very few."""
    try:
        return shutil.disk_usage(FOLDER).total
    except OSError:
        return 0


@contextmanager
def named(size: int) -> Iterator[str | None]:
    """Yield the path of an empty file of that size, or None if there can be none. Map it inside the block."""
    with ExitStack() as stack:
        path = None
        with suppress(OSError):
            file = stack.enter_context(tempfile.NamedTemporaryFile(prefix="triqs_nqs_", dir=FOLDER))
            file.truncate(size)
            path = file.name
        yield path


def mapped(path: str | None, part: int, parts: int) -> mmap.mmap | None:
    """Return the memory of a path from `named`, or None if it cannot be reached or there is no room.

    This reserves one of several equal `parts` of it. No rank may touch it before all parts are reserved.
    """
    if path is not None:
        with suppress(OSError), open(path, "r+b") as file:
            memory = mmap.mmap(file.fileno(), 0)
            pages = math.ceil(len(memory) / mmap.PAGESIZE)
            start, end = (mmap.PAGESIZE * (pages * k // parts) for k in (part, part + 1))
            if length := max(min(end, len(memory)) - start, 0):
                try:
                    memory.madvise(_POPULATE_WRITE, start, length)
                except OSError:  # there is no room, or Linux is older than 5.14
                    os.posix_fallocate(file.fileno(), start, length)
            return memory
    return None


def is_common(array: np.ndarray) -> bool:
    """Say whether an array was made directly on `mapped` memory."""
    return isinstance(array.base, mmap.mmap)
