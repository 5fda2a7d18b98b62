"""The options of all stages, from a preset and the flat keywords of `solve`."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from ..bath.options import BathOptions
from ..neural.options import NetworkOptions, TrainingOptions
from ..scol.options import ScolOptions
from ..spectra.options import SpectrumOptions
from ..states.options import StateOptions
from ..support.errors import InputError, unknown_name
from ..support.options import as_keywords, from_keywords, keywords_of, option
from ..trust.options import AccuracyOptions
from .presets import EXCITED_FOR_ONE_ORBITAL, FITTING_STEPS, preset_values


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """What a solve may take and say, apart from its time."""

    max_memory: float | None = option(None)  # gigabytes for each rank; None is what the machine or job offers
    verbosity: int = option(1, at_least=0)  # 0 shows no progress


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of all stages. Only the pipeline sees them together; it hands each stage its part."""

    accuracy: AccuracyOptions
    run: RunOptions
    bath: BathOptions
    states: StateOptions
    network: NetworkOptions
    training: TrainingOptions
    scol: ScolOptions
    spectrum: SpectrumOptions

    def __post_init__(self) -> None:
        if self.network.kind == "multilinear" and self.training.method == "sampled":
            raise InputError(
                "training='sampled' is for network='rwkv'. The multilinear network needs no samples."
            )

    @classmethod
    def choose(cls, preset: str, spin_orbitals: int, overrides: Mapping[str, Any]) -> "Options":
        """Return the options of a preset for an impurity of this size, with `overrides` by keyword."""
        values = preset_values(preset, spin_orbitals) | dict(overrides)
        for name in overrides:
            if name not in _OPTION_KEYWORDS:
                raise unknown_name("option", name, _OPTION_KEYWORDS)
        if "network" not in overrides and _RWKV_KEYWORDS & overrides.keys():
            values["network"] = "rwkv"
        stages = {name: from_keywords(stage, values) for name, stage in _STAGES.items()}
        stages["training"] = replace(stages["training"], fitting_steps=FITTING_STEPS.get(preset, 0))
        return cls(**stages)

    @property
    def for_susceptibilities(self) -> ScolOptions:
        """SCOL's options with selected sets. Strings of three operators would hold only one pair."""
        if self.scol.selects:
            return self.scol
        excited = EXCITED_FOR_ONE_ORBITAL * self.states.configurations
        return replace(self.scol.as_start_of_selection(1), excited_configurations=excited)

    def as_keywords(self) -> dict[str, Any]:
        """Return all options by keyword, in types that JSON keeps, as the diagnostics report them."""
        keywords: dict[str, Any] = {}
        for stage in _STAGES:
            keywords |= as_keywords(getattr(self, stage))
        return keywords | {"symmetrise": list(self.network.symmetrise)}


_STAGES: dict[str, Any] = {entry.name: entry.type for entry in fields(Options)}
_OPTION_KEYWORDS = [keyword for stage in _STAGES.values() for keyword in keywords_of(stage)]
# Setting one of these selects network="rwkv", since the multilinear network has no use for them.
_RWKV_KEYWORDS = {*keywords_of(NetworkOptions), "training", "learning_rate", "regularisation"}
KEYWORDS = (
    "ground_state",
    "preset",
    "seed",
    "susceptibilities",
    *_OPTION_KEYWORDS,
)  # that the front ends pass on to `solve`
