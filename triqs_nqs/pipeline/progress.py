"""Showing how a long solve gets on: a bar on a terminal, and lines in a log."""

import sys
import time
from types import TracebackType

from tqdm import tqdm

from ..support.clock import logger

_LONG_SECONDS = 10  # a solve that is done sooner shows nothing


class Progress:
    """A context in which the stages announce themselves on standard error. It is silent unless `shown`."""

    def __init__(self, shown: bool) -> None:
        self._started = time.monotonic()
        on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._writes_lines = shown and not on_terminal
        self._bar = tqdm(
            total=1,
            bar_format="{percentage:3.0f}%|{bar:10}| [{elapsed}] {desc}",
            disable=not (shown and on_terminal),
            leave=False,
            mininterval=0,
            miniters=0,
        )

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        self._bar.close()

    def announce(self, text: str, done: float = 0.0, expected_seconds: float = 0.0) -> None:
        """Say what comes next. `done` is the part of all foreseen work that is finished."""
        logger.info("%s", text)
        self._bar.set_description_str(text, refresh=False)
        self._bar.update(done - self._bar.n)
        elapsed = time.monotonic() - self._started
        if self._writes_lines and elapsed + expected_seconds > _LONG_SECONDS:
            print(f"triqs_nqs [{elapsed:.0f} s] {text}", file=sys.stderr, flush=True)
