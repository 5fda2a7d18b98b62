"""Nested dicts and lists of numbers, strings and arrays, as HDF5 files. Reading runs no code from them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary name that becomes `path` on success, so that a failure leaves the old file whole."""
    final = Path(path)
    partial = final.with_name(f".{final.name}.{os.getpid()}.partial")
    try:
        yield partial
        partial.replace(final)
    finally:
        partial.unlink(missing_ok=True)


def write(path: str | os.PathLike[str], record: dict[str, Any]) -> None:
    with replacing(path) as partial, h5py.File(partial, "w") as file:
        for name, value in record.items():
            _put(file, name, value)


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    Path(path).stat()  # a missing file is a FileNotFoundError, as everywhere else
    try:
        with h5py.File(path, "r") as file:
            return {name: _get(node) for name, node in file.items()}
    except OSError as error:
        raise InputError(f"{path} is not a readable HDF5 file; it may be truncated ({error}).") from None


def check_format(record: dict[str, Any], name: str, newest: int) -> None:
    if record.get("format") != name:
        raise InputError(f"This is not a stored {name}: its format is {record.get('format')!r}.")
    if record["format_version"] > newest:
        raise InputError(
            f"This {name} has format version {record['format_version']}, and this version of triqs_nqs "
            f"reads up to {newest}. Upgrade triqs_nqs."
        )


def _put(parent: h5py.Group, name: str, value: Any) -> None:
    if isinstance(value, dict | list):
        group = parent.create_group(name)
        if isinstance(value, list):
            group.attrs["length"] = len(value)
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            _put(group, str(key), item)
    else:
        parent[name] = value


def _get(node: h5py.Group | h5py.Dataset) -> Any:
    if isinstance(node, h5py.Dataset):
        value = node[()]
        return value.decode() if isinstance(value, bytes) else value.item() if np.ndim(value) == 0 else value
    if "length" in node.attrs:
        return [_get(node[str(index)]) for index in range(node.attrs["length"])]
    return {name: _get(child) for name, child in node.items()}
