"""Sharing independent pieces of work among the cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def thread_map(function: Callable[[Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
    """For work that is spent in compiled code, outside Python's lock. The results keep their order."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with ThreadPoolExecutor(cores) as pool:
        return list(pool.map(function, tasks))
