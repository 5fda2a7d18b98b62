"""The settings of a solve, and their presets."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from .errors import InputError, real_number, unknown_name, whole_number


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each field is a keyword of `solve`; doc/options.md explains them. Defaults are for one orbital."""

    wilson_lambda: float = 2.0
    z_shifts: int = 2
    lowest_energy: float = 3e-5
    band_intervals: int = 8
    bath_levels: int = 64
    configurations: int = 5000
    network_width: int = 24
    network_depth: int = 1
    network_tokens: int = 128
    training_steps: int = 400
    scol_segments: int = 1
    scol_depth: int = 14
    scol_string_length: int = 3
    scol_configurations: int = 500
    excited_configurations: int = 0
    lanczos_steps: int = 180
    broadening: float = 0.3

    def __post_init__(self) -> None:
        least = dict.fromkeys(
            ["band_intervals", "training_steps", "excited_configurations", "lanczos_steps"], 0
        )
        least |= {"configurations": 20, "bath_levels": 8}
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
        if preset == "paper":
            raise InputError("preset='paper', the sampled method, is not in this version. Use 'default'.")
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
            # The number of strings grows as the cube of depth × orbitals.
            values["scol_depth"] = max(3, min(10, 48 // spin_orbitals))
        return cls(**values | dict(overrides))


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

# With several orbitals the work goes into configurations, and not into z shifts: the many-body spectrum is
# dense anyway. The sizes are for three orbitals or more.
_SEVERAL_ORBITALS: dict[str, dict[str, Any]] = {
    "fast": {"configurations": 30_000, "excited_configurations": 100_000},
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
