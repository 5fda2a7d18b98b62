"""The energy of a state, with its variance and its error bar."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Energy(NamedTuple):
    mean: float
    variance: float
    error: float | None = None  # one standard deviation of the mean, if that is from plain samples

    @classmethod
    def of_samples(cls, local_energies: np.ndarray, counts: np.ndarray) -> "Energy":
        mean = np.average(local_energies.real, weights=counts)
        variance = np.average(np.abs(local_energies - mean) ** 2, weights=counts)
        scatter = np.average((local_energies.real - mean) ** 2, weights=counts)
        return cls(float(mean), float(variance), float(np.sqrt(scatter / max(counts.sum() - 1, 1))))

    @classmethod
    def mean_of(cls, parts: Sequence["Energy"], weights: Sequence[float] | None = None) -> "Energy":
        """Of independent estimates, with the largest of their variances."""
        shares = np.full(len(parts), 1 / len(parts)) if weights is None else np.array(weights)
        errors = [part.error for part in parts if part.error is not None]
        error = float(np.linalg.norm(shares * errors)) if len(errors) == len(parts) else None
        return cls(float(shares @ [part.mean for part in parts]), max(part.variance for part in parts), error)
