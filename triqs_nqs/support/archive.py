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

_CHECKSUMMED = 16  # numbers; the index that a checksum needs would dwarf a smaller array


def write(path: str | os.PathLike[str], record: dict[str, Any]) -> None:
    write_atomically(path, encoded(record))


def encoded(record: dict[str, Any]) -> bytes:
    """Built in memory, since HDF5 does not recover from a full disk."""
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        for name, value in record.items():
            _put(file, name, value)
    return content.getvalue()


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    with open(path, "rb") as stream:
        try:
            with h5py.File(stream, "r") as file:
                return {name: _get(file, name) for name in file}
        except (OSError, RuntimeError, LookupError, TypeError, ValueError, OverflowError) as error:
            raise InputError(
                f"{path} is not a readable HDF5 file; it may be truncated or damaged ({error})."
            ) from None


@contextmanager
def interpreting(record: dict[str, Any], name: str, newest: int) -> Iterator[None]:
    """Checks the format, and turns what a damaged record makes its reader raise into an InputError."""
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


def _put(parent: h5py.Group, name: str, value: Any) -> None:
    if isinstance(value, dict | list):
        group = parent.create_group(name)
        if isinstance(value, list):
            group.attrs["length"] = len(value)
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            _put(group, str(key), item)
    elif np.size(value) > _CHECKSUMMED:
        parent.create_dataset(name, data=value, fletcher32=True)
    else:
        parent[name] = value


def _get(parent: h5py.Group, name: str) -> Any:
    if not isinstance(parent.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"{name} is missing, or a link")
    node = parent[name]
    if isinstance(node, h5py.Dataset):
        if node.external or node.is_virtual:
            raise ValueError(f"{name} lies in another file")
        value = node[()]
        return value.decode() if isinstance(value, bytes) else value.item() if np.ndim(value) == 0 else value
    if "length" in node.attrs:
        return [_get(node, str(index)) for index in range(node.attrs["length"])]
    return {child: _get(node, child) for child in node}
