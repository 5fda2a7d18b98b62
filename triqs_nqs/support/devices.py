"""Running a compiled function on many rows, which JAX shards over the devices of this process."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .deadline import check_deadline


def sharded(rows: Any) -> Any:
    """Return the arrays in `rows`, split over the devices along their first axis."""
    devices = jax.local_devices()
    if len(devices) == 1:
        return rows
    return jax.device_put(rows, NamedSharding(Mesh(np.array(devices), "rows"), PartitionSpec("rows")))


def chunks(rows: Any, per_device: int) -> Iterator[Any]:
    """Yield the arrays in `rows` in sharded slices, with `per_device` rows on each device.

    The last slice is padded with zeros. So all have one shape, and a function of them is compiled only once.
    """
    size = per_device * jax.local_device_count()

    def padded_slice(array: np.ndarray, start: int) -> np.ndarray:
        part = array[start : start + size]
        if len(part) == size:
            return part
        return np.concatenate([part, np.zeros((size - len(part), *part.shape[1:]), part.dtype)])

    for start in range(0, max(_row_count(rows), 1), size):
        check_deadline()
        yield sharded(jax.tree.map(lambda array, start=start: padded_slice(array, start), rows))


def map_rows(function: Callable[[Any, Any], Any], common: Any, rows: Any, per_device: int) -> Any:
    """Return function(common, rows) as NumPy arrays, computed chunk by chunk.

    The function must treat each row by itself. `common` is what all rows share, such as a network's weights.
    """

    def joined(*pieces: Any) -> np.ndarray:
        padded = np.concatenate([np.asarray(piece) for piece in pieces])
        return padded[: _row_count(rows)]

    common = jax.device_put(common)
    outputs = [function(common, chunk) for chunk in chunks(rows, per_device)]
    return jax.tree.map(joined, *outputs)


def as_32_bit_words(configurations: np.ndarray) -> np.ndarray:
    """Return the configurations as 32-bit words, since JAX has 64-bit words only with a global switch."""
    return np.ascontiguousarray(configurations).view(np.uint32)


def _row_count(rows: Any) -> int:
    return len(jax.tree.leaves(rows)[0])
