"""The time that a solve may take, and the time that its stages took."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from .deadline import OutOfTime, deadline, seconds_to_deadline

logger = logging.getLogger("triqs_nqs")


class Clock:
    """A deadline, and a record of the seconds that each stage took.

    Iterative stages ask `expired` and stop early, and work that can be done without is `enforced`. Both set
    `cut_short`. Without a limit, no result depends on the clock.
    """

    def __init__(self, seconds: float | None = None) -> None:
        self._deadline = math.inf if seconds is None else time.monotonic() + seconds
        self._parent: Clock | None = None
        self.cut_short = False
        self.stage_seconds: dict[str, float] = defaultdict(float)

    def share(self, fraction: float, reserve: float = 0.0) -> "Clock":
        """Return a clock for a part of the work, with that fraction of the time left beyond a `reserve`."""
        part = Clock(fraction * (self._deadline - reserve - time.monotonic()))
        part._parent = self
        part.stage_seconds = self.stage_seconds
        return part

    def copy(self) -> "Clock":
        """Return a clock without a deadline that has this one's record, for work that may be given up."""
        copied = Clock()
        copied.cut_short = self.cut_short
        copied.stage_seconds.update(self.stage_seconds)
        return copied

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def expired(self, within: float = 0.0) -> bool:
        """Return whether the time is up, or will be `within` that many seconds.

        If so, mark this clock and those it is a share of as cut short.
        """
        if time.monotonic() + within < self._deadline:
            return False
        clock: Clock | None = self
        while clock:
            clock.cut_short = True
            clock = clock._parent
        return True

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Leave the block at its first `check_deadline` after the time is up, and go on behind it."""
        try:
            with deadline(min(self._deadline - time.monotonic(), seconds_to_deadline())):
                yield
        except OutOfTime:
            if not self.expired():  # so it was the deadline of a caller
                raise

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Log the name of a stage, and add the time of the block to `stage_seconds`."""
        logger.info("%s", name)
        start = time.monotonic()
        try:
            yield
        finally:
            self.stage_seconds[name] += time.monotonic() - start
