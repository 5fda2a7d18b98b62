"""The sizes of the stages of a solve. Level 0 has those of the options, and each level three times more."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..impurity.impurity import Impurity
from ..scol.options import ScolOptions
from ..trust.options import Target
from .options import Options
from .presets import ACCURACIES, EXCITED_FOR_ONE_ORBITAL
from .request import Request
from .sharpness import aimed_width, for_sharp_spectra

# Of the configurations, from one level to the next. The error falls about as 1/√size, so it then falls
# clearly, while all earlier stages together cost only half as much as the last.
GROWTH = 3.0
_STEP_GROWTH = 1.35  # of the Lanczos steps: a larger space has more poles that are worth resolving
_DEPTH_GROWTH = 7 / 6  # of the commutators, the slowest, since the number of strings grows as their cube
# The method for the ground state works at the highest level with at most this many configurations, and
# selected CI goes on from there. More than six spin-orbitals get more, by the square of their number.
_METHOD_SIZE = 25_000
_ONE_ORBITAL_LEVELS = 2  # by which one orbital may exceed its preset, which is cheap
# Over the energy scale: one orbital can afford to select for a low Kondo scale.
_LOWEST_FOR_ONE_ORBITAL = 2e-4
_HIGHEST_LEVEL = 8  # ends a solve whose sets no longer grow; memory ends any other long before
# Lanczos spends most of its steps on bath levels that lie far away, and then needs this many times more.
_LANCZOS_FACTOR_FOR_FAR_LEVELS = 5

# The stopgap should cost less than the search for the sector. With these strings and steps, Σ(iω) is still
# within some percent at the scale of the bands.
_STOPGAP_SCOL = ScolOptions(depth=3, configurations=50, lanczos_steps=20)

_SIZES = {"configurations", "excited_configurations", "scol_configurations", "scol_depth", "lanczos_steps"}
_STRING_OPTIONS = {
    "excited_configurations",
    "scol_configurations",
    "scol_depth",
    "scol_string_length",
    "scol_segments",
}
_BATH_OPTIONS = {"wilson_lambda", "z_shifts", "lowest_energy", "band_intervals", "bath_levels"}


@dataclass(frozen=True, kw_only=True)
class Ladder:
    """The levels that a solve may pass through, and what it aims at."""

    options: Options  # of level 0
    given: frozenset[str]  # the keywords that the user has set
    target: Target
    first: int
    method: int  # the level at which `ground_state` works
    last: int
    is_fixed: bool  # whether it ends at level 0, whatever the error
    has_far_levels: bool
    has_pairs: bool  # whether susceptibilities are asked for

    @classmethod
    def of(cls, request: Request) -> "Ladder":
        options = request.options
        spin_orbitals = len(request.impurity.levels)
        state_grows = _state_grows(request)
        can_grow = (state_grows or request.ground_state == "exact") and options.scol.uses_lanczos
        is_fixed = not can_grow or bool(request.given & _SIZES)
        method = _method_level(options.states.configurations, spin_orbitals) if state_grows else 0
        target = _target(request, is_fixed)
        last_of_preset = _ONE_ORBITAL_LEVELS if spin_orbitals <= 2 else 0
        is_sharp = aimed_width(request) > 0
        if not is_fixed or (is_sharp and can_grow and not request.given & _STRING_OPTIONS):
            options = replace(options, scol=_selecting(options, request.impurity))
        return cls(
            options=for_sharp_spectra(options, request),
            given=request.given,
            target=target,
            first=0 if options.scol.is_sampled else method - 1,
            method=method,
            last=0 if is_fixed else _HIGHEST_LEVEL if target.is_explicit else last_of_preset,
            is_fixed=is_fixed,
            has_far_levels=request.impurity.has_far_levels,
            has_pairs=bool(request.pairs),
        )

    @property
    def earliest_end(self) -> int:
        """The lowest level at which the solve may end of its own accord."""
        return 0 if self.is_fixed else self.method

    @property
    def stopgap(self) -> int:
        """The level of a rough Σ of the pilots, which is returned if the first stage runs out of time."""
        return self.first - 1

    @property
    def refines_bath(self) -> bool:
        return not self.is_fixed and not self.given & _BATH_OPTIONS

    def level_of(self, configurations: float) -> float:
        """Return the level whose ground states have that many configurations."""
        return math.log(configurations / self.options.states.configurations, GROWTH)

    def at(self, level: float) -> Options:
        """Return the options of a level, as the diagnostics report them."""
        if level == self.stopgap:
            states = replace(self.options.states, configurations=self.at(self.method).states.pilot_size)
            return replace(self.options, states=states, scol=_STOPGAP_SCOL)
        scol = self.options.scol

        def scaled(size: int, growth: float) -> int:
            return max(round(size * growth**level), 1)

        if level < 0 and self.is_fixed:  # the form that is sound at any size
            scol = replace(scol, form="direct", self_energy="causal")
        if scol.lanczos_steps:
            # Where a solve may end, a fine bath gets the steps that resolve it.
            keeps_steps = math.isfinite(self.options.bath.level_spacing) and self.earliest_end <= level < 0
            steps = scol.lanczos_steps if keeps_steps else scaled(scol.lanczos_steps, _STEP_GROWTH)
            scol = replace(scol, lanczos_steps=steps)
        if scol.selects and scol.excited_configurations:  # then the strings only start the first selection
            scol = replace(scol, excited_configurations=scaled(scol.excited_configurations, GROWTH))
        else:
            depth = scaled(scol.depth, _DEPTH_GROWTH)
            scol = replace(scol, depth=depth, configurations=scaled(scol.configurations, GROWTH))
        states = replace(
            self.options.states, configurations=scaled(self.options.states.configurations, GROWTH)
        )
        return replace(self.options, states=states, scol=scol)

    def for_one_shift(self, level: float, shifts: int) -> Options:
        """Return the options of a level, with a z shift's share of the training and enough Lanczos steps."""
        options = self.at(level)
        accuracy = None if self.is_fixed or "training_steps" in self.given else self.target.accuracy
        steps = math.ceil(options.training.steps / shifts)
        training = replace(
            options.training,
            steps=steps,
            accuracy=accuracy,
            shows_progress=options.run.verbosity > 0,
            is_thorough="training_steps" in self.given,
            may_carry=not self.is_fixed and not self.has_pairs,
        )
        scol = options.scol
        if self.has_far_levels and scol.lanczos_steps:
            scol = replace(scol, lanczos_steps=_LANCZOS_FACTOR_FOR_FAR_LEVELS * scol.lanczos_steps)
        return replace(options, training=training, scol=scol)


def coarse_options(keywords: Mapping[str, Any], spin_orbitals: int) -> dict[str, Any] | None:
    """Return the keywords of `solve` for a rough version of a solve, or None if they leave no room for one.

    It keeps the lowest energy and any log-Gaussians, on which the phase that a DMFT loop finds may depend.
    """
    preset = keywords.get("preset", "default")
    if preset not in ("default", "accurate") or keywords.keys() & _SIZES:
        return None
    fine = Options.choose(preset, spin_orbitals, {})
    kept = {"lowest_energy": fine.bath.lowest_energy}
    if keywords.get("line_width") == 0:
        kept["broadening"] = fine.spectrum.broadening
    return {**kept, **keywords, "preset": "fast", "accuracy": None, "susceptibilities": None}


def _selecting(options: Options, impurity: Impurity) -> ScolOptions:
    """Return SCOL's options for sets that are free to grow. They are selected, down to the resolution."""
    scol = options.scol.as_start_of_selection(max(channel.orbitals.size for channel in impurity.channels))
    lowest = scol.lowest_frequency if len(impurity.levels) > 2 else _LOWEST_FOR_ONE_ORBITAL
    if options.accuracy.resolution:
        lowest = min(lowest, options.accuracy.resolution / impurity.scale)
    excited = scol.excited_configurations or EXCITED_FOR_ONE_ORBITAL * options.states.configurations
    return replace(scol, excited_configurations=excited, lowest_frequency=lowest)


def _state_grows(request: Request) -> bool:
    """Say whether selected CI may enlarge the states that `ground_state` gives."""
    options = request.options
    is_refined = request.ground_state == "ci" or (request.ground_state == "nqs" and options.training.refine)
    return is_refined and not options.scol.is_sampled


def _method_level(configurations: int, spin_orbitals: int) -> int:
    """Return the level at which `ground_state` works, given the `configurations` of level 0."""
    most = _METHOD_SIZE * max(spin_orbitals / 6, 1) ** 2
    return min(math.floor(math.log(most / configurations, GROWTH)), 0)


def _target(request: Request, is_fixed: bool) -> Target:
    """Return what to aim at. A preset's accuracy does not apply to errors that the user's options decide."""
    asked = request.options.accuracy
    excused = {"size", "sampling", "ground state"} if is_fixed else set()
    excused |= {"bath"} if is_fixed or request.given & _BATH_OPTIONS else set()
    return Target(
        accuracy=asked.accuracy or ACCURACIES[request.provenance["preset"]],
        resolution=asked.resolution,
        is_explicit=asked.accuracy is not None,
        excused=frozenset() if asked.accuracy else frozenset(excused),
    )
