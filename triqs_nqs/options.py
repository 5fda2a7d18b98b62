"""The settings of a solve, and their presets."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from .errors import InputError, real_number, unknown_name, whole_number


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each field is a keyword of `solve`; doc/options.md explains them. Defaults are for one orbital."""

    wilson_lambda: float = 2.0
    z_shifts: int = 2
    lowest_energy: float = 3e-5
    band_intervals: int = 8
    configurations: int = 5000
    network_width: int = 24
    network_depth: int = 1
    network_tokens: int = 128
    training_steps: int = 400
    scol_segments: int = 1
    scol_depth: int = 14
    scol_string_length: int = 3
    scol_configurations: int = 500
    lanczos_steps: int = 180
    broadening: float = 0.3

    def __post_init__(self) -> None:
        least = {"band_intervals": 0, "training_steps": 0, "lanczos_steps": 0, "configurations": 20}
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type is int:
                value = whole_number(field.name, value, least=least.get(field.name, 1))
            else:
                value = real_number(field.name, value, above=1 if field.name == "wilson_lambda" else 0)
            object.__setattr__(self, field.name, value)
        if self.lowest_energy >= 1:
            raise InputError(f"lowest_energy is a fraction of the bath's width, not {self.lowest_energy}.")
        if not 0.01 <= self.broadening <= 1:
            raise InputError(f"broadening is a relative width from 0.01 to 1, not {self.broadening}.")

    @classmethod
    def choose(cls, preset: str, spin_orbitals: int, overrides: Mapping[str, Any]) -> "Options":
        """A preset, sized for the impurity, with single options changed."""
        if preset == "paper":
            raise InputError("preset='paper', the sampled method, is not in this version. Use 'default'.")
        if preset not in list(_PRESETS):
            raise unknown_name("preset", preset, _PRESETS)
        names = [field.name for field in fields(cls)]
        for name in overrides:
            if name not in names:
                raise unknown_name("option", name, names)
        options = cls(**_PRESETS[preset])
        if spin_orbitals > 2:  # the number of strings grows as the cube of depth × orbitals
            options = replace(
                options,
                configurations=options.configurations * spin_orbitals**2 // 4,
                scol_depth=max(3, 2 * options.scol_depth // spin_orbitals),
            )
        return replace(options, **overrides)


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
}
