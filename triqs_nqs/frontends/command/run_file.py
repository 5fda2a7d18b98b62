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
    digest: str  # of the input
    result: Result
    history: dict[str, np.ndarray]  # this and `position` are only for a loop
    position: Position | None


def write(path: str, stored: Stored) -> None:
    """If that fails, the error says where the result went instead."""
    record = stored.result._record() | {"input_digest": stored.digest}
    if stored.position:
        loop = stored.position._asdict() | {"columns": list(stored.history)}
        record |= {"iterations": stored.history, "loop": loop}
    content = archive.encoded(record)
    try:
        write_atomically(path, content)
    except OSError as error:
        raise OSError(error.errno, f"{error.strerror}{_rescued(path, content)}", path) from None


def _rescued(path: str, content: bytes) -> str:
    try:
        spare = os.path.join(tempfile.mkdtemp(prefix="triqs-nqs-"), os.path.basename(path))
        write_atomically(spare, content)
    except OSError:
        return ""
    return f". The newest result is in {spare} instead; move it here to go on from it"


def read(path: str, digest: str) -> Stored:
    """Raises InputError, with the reason, unless the file is whole and belongs to the same input."""
    record = archive.read(path)
    with archive.interpreting(record, records.FORMAT, records.FORMAT_VERSION):
        if record.get("input_digest") != digest:
            raise InputError("It comes from another input.")
        if "loop" not in record:
            return Stored(digest, Result._from_record(record), {}, None)
        history = {name: record["iterations"][name] for name in record["loop"]["columns"]}
        position = Position(*(record["loop"][name] for name in Position._fields))
        return Stored(digest, Result._from_record(record), history, position)
