"""The settings of a solve, checked on creation."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import Field, dataclass, fields
from typing import Any, Literal, get_args, get_origin

import numpy as np

from .errors import InputError, real_number, unknown_name, whole_number
from .presets import preset_values

_SYMMETRIES = ("spin", "charge", "orbital")
_LEAST = {"configurations": 20, "bath_levels": 8, "samples": 2, "scol_samples": 16} | dict.fromkeys(
    [
        *("band_intervals", "network_embedding", "patch_size", "phase_sites", "training_steps"),
        *("scol_segments", "excited_configurations", "lanczos_steps"),
    ],
    0,
)
_LARGEST_PATCH = 5


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each field is a keyword of `solve`; doc/options.md explains them. Defaults are for one orbital."""

    wilson_lambda: float = 2.0
    z_shifts: int = 2
    lowest_energy: float = 3e-5
    band_intervals: int = 8
    bath_levels: int = 64
    basis: Literal["natural", "chain"] = "natural"
    configurations: int = 5000
    network_width: int = 24
    network_depth: int = 1
    network_embedding: int = 0
    network_heads: int = 1
    network_tokens: int = 128
    channel_mixing: bool = False
    patch_size: int = 0
    phase_sites: int | None = None
    phase_spread: float = 0.0
    sign_rule: bool = False
    symmetrise: tuple[str, ...] = ()
    training: Literal["subspace", "sampled"] = "subspace"
    training_steps: int = 400
    samples: int = 4096
    learning_rate: float = 0.05
    regularisation: float = 1e-4
    checkpoint: str | None = None
    refine: bool = True
    scol_segments: int = 1
    scol_depth: int = 14
    scol_string_length: int = 3
    scol_configurations: int = 500
    scol_estimator: Literal["summed", "pairwise", "pooled"] = "summed"
    scol_samples: int = 16384
    scol_form: Literal["direct", "commutator"] = "direct"
    excited_configurations: int = 0
    lanczos_steps: int = 180
    self_energy: Literal["causal", "ratio"] = "causal"
    broadening: float = 0.3

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, _checked(field, getattr(self, field.name)))
        if self.lowest_energy >= 1:
            raise InputError(f"lowest_energy is a fraction of the bath's width, not {self.lowest_energy}.")
        if not 0.01 <= self.broadening <= 1:
            raise InputError(f"broadening is a relative width from 0.01 to 1, not {self.broadening}.")
        if self.patch_size > _LARGEST_PATCH:
            raise InputError(f"patch_size is at most {_LARGEST_PATCH}: a patch has 4^patch_size tokens.")
        if self.checkpoint and self.training != "sampled":
            raise InputError("checkpoint needs training='sampled'; the default training takes only seconds.")

    @property
    def network(self) -> list[Any]:
        """The values that decide what a network's weights mean."""
        others = ("channel_mixing", "patch_size", "phase_sites", "sign_rule", "symmetrise", "basis")
        return [value for name, value in vars(self).items() if name.startswith("network") or name in others]

    @property
    def final_samples(self) -> int:
        """For the energy and the density matrix of a trained state."""
        return 32 * self.samples

    @property
    def pilot_size(self) -> int:
        """Configurations of the states that find the sector and the orbitals. There are many of these."""
        return max(10, int(0.3 * self._tapered(2 / 3)))

    @property
    def training_size(self) -> int:
        """Configurations that the network is trained on."""
        return int(0.4 * self._tapered(1 / 3))

    def _tapered(self, power: float) -> float:
        """`configurations`, but growing only with that power beyond the default for one orbital."""
        knee = Options.configurations
        return float(min(self.configurations, knee * (self.configurations / knee) ** power))

    @classmethod
    def choose(cls, preset: str, spin_orbitals: int, overrides: Mapping[str, Any]) -> "Options":
        """A preset, sized for the impurity, with single options changed."""
        values = preset_values(preset, spin_orbitals)
        names = [field.name for field in fields(cls)]
        for name in overrides:
            if name not in names:
                raise unknown_name("option", name, names)
        return cls(**values | dict(overrides))


KEYWORDS = ("ground_state", "preset", "seed", *(field.name for field in fields(Options)))


def _checked(field: Field, value: Any) -> Any:
    name, kinds = field.name, get_args(field.type)
    if value is None and type(None) in kinds:
        return None
    if get_origin(field.type) is Literal:
        if not isinstance(value, str) or value not in kinds:
            raise unknown_name(name, value, kinds)
        return value
    if name == "symmetrise":
        given = [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)
        for kind in given:
            if kind not in _SYMMETRIES:
                raise unknown_name("symmetry", kind, _SYMMETRIES)
        return tuple(kind for kind in _SYMMETRIES if kind in given)
    if name == "checkpoint":
        if not isinstance(value, str | os.PathLike) or os.path.isfile(value):
            raise InputError(f"checkpoint must name a folder, not {value!r}.")
        return os.fspath(value)
    if field.type is bool:
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {value!r}.")
        return bool(value)
    if field.type is float:
        return real_number(name, value, above={"wilson_lambda": 1, "phase_spread": -1e-300}.get(name, 0))
    return whole_number(name, value, least=_LEAST.get(name, 1))
