"""The sizes of the stages at finite temperature: the bath, its configurations, and the number of states.

The bath is the smallest that the last Σ shows to be good enough. From stage to stage more of its
configurations are kept, and more states are sampled if the error bars ask for it.
"""

import math
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..bath.model import Model
from ..spectra.self_energy import SelfEnergy
from ..support import limits
from ..support.team import cores_of_task
from ..thermal.baths import Baths
from ..thermal.space import DENSE_MODES
from ..thermal.states import Sampling
from ..trust.thermal import Points, ThermalStage, bath_error
from .memory import allowed_bytes
from .presets import ACCURACIES
from .request import Request
from .result import Result

Record = dict[str, Any]  # a stage's entry in the diagnostics

# Levels for each orbital and shifts, by rising cost. With an even number of levels none lies near zero, and
# Σ is worse than with one fewer.
_BATHS = ((3, 2), (5, 2), (5, 3), (7, 3), (7, 4), (9, 4), (11, 4), (13, 4), (15, 4))
# Further levels, for one orbital and for several. Without them a Hubbard band has two or three, which show as
# false peaks, and a DMFT loop amplifies those.
_BAND_LEVELS = (12, 8)
# The entropy by which they may raise the bath's. Each unit triples the configurations that are needed, so a
# hot bath gets fewer. Its thermal pairs then smooth the bands instead.
_BAND_ENTROPY = 1.0
_USUAL_LEVELS = 5  # for each orbital, in the bath whose entropy that is; most solves end with these
_SHARE_OF_BATH = 0.8  # of the accuracy, which leaves 0.6 to the other errors in quadrature
_SHARE_OF_SAMPLING = 0.4
# More levels need far more configurations if there are several orbitals. So their bath stays while its error
# is below this share of that from the size.
_BATH_OVER_SIZE = 0.5

_RELUCTANCE = 2  # a warm start returns to less only with this margin, lest a DMFT loop jump back and forth
_SLACK = 1.3  # likewise, on the entropy of the levels for the bands

_FIRST_SIZE = 900  # configurations of the bath
GROWTH = 3.0  # of these, from stage to stage
SMALLEST_GROWTH = 1.5  # where a limit leaves no room for more; less would say little of the error
# Unless `accuracy` is set.
_LARGEST_SECTOR = {"fast": 2e4, "paper": 2e4, "sampled": 2e4, "default": 1.5e5, "accurate": 1e6}
_FASTEST_POWER = 1.0  # of the size, with which the error has been seen to fall
_TIME_POWER = 1.2  # a stage's time goes as this power of its size, since more states come with it
_TIME_MARGIN = 1.3  # on the expected time, since a stage that runs out of it is lost
_RESERVED_SHARE = 0.05  # of `max_time`, for assembling the result
# For each configuration of the largest sector and each core: H of two sectors, the states, and the windows.
_BYTES_PER_CONFIGURATION = 3500
_OUT_OF_REACH = 3  # times a limit: an extrapolated need is too rough to be reported below that

# These three are over the accuracy.
_FIRST_HEAVY = 0.25  # the share of the weight from which a state is summed
_NEGLIGIBLE = 0.04  # the share that is left out
_NEGLIGIBLE_IF_DENSE = 1e-4  # where states cost little
_MOST_SAMPLING_GROWTH = 4
_LEAST_HEAVY = 5e-5  # so that a stage has no more than some 20 000 states


class Size(NamedTuple):
    """A stage's size. The record of the stage has the same names."""

    levels_per_orbital: int
    z_shifts: int
    bath_configurations: int
    heavy_weight: float
    band_levels: int


@dataclass(frozen=True, eq=False)
class Plan:
    request: Request
    accuracy: float
    points: Points
    baths: Baths

    @classmethod
    def of(cls, request: Request) -> "Plan":
        assert request.beta is not None
        impurity, asked = request.impurity, request.options.accuracy
        return cls(
            request,
            asked.accuracy or ACCURACIES[request.provenance["preset"]],
            Points.of(request.beta, impurity.scale, asked.resolution),
            Baths(impurity, request.beta),
        )

    @property
    def given_size(self) -> int | None:
        """The configurations of the bath in the last stage, if the user has set them."""
        return self.request.options.states.configurations if "configurations" in self.request.given else None

    def models(self, size: Size) -> list[Model]:
        return self.baths.models(size.levels_per_orbital, size.band_levels, size.z_shifts)

    def sampling(self, size: Size, is_dense: bool) -> Sampling:
        return Sampling(
            heavy=size.heavy_weight,
            negligible=self.accuracy * (_NEGLIGIBLE_IF_DENSE if is_dense else _NEGLIGIBLE),
            # A spread δ of a state's energy adds δ² to the (πT)² of the scattering rate.
            narrowest=math.pi * math.sqrt(self.accuracy / 2),
            seed=(self.request.seed, size.bath_configurations),
        )

    def seconds_left(self) -> float:
        max_time = self.request.max_time or math.inf
        return self.request.started + (1 - _RESERVED_SHARE) * max_time - time.monotonic()

    def dense_size(self) -> Size:
        """Return the largest size at which every sector is diagonalised. It needs no earlier Σ."""
        orbitals = len(self.request.impurity.levels)
        room = max(DENSE_MODES - orbitals, 0)
        levels = room // orbitals
        levels = room if self.baths.levels <= room else max(levels - 1 + levels % 2, 0)
        return Size(levels, 1, 2**room, _FIRST_HEAVY * self.accuracy, 0)

    def first_size(self, sigma: SelfEnergy, start: Result | None, resumes: bool) -> Size:
        """Return the smallest size or, after a thermal `start`, that of its last stage but one."""
        size = Size(*_BATHS[0], _FIRST_SIZE, _FIRST_HEAVY * self.accuracy, self._band_levels(_BAND_ENTROPY))
        if start is not None and start._has_thermal_states:
            size = self._warm_size(size, sigma, start, resumes)
        if self.given_size:
            most = max(round(self.given_size / GROWTH), 1)
            size = size._replace(bath_configurations=min(size.bath_configurations, most))
        return self._with_bath(size, sigma, self._allowed_for_bath(math.inf))

    def size_after(self, stage: ThermalStage, size: Size, record: Record) -> Size | str:
        """Return the size of the next stage, or the reason why there is none."""
        of_bath, of_size = (stage.shortfall(self.accuracy, [name]) for name in ("bath", "size"))
        of_chi = stage.shortfall_of_susceptibilities(self.accuracy)
        if self.given_size and not stage.is_summed_exactly:
            if size.bath_configurations >= self.given_size:
                return "sizes"
        elif max(stage.shortfall(self.accuracy), of_chi) <= 1:
            return "accuracy"
        allowed = self._allowed_for_bath(of_size)
        following = self._with_bath(size, stage.sigma, allowed)
        rest = max(stage.shortfall(self.accuracy, ["size", "sampling"]), of_chi - of_bath)
        if following == size and of_bath > allowed and rest < _BATH_OVER_SIZE * of_bath:
            return "bath"
        if following != size and stage.is_summed_exactly:  # its size says nothing of the next bath's
            return following

        noise = stage.shortfall(self.accuracy, ["sampling"]) / _SHARE_OF_SAMPLING
        more_states = float(np.clip(noise**2, 1, _MOST_SAMPLING_GROWTH))
        effort = more_states * following.z_shifts / size.z_shifts
        room = (self.given_size or math.inf) / size.bath_configurations
        for growth in np.minimum(np.linspace(GROWTH, SMALLEST_GROWTH, 4), room):
            if not (limit := self._limit(record, growth, effort)):
                return following._replace(
                    bath_configurations=round(growth * size.bath_configurations),
                    heavy_weight=max(size.heavy_weight / more_states, _LEAST_HEAVY),
                )
        return limit

    def out_of_reach(self, stage: ThermalStage, record: Record) -> str | None:
        """Return a warning if two stages show that the limits will end the solve far too early."""
        growth = stage.shortfall(self.accuracy, ["size"]) ** (1 / _FASTEST_POWER)
        seconds, needed = cost(record, growth)
        over_limits = max(seconds / (self.request.max_time or math.inf), needed / self._allowed_bytes)
        if stage.earlier is None or growth <= 1 or over_limits < _OUT_OF_REACH:
            return None
        return (
            f"At beta = {stage.beta:g}, an accuracy of {100 * self.accuracy:.2g}% is out of reach within "
            f"`max_time` and the memory: it would take at least {seconds:.0f} s and {needed / 1e9:.1f} GB."
        )

    def progress(self, stage: ThermalStage) -> float:
        """Return the part of all foreseen work that is done."""
        return float(max(stage.shortfall(self.accuracy), 1) ** (-_TIME_POWER / _FASTEST_POWER))

    @property
    def _has_several_orbitals(self) -> bool:
        return len(self.request.impurity.levels) > 2

    @property
    def _allowed_bytes(self) -> float:
        return allowed_bytes(self.request.options)

    def _warm_size(self, smallest: Size, sigma: SelfEnergy, start: Result, resumes: bool) -> Size:
        """Return the size from which one more stage should reach that at which `start` has ended."""
        last = start.diagnostics["stages"][-1]
        growth = 1.0 if resumes else 1 / GROWTH
        was_too_large = _RELUCTANCE * GROWTH**_FASTEST_POWER * last["size_error"] < self.accuracy
        if was_too_large:
            growth /= GROWTH
        # This stage and the next must both fit, which is counted as twice the effort of the next.
        while growth * last["bath_configurations"] > _FIRST_SIZE and self._limit(
            last, GROWTH * growth, effort=2
        ):
            growth /= GROWTH
        good_enough = self._with_bath(smallest, sigma, _SHARE_OF_BATH / _RELUCTANCE)
        levels, shifts = min(good_enough[:2], (last["levels_per_orbital"], last["z_shifts"]))
        most_band_levels = self._band_levels(_SLACK * _BAND_ENTROPY)
        return Size(
            levels_per_orbital=levels,
            z_shifts=shifts,
            bath_configurations=max(round(growth * last["bath_configurations"]), _FIRST_SIZE),
            heavy_weight=last["heavy_weight"] * self.accuracy / start.diagnostics["accuracy"],
            band_levels=int(np.clip(last["band_levels"], smallest.band_levels, most_band_levels)),
        )

    def _band_levels(self, entropy: float) -> int:
        """Return the most levels for the bands that add no more than this entropy to the usual bath."""
        without = self.baths.entropy(_USUAL_LEVELS, 0)
        counts = range(_BAND_LEVELS[self._has_several_orbitals], 0, -2)
        return next(
            (count for count in counts if self.baths.entropy(_USUAL_LEVELS, count) <= without + entropy), 0
        )

    def _limit(self, record: Record, growth: float, effort: float) -> str:
        """Name the limit that forbids a stage `growth` times as large with `effort` times the states."""
        seconds, needed = cost(record, growth)
        is_free = self.given_size or self.request.options.accuracy.accuracy
        largest = math.inf if is_free else _LARGEST_SECTOR[self.request.provenance["preset"]]
        if growth * record["configurations"] > largest:
            return "preset"
        if needed > self._allowed_bytes:
            return "max_memory"
        return "max_time" if _TIME_MARGIN * effort * seconds > self.seconds_left() else ""

    def _allowed_for_bath(self, shortfall_of_size: float) -> float:
        return max(_SHARE_OF_BATH, _BATH_OVER_SIZE * shortfall_of_size if self._has_several_orbitals else 0)

    def _with_bath(self, size: Size, sigma: SelfEnergy, allowed: float) -> Size:
        """Return the size with the cheapest bath, from its own on, whose error over the aim is `allowed`."""
        request = self.request
        least = min(max(size[:2], (self.dense_size().levels_per_orbital, 0)), _BATHS[-1])
        for levels, shifts in _BATHS:
            shifts = request.options.bath.z_shifts if "z_shifts" in request.given else shifts
            if (levels, shifts) < least and levels < _BATHS[-1][0]:
                continue
            size = size._replace(levels_per_orbital=levels, z_shifts=shifts)
            error = bath_error(request.impurity, self.models(size), sigma, self.points)
            if self.points.shortfall(error, self.accuracy) <= allowed:
                break
        return size


def cost(record: Record, growth: float) -> tuple[float, float]:
    """Return the seconds and the bytes of a stage that is `growth` times as large as this one."""
    needed = _BYTES_PER_CONFIGURATION * cores_of_task() * growth * record["configurations"]
    return record["seconds"] * growth**_TIME_POWER, limits.RESIDENT_BYTES + needed
