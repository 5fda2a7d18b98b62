"""The state of a sampled training on disk. doc/files.md describes the format."""

import hashlib
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..support import archive

FORMAT = "triqs_nqs.Checkpoint"
FORMAT_VERSION = 1
_SECONDS_BETWEEN_SAVES = 30  # about as much work is lost if the process is killed


class Progress(NamedTuple):
    """All that the next step of minSR needs. The names of the fields are those in the file."""

    weights: np.ndarray  # all parameters, as one vector
    velocity: np.ndarray  # of SPRING
    fallback: np.ndarray  # the last weights whose samples looked sound
    running_norm: float  # the running mean of the velocity's norm; 0 before the first step
    running_scatter: float  # the same for the mean of |E_loc − E|, over the energy scale
    steps: int

    @classmethod
    def start(cls, weights: np.ndarray) -> "Progress":
        return cls(
            weights=weights,
            velocity=np.zeros_like(weights),
            fallback=weights,
            running_norm=0.0,
            running_scatter=0.0,
            steps=0,
        )


class Checkpoint:
    """One file in `folder`, or none if that is None.

    The file is named by a digest of `identity`, which describes what is trained, so that no other training
    resumes from it.
    """

    def __init__(self, folder: str | None, *identity: object) -> None:
        digest = hashlib.sha256(repr(identity).encode()).hexdigest()[:16]
        self.path = Path(folder, f"training_{digest}.h5") if folder else None
        self._last_save = time.monotonic()

    def load(self) -> Progress | None:
        """Return the saved progress, or None if there is none."""
        if self.path is None or not self.path.exists():
            return None
        record = archive.read(self.path)
        with archive.interpreting(record, FORMAT, FORMAT_VERSION):
            return Progress(*(record[name] for name in Progress._fields))

    def save(self, progress: Progress) -> None:
        if self.path is not None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            record = {"format": FORMAT, "format_version": FORMAT_VERSION, **progress._asdict()}
            archive.write(self.path, record)
        self._last_save = time.monotonic()

    def save_if_due(self, progress: Progress) -> None:
        if time.monotonic() - self._last_save > _SECONDS_BETWEEN_SAVES:
            self.save(progress)
