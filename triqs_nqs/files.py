"""Writing files so that nothing is lost: whole or not at all, and not over an earlier result."""

import glob
import itertools
import os
from collections.abc import Sequence
from pathlib import Path


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Under a temporary name first, so that a kill, a crash or a full disk leaves the old file whole."""
    final = Path(path)
    partial = final.with_name(f".{final.name}.{os.getpid()}.partial")
    try:
        with open(partial, "wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(final)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(final)) from None
    finally:
        partial.unlink(missing_ok=True)


def remove_partial_files(path: Path) -> None:
    """Those that a process left when it was killed while writing `path`."""
    for partial in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
        partial.unlink(missing_ok=True)


def set_aside(stem: str, suffixes: Sequence[str]) -> str | None:
    """Rename the files STEM* to STEM.1*, or STEM.2*, …, and return the stem that they got."""

    def present(name: str) -> list[str]:
        return [suffix for suffix in suffixes if os.path.isfile(name + suffix)]

    if not present(stem):
        return None
    backup = next(name for count in itertools.count(1) if not present(name := f"{stem}.{count}"))
    for suffix in present(stem):
        os.rename(stem + suffix, backup + suffix)
    return backup
