"""Running a compiled function on many rows, which JAX shards over the devices of this process."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec


def sharded(rows: Any) -> Any:
    """Arrays, split over the devices along their first axis."""
    devices = jax.local_devices()
    if len(devices) == 1:
        return rows
    return jax.device_put(rows, NamedSharding(Mesh(np.array(devices), "rows"), PartitionSpec("rows")))


def chunks(rows: Any, per_device: int) -> Iterator[Any]:
    """Sharded slices of one shape, so that a function is compiled once. Zeros fill up the last."""
    size = per_device * jax.local_device_count()

    def cut(array: np.ndarray, start: int) -> np.ndarray:
        part = array[start : start + size]
        if len(part) == size:
            return part
        return np.concatenate([part, np.zeros((size - len(part), *part.shape[1:]), part.dtype)])

    for start in range(0, max(_length(rows), 1), size):
        yield sharded(jax.tree.map(lambda array, start=start: cut(array, start), rows))


def on_rows(function: Callable[[Any, Any], Any], common: Any, rows: Any, per_device: int) -> Any:
    """function(common, rows) as NumPy arrays, for a function that treats each row by itself."""
    common = jax.device_put(common)
    parts = [function(common, chunk) for chunk in chunks(rows, per_device)]
    return jax.tree.map(lambda *own: np.concatenate([np.asarray(x) for x in own])[: _length(rows)], *parts)


def halves(configurations: np.ndarray) -> np.ndarray:
    """Configurations in words of 32 bits, which JAX has without a global switch."""
    return np.ascontiguousarray(configurations).view(np.uint32)


def _length(rows: Any) -> int:
    return len(jax.tree.leaves(rows)[0])
