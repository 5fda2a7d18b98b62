"""The state of a sampled training on disk. doc/files.md describes the format."""

import hashlib
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..support import archive

FORMAT = "triqs_nqs.Checkpoint"
FORMAT_VERSION = 1
_SECONDS = 30  # between two saves


class Progress(NamedTuple):
    weights: np.ndarray  # all parameters
    velocity: np.ndarray
    fallback: np.ndarray  # the last weights whose samples looked sound
    running_norm: float  # of the velocity
    running_scatter: float  # of the local energies
    steps: int

    @classmethod
    def start(cls, weights: np.ndarray) -> "Progress":
        return cls(weights, 0 * weights, weights, 0.0, 0.0, 0)


class Checkpoint:
    """One file in `folder`, named after what is trained, so that no other training resumes from it."""

    def __init__(self, folder: str | None, *identity: object) -> None:
        digest = hashlib.sha256(repr(identity).encode()).hexdigest()[:16]
        self.path = Path(folder, f"training_{digest}.h5") if folder else None
        self._saved = time.monotonic()

    def load(self) -> Progress | None:
        if self.path is None or not self.path.exists():
            return None
        record = archive.read(self.path)
        with archive.interpreting(record, FORMAT, FORMAT_VERSION):
            return Progress(*(record[name] for name in Progress._fields))

    def save(self, progress: Progress) -> None:
        if self.path is not None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            archive.write(
                self.path, {"format": FORMAT, "format_version": FORMAT_VERSION, **progress._asdict()}
            )
        self._saved = time.monotonic()

    def save_if_due(self, progress: Progress) -> None:
        if time.monotonic() - self._saved > _SECONDS:
            self.save(progress)
