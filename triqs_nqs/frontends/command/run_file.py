"""The command's HDF5 file: the last result, the loop's history, and where the loop goes on from."""

import os
import tempfile
from typing import NamedTuple

import numpy as np

from ...dmft.loop import Position
from ...pipeline import records
from ...pipeline.result import Result
from ...support import archive
from ...support.errors import InputError
from ...support.files import write_atomically


class Stored(NamedTuple):
    """What the file holds."""

    digest: str  # of the input
    result: Result
    history: dict[str, np.ndarray]  # this and `position` are only for a loop
    position: Position | None


def write(path: str, stored: Stored) -> None:
    """Write the file. If that fails, try a temporary folder, and say in the OSError where the result went."""
    record = stored.result._record() | {"input_digest": stored.digest}
    if stored.position:
        loop = stored.position._asdict() | {"columns": list(stored.history)}
        record |= {"iterations": stored.history, "loop": loop}
    content = archive.encoded(record)
    try:
        write_atomically(path, content)
    except OSError as error:
        raise OSError(error.errno, f"{error.strerror}{_write_elsewhere(path, content)}", path) from None


def _write_elsewhere(path: str, content: bytes) -> str:
    """Write the file to a temporary folder. Return a sentence that says where, or "" if that fails too."""
    try:
        spare = os.path.join(tempfile.mkdtemp(prefix="triqs-nqs-"), os.path.basename(path))
        write_atomically(spare, content)
    except OSError:
        return ""
    return f". The newest result is in {spare} instead; move it here to go on from it"


def read(path: str, digest: str) -> Stored:
    """Read the file. Raise InputError, with the reason, unless it is whole and its input has this digest."""
    record = archive.read(path)
    with archive.interpreting(record, records.FORMAT, records.FORMAT_VERSION):
        if record.get("input_digest") != digest:
            raise InputError("It comes from another input.")
        if "loop" not in record:
            return Stored(digest, Result._from_record(record), {}, None)
        history = {name: record["iterations"][name] for name in record["loop"]["columns"]}
        position = Position(*(record["loop"][name] for name in Position._fields))
        return Stored(digest, Result._from_record(record), history, position)
