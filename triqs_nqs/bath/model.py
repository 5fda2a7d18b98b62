"""The impurity with a discrete bath."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..impurity.impurity import Channel, Impurity, filled_energy_of
from ..spectra.poles import Poles
from ..support import limits
from .compression import compressed
from .layout import Layout
from .options import BathOptions
from .wilson import discretise


@dataclass(frozen=True, eq=False)
class Model:
    impurity: Impurity
    baths: list[Poles]  # one for each channel

    @cached_property
    def layout(self) -> Layout:
        orbitals = tuple(tuple(channel.orbitals.tolist()) for channel in self.impurity.channels)
        return Layout(orbitals, tuple(bath.energies.size for bath in self.baths))

    @cached_property
    def stars(self) -> list[np.ndarray]:
        """The one-body matrix of each channel, with the bath diagonal."""
        return [
            np.block(
                [[self.impurity.levels_of(c), bath.vectors], [bath.vectors.conj().T, np.diag(bath.energies)]]
            )
            for c, bath in enumerate(self.baths)
        ]

    def with_at_most(self, levels: int) -> "Model":
        """With no more than that many bath levels for each orbital. `filled_energy` tells what they held."""
        baths = {bath: compressed(bath, levels * bath.size) for bath in set(self.baths)}
        return Model(self.impurity, [baths[bath] for bath in self.baths])

    @property
    def filled_energy(self) -> float:
        """Of the bath alone."""
        return filled_energy_of(self.baths)

    def delta(self, z: np.ndarray) -> np.ndarray:
        """As `Impurity.delta`, of the discrete bath."""
        channels = zip(self.impurity.channels, self.baths, strict=True)
        return replace(
            self.impurity, channels=[Channel(own.orbitals, bath, []) for own, bath in channels]
        ).delta(z)


def discrete_models(impurity: Impurity, options: BathOptions) -> list[Model]:
    """One model for each z shift, or a single one if the bath is discrete as given."""

    def discrete(channel: Channel, shift: float) -> Poles:
        parts = [channel.poles]
        for directions, band in channel.bands:
            own = discretise(
                band, options.wilson_lambda, shift, options.lowest_energy, options.band_intervals
            )
            parts.append(own.transformed(directions))
        return Poles.joined(parts)

    def model(shift: float) -> Model:
        twins = impurity.representatives()  # they get the very same bath, so that the symmetry is exact
        baths = {twin: discrete(impurity.channels[twin], shift) for twin in set(twins)}
        return Model(impurity, [baths[twin] for twin in twins])

    continuous = any(channel.bands for channel in impurity.channels)
    count = options.z_shifts if continuous else 1
    intervals = 2 * np.log(options.lowest_energy) / -np.log(options.wilson_lambda) + options.band_intervals
    remedy = "Raise `wilson_lambda`, or lower `band_intervals` or `z_shifts`."
    limits.require_at_most(
        "Bath intervals in all z shifts", continuous * count * intervals, limits.INTERVALS, remedy
    )
    return [model((shift + 1) / count) for shift in range(count)]
