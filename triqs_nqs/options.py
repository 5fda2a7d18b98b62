"""The settings of a solve, and their presets."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import Field, dataclass, fields
from typing import Any, Literal, get_args, get_origin

import numpy as np

from .errors import InputError, real_number, unknown_name, whole_number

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
        if preset not in list(_PRESETS):
            raise unknown_name("preset", preset, _PRESETS)
        names = [field.name for field in fields(cls)]
        for name in overrides:
            if name not in names:
                raise unknown_name("option", name, names)
        values = _PRESETS[preset]
        if spin_orbitals > 2:
            values = values | _SEVERAL_ORBITALS[preset]
            share = min(spin_orbitals / 6, 1) ** 2
            values |= {
                name: int(share * values[name]) for name in ("configurations", "excited_configurations")
            }
            values["scol_depth"] = default_depth(spin_orbitals)
        if preset == "paper":
            values = values | _PAPER_MODELS[min((spin_orbitals + 1) // 2, 3)]
        return cls(**values | dict(overrides))


KEYWORDS = ("ground_state", "preset", "seed", *(field.name for field in fields(Options)))


def default_depth(spin_orbitals: int) -> int:
    """The number of strings grows as the cube of depth × orbitals."""
    return max(3, min(10, 48 // spin_orbitals)) if spin_orbitals > 2 else Options.scol_depth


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


_PRESETS: dict[str, dict[str, Any]] = {
    "fast": {
        "z_shifts": 1,
        "lowest_energy": 1e-3,
        "configurations": 2000,
        "training_steps": 100,
        "scol_depth": 12,
        "scol_configurations": 100,
        "lanczos_steps": 60,
        "broadening": 0.4,
    },
    "default": {},
    "accurate": {
        "z_shifts": 4,
        "lowest_energy": 1e-5,
        "band_intervals": 12,
        "configurations": 20000,
        "network_width": 32,
        "network_tokens": 256,
        "training_steps": 800,
        "scol_depth": 20,
        "scol_configurations": 1000,
        "lanczos_steps": 300,
        "broadening": 0.2,
    },
    "paper": {
        "wilson_lambda": 3.0,
        "z_shifts": 1,
        "band_intervals": 0,
        "basis": "chain",
        "network_depth": 4,
        "phase_spread": np.pi,
        "sign_rule": True,
        "training": "sampled",
        "training_steps": 20_000,
        "refine": False,
        "scol_segments": 0,
        "scol_estimator": "pairwise",
        "scol_form": "commutator",
        "lanczos_steps": 0,
        "self_energy": "ratio",
        "broadening": 0.6,
    },
}

# By the number of orbitals: the paper's table of networks, and its chains of 35, 29 and 31 sites.
_PAPER_TABLE = {
    "lowest_energy": (3.0**-16, 3.0**-13, 3.0**-14),
    "network_embedding": (32, 80, 70),
    "network_width": (64, 64, 32),
    "patch_size": (2, 4, 2),
    "phase_sites": (0, 6, 6),
    "symmetrise": (("spin", "charge"), _SYMMETRIES, ("spin", "charge")),
    "scol_depth": (8, 5, 4),
    "scol_string_length": (5, 3, 3),
    "scol_samples": (2**14, 2**12, 2**12),
}
_PAPER_MODELS = {k + 1: {name: row[k] for name, row in _PAPER_TABLE.items()} for k in range(3)}

# With several orbitals the work goes into configurations, and not into z shifts: the many-body spectrum is
# dense anyway. The sizes are for three orbitals or more.
_SEVERAL_ORBITALS: dict[str, dict[str, Any]] = {
    "fast": {"configurations": 30_000, "excited_configurations": 100_000},
    "paper": {"configurations": 150_000, "excited_configurations": 0},
    "default": {
        "z_shifts": 1,
        "lowest_energy": 3e-4,
        "configurations": 150_000,
        "training_steps": 200,
        "scol_configurations": 100,
        "excited_configurations": 600_000,
        "lanczos_steps": 120,
    },
    "accurate": {
        "z_shifts": 2,
        "lowest_energy": 1e-4,
        "configurations": 400_000,
        "scol_configurations": 200,
        "excited_configurations": 1_500_000,
        "lanczos_steps": 160,
        "broadening": 0.3,
    },
}
