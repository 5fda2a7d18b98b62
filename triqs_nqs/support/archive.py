"""Nested dicts and lists of numbers, strings and arrays, as HDF5 files. Reading runs no code from them."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from .errors import InputError
from .files import write_atomically

# Arrays with more numbers than this get a checksum. The index that it needs would dwarf a smaller array.
_LARGEST_WITHOUT_CHECKSUM = 16


def write(path: str | os.PathLike[str], record: dict[str, Any]) -> None:
    """Write the record to an HDF5 file, either whole or not at all."""
    write_atomically(path, encoded(record))


def encoded(record: dict[str, Any]) -> bytes:
    """Return the bytes of an HDF5 file that holds the record.

    The file is built in memory, since HDF5 does not recover from a full disk.
    """
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        for name, value in record.items():
            _write_entry(file, name, value)
    return content.getvalue()


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the record in an HDF5 file. A damaged file raises InputError."""
    with open(path, "rb") as stream:
        try:
            with h5py.File(stream, "r") as file:
                return {name: _read_entry(file, name) for name in file}
        except (OSError, RuntimeError, LookupError, TypeError, ValueError, OverflowError) as error:
            raise InputError(
                f"{path} is not a readable HDF5 file; it may be truncated or damaged ({error})."
            ) from None


@contextmanager
def interpreting(record: dict[str, Any], name: str, newest: int) -> Iterator[None]:
    """Guard the code that turns a stored record back into objects.

    The record must have the format `name`, in a version up to `newest`. Whatever a missing or malformed part
    makes that code raise becomes an InputError.
    """
    if str(record.get("format")) != name:
        raise InputError(f"This is not a stored {name}: its format is {record.get('format')!r}.")
    try:
        if record["format_version"] > newest:
            raise InputError(
                f"This {name} has format version {record['format_version']}, and this version of triqs_nqs "
                f"reads up to {newest}. Upgrade triqs_nqs."
            )
        yield
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"The stored {name} is damaged: a part is missing or malformed ({error}).") from None


def _write_entry(parent: h5py.Group, name: str, value: Any) -> None:
    """Store a dict as a group, a list as a group with the keys 0, 1, …, and all else as a dataset."""
    if isinstance(value, dict):
        group = parent.create_group(name)
        for key, item in value.items():
            _write_entry(group, str(key), item)
    elif isinstance(value, list):
        group = parent.create_group(name)
        group.attrs["length"] = len(value)
        for index, item in enumerate(value):
            _write_entry(group, str(index), item)
    elif np.size(value) > _LARGEST_WITHOUT_CHECKSUM:
        parent.create_dataset(name, data=value, fletcher32=True)
    else:
        parent[name] = value


def _read_entry(parent: h5py.Group, name: str) -> Any:
    """Read back what `_write_entry` stored. Links and data in other files are refused."""
    if not isinstance(parent.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"{name} is missing, or a link")
    node = parent[name]
    if isinstance(node, h5py.Dataset):
        if node.external or node.is_virtual:
            raise ValueError(f"{name} lies in another file")
        value = node[()]
        if isinstance(value, bytes):
            return value.decode()
        return value.item() if np.ndim(value) == 0 else value
    if "length" in node.attrs:
        return [_read_entry(node, str(index)) for index in range(node.attrs["length"])]
    return {child: _read_entry(node, child) for child in node}
