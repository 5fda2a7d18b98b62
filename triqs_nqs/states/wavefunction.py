"""What the sampled stages need of a state."""

from typing import NamedTuple, Protocol

import numpy as np


class Constraints(NamedTuple):
    """Each row asks that, of the modes `touched`, just those in `filled` are filled. Both are bit masks."""

    touched: np.ndarray
    filled: np.ndarray

    @classmethod
    def none(cls, words: int) -> "Constraints":
        return cls(np.zeros((1, words), np.uint64), np.zeros((1, words), np.uint64))

    def met_by(self, configurations: np.ndarray, row: int) -> np.ndarray:
        return np.asarray(np.all(configurations & self.touched[row] == self.filled[row], axis=1))


class Draws(NamedTuple):
    """Independent samples, with repeats as counts.

    Among those of one owner, Σ counts × weights × f over the number of samples is an unbiased estimate of
    Σ |ψ|² f over the configurations that meet its constraint.
    """

    configurations: np.ndarray
    counts: np.ndarray
    weights: np.ndarray
    owners: np.ndarray  # the row of the constraint

    @classmethod
    def joined(cls, parts: "list[Draws]") -> "Draws":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Wavefunction(Protocol):
    def amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        """ψ on configurations of its sector, up to a constant factor."""

    def draw(self, count: int, constraints: Constraints, rng: np.random.Generator) -> Draws:
        """`count` samples for each constraint."""


def unique(configurations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct configurations, and the place of each input among them, by sorting."""
    keys = np.zeros(len(configurations), np.uint64)
    for word in configurations.T:
        keys = (keys ^ (keys >> np.uint64(29)) ^ word) * np.uint64(0x9E3779B97F4A7C15)
    order = np.argsort(keys)
    ordered, new = configurations[order], np.zeros(len(keys), bool)
    new[:1] = True
    for word in ordered.T:
        new[1:] |= word[1:] != word[:-1]
    places = np.empty(len(keys), np.intp)
    places[order] = np.cumsum(new) - 1
    return ordered[new], places
