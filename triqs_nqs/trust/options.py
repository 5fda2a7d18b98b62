"""The accuracy that is asked for."""

from dataclasses import dataclass

from ..support.errors import InputError
from ..support.options import option


@dataclass(frozen=True, kw_only=True)
class AccuracyOptions:
    accuracy: float | None = option(None)  # the relative error of Σ − Σ_H; None is that of the preset
    resolution: float | None = option(
        None
    )  # the lowest |z| at which it must hold; None is chosen by the solve

    def __post_init__(self) -> None:
        if self.accuracy is not None and self.accuracy >= 1:
            raise InputError(f"accuracy is a relative error, such as 0.02 for 2%, and not {self.accuracy:g}.")


@dataclass(frozen=True, kw_only=True)
class Target:
    """What a result must reach to call itself converged."""

    accuracy: float
    resolution: float | None
    is_explicit: bool  # whether the user has named the accuracy, and not just a preset
    # Without a named accuracy, what the user has fixed is not held against the preset's.
    excused: frozenset[str]  # the names of such sources of error
