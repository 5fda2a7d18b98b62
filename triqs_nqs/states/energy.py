"""The energy of a state, with its variance and its error bar."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Energy(NamedTuple):
    """The mean <H> and the variance <H²> − <H>², which vanishes for an eigenstate."""

    mean: float
    variance: float
    error: float | None = None  # one standard deviation of the mean, if that is from plain samples

    @classmethod
    def of_samples(cls, local_energies: np.ndarray, counts: np.ndarray) -> "Energy":
        """Estimate the energy from E_loc(s) = <s|H|ψ> / <s|ψ> on N samples of |ψ|², with repeats as `counts`.

        The variance is the mean of |E_loc − E|², and the error is √(var(Re E_loc) / (N − 1)).
        """
        mean = np.average(local_energies.real, weights=counts)
        variance = np.average(np.abs(local_energies - mean) ** 2, weights=counts)
        real_variance = np.average((local_energies.real - mean) ** 2, weights=counts)
        error = np.sqrt(real_variance / max(counts.sum() - 1, 1))
        return cls(float(mean), float(variance), float(error))

    @classmethod
    def mean_of(cls, parts: Sequence["Energy"], weights: Sequence[float] | None = None) -> "Energy":
        """Combine independent estimates to Σ w_i E_i, with the largest of their variances.

        The weights sum to 1, and are equal by default. The error is √Σ (w_i σ_i)², if every part has one.
        """
        shares = np.full(len(parts), 1 / len(parts)) if weights is None else np.array(weights)
        mean = float(shares @ [part.mean for part in parts])
        variance = max(part.variance for part in parts)
        errors = [part.error for part in parts if part.error is not None]
        error = float(np.linalg.norm(shares * errors)) if len(errors) == len(parts) else None
        return cls(mean, variance, error)
