"""How the poles of one result become continua: those of Σ, of a discrete Δ, and of a susceptibility."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.integrate import trapezoid
from scipy.linalg import block_diag

from .continuum import Continuum, interpolate
from .ladders import Ladder
from .line_widths import Table
from .log_gaussian import log_gaussians
from .poles import Poles
from .sharp import Law, Smoothed, smoothed
from .thermal import corrected_gaussians

_FLOOR = 1e-5  # over the energy scale: below it widths and meshes are linear, since a logarithm never ends
METALLIC = 1e-3  # an orbital is metallic if its bath's density at zero is this fraction of the mean one
_BEYOND_ANY_MESH = 1e6  # over the energy scale: α|ω| is tabulated by its values at zero and this far out

# Where two stages of a solve give densities that differ by more than this share of the weight,
_DISAGREEMENT = 0.07
_WIDENINGS = 2 ** np.arange(0, 3.1, 0.5)  # the limit is raised by these factors until they agree.

Smoothing = Callable[["Broadening", Poles], Smoothed]  # one of its methods


@dataclass(frozen=True, eq=False)
class Broadening:
    """The widths of the peaks that replace poles. Without a `limit`, these are log-Gaussians."""

    relative: float  # α: near zero, a pole at ω gets the width α|ω|
    limit: Table | None  # the largest width at each ω
    scale: float
    baths: Sequence[Poles | Continuum]  # of the blocks, as they were given
    is_thermal: bool = False  # then the `limit` is the width itself

    @property
    def floor(self) -> float:
        return _FLOOR * self.scale

    def of_sigma(self, poles: Poles) -> Smoothed:
        if self.is_thermal:
            assert self.limit is not None
            return Smoothed(corrected_gaussians(poles, self.limit), self.limit)
        return self._smoothed(poles, self.relative, Law(2, self._metallic))

    def of_susceptibility(self, poles: Poles) -> Smoothed:
        """Return the density of a bosonic correlator. It is continued to zero if any orbital is metallic."""
        if self.is_thermal:  # Im χ / ω is what stays smooth at zero
            over_omega = Poles(poles.energies, poles.vectors / np.sqrt(np.abs(poles.energies)))
            smooth, widths = self.of_sigma(over_omega)
            return Smoothed(
                Continuum(smooth.mesh, np.abs(smooth.mesh)[:, None, None] * smooth.density), widths
            )
        metallic = np.linalg.norm(self._metallic, 2) * np.eye(poles.size)
        return self._smoothed(poles, self.relative, Law(1, metallic))

    @cached_property
    def smooth_baths(self) -> list[Continuum]:
        """The baths as continua. Blocks that shared one still do, so that it is evaluated once."""
        smooth = {bath: self._of_bath(bath) if isinstance(bath, Poles) else bath for bath in set(self.baths)}
        return [smooth[bath] for bath in self.baths]

    def widened_until_equal(self, smooth: Smoothing, poles: Poles, others: Sequence[Poles]) -> "Broadening":
        """Raise the limit until the `smooth` poles agree with the `others`, from smaller calculations.

        A set that is too small makes peaks of its own, which no spacing of levels or of poles reveals.
        """
        if self.limit is None or not others or not poles.energies.size:
            return self
        too_narrow: tuple[float, float] | None = None  # the last factor that failed, and its disagreement
        for factor in _WIDENINGS:
            distance = self._widened(factor)._disagreement(smooth, poles, others)
            if distance <= _DISAGREEMENT:
                if too_narrow is None:
                    return self._widened(factor)
                # Interpolating keeps the width continuous in Δ, which a DMFT loop needs.
                last_factor, last_distance = too_narrow
                needed = np.interp(_DISAGREEMENT, [distance, last_distance], [factor, last_factor])
                return self._widened(float(needed))
            too_narrow = factor, distance
        return self._widened(_WIDENINGS[-1])

    def _widened(self, factor: float) -> "Broadening":
        assert self.limit is not None
        return replace(self, limit=self.limit.times(factor))

    def _disagreement(self, smooth: Smoothing, poles: Poles, others: Sequence[Poles]) -> float:
        """Return the largest ∫|ρ − ρ′| dω / ∫|ρ| dω, without what the limit has no effect on."""
        assert self.limit is not None
        ours, *theirs = (smooth(self, some).continuum for some in (poles, *others))
        mesh = ours.mesh
        is_limited = self.relative * np.abs(mesh) > self.limit(mesh)

        def size(density: np.ndarray) -> np.ndarray:
            return np.linalg.norm(density, axis=(1, 2))

        differences = [size(interpolate(mesh, other.mesh, other.density) - ours.density) for other in theirs]
        return float(trapezoid(is_limited * differences, mesh).max() / trapezoid(size(ours.density), mesh))

    def _smoothed(self, poles: Poles, relative: float, law: Law) -> Smoothed:
        if self.limit is not None:
            return smoothed(poles, self.limit, relative, self.floor, law)
        continuum = log_gaussians(poles, relative, self.floor)
        far = np.array([-_BEYOND_ANY_MESH, 0, _BEYOND_ANY_MESH]) * self.scale
        return Smoothed(continuum, Table(far, np.hypot(relative * far, self.floor)))

    def _of_bath(self, bath: Poles) -> Continuum:
        """Broaden levels, and smooth a logarithmic ladder of them into a metallic density.

        Otherwise A near zero would show the rungs, and A(0) would depend on where the ladder ends.
        """
        plain = Law(0, np.zeros((bath.size, bath.size)))
        ladder = Ladder.of(bath)
        if ladder is None:
            return self._smoothed(bath, self.relative, plain).continuum
        smooth = self._smoothed(bath, max(self.relative, ladder.relative_width), plain).continuum
        return ladder.levelled_near_zero(smooth, self.floor)

    @cached_property
    def _metallic(self) -> np.ndarray:
        """The density of all baths at zero, in units of the least that counts as metallic."""
        blocks = []
        for given, smooth in zip(self.baths, self.smooth_baths, strict=True):
            is_continuous = isinstance(given, Continuum) or Ladder.of(given) is not None
            weight = np.trace(smooth.weight).real
            unit = METALLIC * weight / smooth.size / smooth.width if weight and is_continuous else np.inf
            blocks.append(interpolate(np.zeros(1), smooth.mesh, smooth.density)[0] / unit)
        return np.asarray(block_diag(*blocks))
