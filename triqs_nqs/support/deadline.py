"""The time at which running work is given up. Long loops look at it, however deep they are nested."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_end: ContextVar[float] = ContextVar("end", default=math.inf)


class OutOfTime(Exception):
    """The deadline has passed. Whoever set it catches this, and falls back on what was finished before."""


@contextmanager
def deadline(seconds: float) -> Iterator[None]:
    """Make `check_deadline` raise inside the block once that many seconds have passed."""
    token = _end.set(time.monotonic() + seconds)
    try:
        yield
    finally:
        _end.reset(token)


def seconds_to_deadline() -> float:
    """Return the time that is left. Unlike a reading of the clock, it means the same on every node."""
    return _end.get() - time.monotonic()


def check_deadline() -> None:
    """Raise OutOfTime if the deadline has passed."""
    if seconds_to_deadline() < 0:
        raise OutOfTime
