"""What the sampled stages need of a state."""

from typing import NamedTuple, Protocol

import numpy as np


class Constraints(NamedTuple):
    """Each row asks that, of the modes `touched`, just those in `filled` are filled. Both are bit masks."""

    touched: np.ndarray
    filled: np.ndarray

    @classmethod
    def none(cls, words: int) -> "Constraints":
        """Return a single row that every configuration of that many words meets."""
        return cls(np.zeros((1, words), np.uint64), np.zeros((1, words), np.uint64))

    def met_by(self, configurations: np.ndarray, row: int) -> np.ndarray:
        """Say for each configuration whether it meets the constraint in this row."""
        return np.asarray(np.all((configurations & self.touched[row]) == self.filled[row], axis=1))


class Draws(NamedTuple):
    """Independent samples, with repeats as counts.

    The owner of a sample is the constraint that it was drawn for. Over the N samples of one owner,
    Σ counts × weights × f / N is an unbiased estimate of Σ |ψ|² f over the configurations that meet it.
    """

    configurations: np.ndarray
    counts: np.ndarray
    weights: np.ndarray
    owners: np.ndarray  # the row of the constraint

    @classmethod
    def joined(cls, parts: "list[Draws]") -> "Draws":
        """Concatenate several sets of samples, field by field."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Wavefunction(Protocol):
    """A state that can be evaluated and sampled: a network, or a `Table`."""

    def amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        """Return ψ on configurations of its sector, up to a constant factor."""

    def draw(self, count: int, constraints: Constraints, rng: np.random.Generator) -> Draws:
        """Draw `count` samples for each constraint."""


def unique(configurations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct configurations, and the index of each input among them.

    Unlike `fock.configurations.distinct` this needs no compiled kernel, and its order is that of a hash.
    """
    hashes = np.zeros(len(configurations), np.uint64)
    for word in configurations.T:
        hashes = (hashes ^ (hashes >> np.uint64(29)) ^ word) * np.uint64(0x9E3779B97F4A7C15)
    order = np.argsort(hashes)
    ordered = configurations[order]

    is_first = np.zeros(len(ordered), bool)  # of a run of equal configurations
    is_first[:1] = True
    for word in ordered.T:
        is_first[1:] |= word[1:] != word[:-1]
    indices = np.empty(len(ordered), np.intp)
    indices[order] = np.cumsum(is_first) - 1
    return ordered[is_first], indices
