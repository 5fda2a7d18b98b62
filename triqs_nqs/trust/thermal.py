"""The errors of a solve at finite temperature, and its verdict. doc/temperature.md explains them.

Σ is examined at Matsubara frequencies, and on the line ω + i(T + 0.3 |ω|), which stands for the real axis.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..bath.model import Model
from ..impurity.impurity import Impurity
from ..spectra.imaginary_time import PoleExpansion, matsubara_frequencies
from ..spectra.self_energy import SelfEnergy
from ..spectra.susceptibility import Susceptibility
from ..states.density_matrix import one_body_density
from ..thermal.solution import ThermalSolution
from .sigma_error import CONVERGENCE_POWER, RAYS, channel_norms, in_quadrature
from .summary import errors_in_words

# Over the accuracy: what is asked on the line, where a bath of a few levels converges far later.
LINE_LEEWAY = 2.5
_SLOPE = RAYS[0].imag / RAYS[0].real
_HIGHEST = 10  # over the energy scale: the largest |z| that is examined
_POINTS_PER_DECADE = 12  # a pole's peak on the line, 0.6 wide in ln |ω|, gets three
_HIGH_FREQUENCY = 0.5  # over the energy scale: above it, Σ − Σ_H at that frequency remains the measure
_NEGLIGIBLE = 1e-4  # Σ's dynamic part counts as at least this times |z|

# The factors that turn each indicator into an error. They match NRG's results for baths of 3 to 7 levels
# within a factor of about 2, and python_tests/thermal/test_thermal_references.py checks the estimate.
_EACH_SHIFT = 0.4  # for |δΔ G| of a single shift at the Matsubara frequencies,
_MEAN_OF_SHIFTS = 0.6  # for |δΔ / Δ| of their mean there,
_ON_THE_LINE = 0.6  # and for |δΔ G| of their mean on the line.
# With fewer levels for each orbital, Σ has few poles near zero, and that factor grows by (this / levels)².
_MANY_LEVELS = 6.7
_COMPARISON = 1.1  # for the error that follows from the distance to the previous stage
_ERROR_BARS = 2  # count as the error of sampling, and explain as much of that distance
_DENSITY_RULE = 0.02  # by which the density of G may miss that of the states


@dataclass(frozen=True, eq=False)
class Points:
    """The frequencies at which the accuracy must hold: first the Matsubara ones, and then the line."""

    z: np.ndarray
    is_matsubara: np.ndarray

    @classmethod
    def of(cls, beta: float, scale: float, resolution: float | None) -> "Points":
        lowest = max(1 / beta, resolution or 0.0)
        highest = max(_HIGHEST * scale, 4 * np.pi * lowest)
        moduli = np.geomspace(
            lowest / 2, highest, 2 + int(_POINTS_PER_DECADE * np.log10(2 * highest / lowest))
        )
        indices = np.unique(np.ceil((beta * moduli[moduli >= lowest] / np.pi - 1) / 2))
        omega = np.concatenate([-moduli[::-1], [0.0], moduli])
        line = omega + 1j * (1 / beta + _SLOPE * np.abs(omega))
        z = np.concatenate([1j * matsubara_frequencies(beta, indices), line[np.abs(line) >= 0.999 * lowest]])
        return cls(z, np.arange(z.size) < indices.size)

    def reached(self, errors: np.ndarray) -> dict[str, float]:
        """Return the largest error on each of the two, as the entry "error_reached"."""
        return {
            "imaginary_axis": float(errors[self.is_matsubara].max()),
            "rays": float(errors[~self.is_matsubara].max()),
        }

    def shortfall(self, errors: np.ndarray, accuracy: float) -> float:
        """Return the largest ratio of an error to what is asked there."""
        return float(np.max(errors / np.where(self.is_matsubara, accuracy, LINE_LEEWAY * accuracy)))


def bath_error(impurity: Impurity, models: Sequence[Model], sigma: SelfEnergy, points: Points) -> np.ndarray:
    """Return the relative error of Σ that these shifts of a small bath should cause at each point."""
    z, on_axis = points.z, points.is_matsubara
    delta, green = impurity.delta(z), impurity.green(z, sigma)
    errors = np.array([model.delta(z) for model in models]) - delta
    each = np.sqrt(np.mean([channel_norms(impurity, error @ green) ** 2 for error in errors], axis=0))
    # Where Δ is faint, as in a gap, its relative error does no harm.
    faint = _FAINT_BATH / (channel_norms(impurity, green) + np.finfo(float).tiny)
    relative = channel_norms(impurity, errors.mean(axis=0)) / (channel_norms(impurity, delta) + faint)
    smooth = np.hypot(_EACH_SHIFT * each, _MEAN_OF_SHIFTS * relative)[:, on_axis].max()
    levels = np.array([max(bath.energies.size / bath.size, 1) for bath in models[0].baths])[:, None]
    factors = _ON_THE_LINE * np.maximum(_MANY_LEVELS / levels, 1) ** 2
    ripple = np.max(factors * channel_norms(impurity, errors.mean(axis=0) @ green), axis=0)
    return np.hypot(smooth, ripple * ~on_axis) * bool(impurity.interaction)


@dataclass(frozen=True, eq=False)
class ThermalStage:
    """The solutions of all shifts at one size, with their errors."""

    beta: float
    points: Points
    solutions: list[ThermalSolution]
    earlier: "ThermalStage | None"  # the previous stage, without its own
    growth: float  # of the bath's configurations since then
    # More levels need more configurations, which can cancel the gain from having more. So a stage on a larger
    # bath counts as no better in size than the previous one.
    least_size_error: np.ndarray | float = 0.0

    @property
    def impurity(self) -> Impurity:
        return self.solutions[0].model.impurity

    @cached_property
    def sigmas(self) -> list[SelfEnergy]:
        """Σ of each channel, as the mean over the shifts."""
        by_channel = zip(*(solution.sigmas for solution in self.solutions), strict=True)
        return [SelfEnergy.combine(by_shift, 1 / len(by_shift)) for by_shift in by_channel]

    @cached_property
    def sigma(self) -> SelfEnergy:
        """Σ on all orbitals, with every symmetry."""
        impurity = self.impurity
        size = len(impurity.levels)
        parts = [
            own.embedded(channel.orbitals, size)
            for own, channel in zip(self.sigmas, impurity.channels, strict=True)
        ]
        return impurity.average.self_energy(SelfEnergy.combine(parts, 1.0))

    @cached_property
    def density_matrix(self) -> Any:
        return sum(solution.density_matrix for solution in self.solutions) / len(self.solutions)

    @cached_property
    def susceptibilities(self) -> dict[str, Susceptibility]:
        by_shift = [solution.susceptibilities for solution in self.solutions]
        return {name: Susceptibility.mean_of([found[name] for found in by_shift]) for name in by_shift[0]}

    @property
    def is_summed_exactly(self) -> bool:
        """Whether the bath is its only approximation."""
        return all(s.is_complete and not s.sampled_states for s in self.solutions)

    @property
    def distance_factor(self) -> float:
        """The error over the distance to the previous stage, if errors fall as a power of the size."""
        return float(_COMPARISON / (self.growth**CONVERGENCE_POWER - 1))

    @cached_property
    def _variance(self) -> np.ndarray:
        return (
            np.sum([solution.sigma_variance for solution in self.solutions], axis=0)
            / len(self.solutions) ** 2
        )

    @cached_property
    def _sizes(self) -> np.ndarray:
        """|Σ − Σ_H| as [channel, point], which is the measure of its errors."""
        z = self.points.z
        reach = max(_HIGH_FREQUENCY * self.impurity.scale, np.pi / self.beta)
        held = np.where(np.abs(z) > reach, z * reach / np.abs(z), z)
        return channel_norms(self.impurity, self.sigma.poles(held)) + _NEGLIGIBLE * np.abs(held)

    @cached_property
    def error_bars(self) -> np.ndarray:
        """One standard deviation of Σ at each point, relative, in the worst channel."""
        return np.asarray(np.max(np.sqrt(self._variance) / self._sizes, axis=0))

    @cached_property
    def sources(self) -> dict[str, np.ndarray]:
        """The relative error of Σ at each point, by the name of its source."""
        z = self.points.z
        if all(solution.is_complete for solution in self.solutions):
            size = np.zeros(z.size)
        elif self.earlier is None:
            size = np.ones(z.size)
        else:
            squares = channel_norms(self.impurity, self.earlier.sigma(z) - self.sigma(z)) ** 2
            by_chance = _ERROR_BARS**2 * (self._variance + self.earlier._variance)
            size = self.distance_factor * np.max(
                np.sqrt((squares - by_chance).clip(min=0)) / self._sizes, axis=0
            )
            size = np.maximum(size, self.least_size_error)
        bath = bath_error(
            self.impurity, [solution.model for solution in self.solutions], self.sigma, self.points
        )
        return {"bath": bath, "size": size, "sampling": _ERROR_BARS * self.error_bars}

    @cached_property
    def susceptibility_errors(self) -> dict[str, dict[str, float]]:
        """The errors of each χ, at ν = 0, the next bosonic frequencies and on the line, over χ(0).

        The bath counts as it does for Σ.
        """
        z = np.where(self.points.is_matsubara, self.points.z - 1j * np.pi / self.beta, self.points.z)
        errors = {}
        for name, chi in self.susceptibilities.items():
            change = np.zeros(z.size) if self.is_summed_exactly else np.ones(z.size)
            if self.earlier and not self.is_summed_exactly:
                earlier = self.earlier.susceptibilities[name]
                curie = self.beta * (z == 0)
                distance = np.abs(chi(z) - earlier(z) + curie * (chi.elastic - earlier.elastic))
                matrix = chi.matrix(np.zeros(1))[0]
                size = np.sqrt(abs(matrix[0, 0] * matrix[-1, -1])) + self.beta * abs(chi.elastic)
                least = _NEGLIGIBLE * abs(chi.means) / self.impurity.scale + np.finfo(float).tiny
                change = self.distance_factor * distance / (size + least)
            errors[name] = self.points.reached(np.hypot(change, self.sources["bath"]))
        return errors

    def shortfall(self, accuracy: float, sources: Sequence[str] = ("bath", "size", "sampling")) -> float:
        """Return the largest ratio of Σ's error from these sources to what is asked."""
        return self.points.shortfall(in_quadrature({name: self.sources[name] for name in sources}), accuracy)

    def shortfall_of_susceptibilities(self, accuracy: float) -> float:
        return max(
            (_over_aim(reached, accuracy) for reached in self.susceptibility_errors.values()), default=0.0
        )

    def figures(self) -> dict[str, Any]:
        """Return the diagnostics that need no spectrum on the real axis."""
        points, solutions = self.points, self.solutions
        total = in_quadrature(self.sources)
        unseen = np.hypot(self.sources["bath"], self.sources["sampling"])
        omega = points.z[points.is_matsubara].imag
        line = np.flatnonzero(~points.is_matsubara)
        nearest = np.abs(np.log(np.abs(points.z[line]) / omega[:, None])).argsort(axis=1)[:, :_NEAREST_POINTS]
        curves = {
            "omega": omega,
            "estimate": total[points.is_matsubara],
            "rays": total[line][nearest].max(axis=1),
        }
        curves["rays_beyond_comparison"] = unseen[line][nearest].max(axis=1)
        is_sampled = any(solution.sampled_states for solution in solutions)
        return {
            "error_reached": points.reached(total),
            "resolution": float(np.abs(points.z).min()),
            "limited_by": max(self.sources, key=lambda name: points.shortfall(self.sources[name], 1.0)),
            "sigma_error": {name: values.tolist() for name, values in curves.items()},
            "distance_factor": self.distance_factor,
            "sampling_error": points.reached(self.error_bars)["imaginary_axis"],
            "density_error": float(np.sqrt(sum(s.density_variance for s in solutions))) / len(solutions)
            if is_sampled
            else None,
            "susceptibility_errors": self.susceptibility_errors,
            "discretisation_error": points.reached(self.sources["bath"])["imaginary_axis"],
            "discarded_weight": max(solution.discarded_weight for solution in solutions),
            "coherence_scale": None,
            "sum_rules": {"density": self._density_deviation()},
            "bath_levels": [sum(solution.model.layout.bath_sizes) for solution in solutions],
            **{name: [getattr(solution, name) for solution in solutions] for name in _BY_SHIFT},
        }

    def _density_deviation(self) -> float:
        """Return the largest element of −G(β) − <c†c>. G has the given Δ, and the states the small bath."""
        impurity = self.impurity
        from_green = density_of(lambda z: impurity.green(z, self.sigma), self.beta, impurity.scale)
        of_states = impurity.average(one_body_density(self.density_matrix, np.arange(len(impurity.levels))))
        return float(np.abs(from_green - of_states).max())


_BY_SHIFT = ("configurations", "summed_states", "sampled_states")
_NEAREST_POINTS = 4  # of the line, which stand for it at the modulus of a Matsubara frequency
_FAINT_BATH = 0.01  # Δ is faint where |Δ G| is below this
_SPECTRUM_REACH = 1e3  # over the energy scale: no weight of G that matters lies beyond


def density_of(green: Any, beta: float, scale: float) -> np.ndarray:
    """Return −G(τ = β), given G as a function of z."""
    return np.asarray(-PoleExpansion.of_function(green, beta, _SPECTRUM_REACH * scale).in_time(2)[-1])


def _over_aim(reached: Mapping[str, float], accuracy: float) -> float:
    return max(reached["imaginary_axis"], reached["rays"] / LINE_LEEWAY) / accuracy


def thermal_faults(figures: Mapping[str, Any]) -> Iterator[str]:
    """Yield each check of Σ, χ and the density that the diagnostics fail."""
    accuracy = figures["accuracy"]
    aim = f"The aim was {100 * accuracy:.2g}% and {100 * LINE_LEEWAY * accuracy:.2g}%."
    cost = figures["next_stage"]
    remedy = "The bath has as many levels as it can have." if figures["limited_by"] == "bath" else ""
    if cost:
        remedy = f"The next stage takes about {cost['seconds']:.0f} s and {cost['gigabytes']:.1f} GB."
    if figures["stopped_by"] == "preset":
        remedy += " Set `accuracy` to go beyond the preset's size."
    if figures["stopped_by"] == "sizes":
        remedy = "Raise `configurations` or `z_shifts`."
    of_chi = {f"The susceptibility {name!r}": x for name, x in figures["susceptibility_errors"].items()}
    for name, reached in ({"Σ": figures["error_reached"]} | of_chi).items():
        if not _over_aim(reached, accuracy) <= 1:
            yield f"{name} is estimated to be within {errors_in_words(reached)}. {aim} {remedy}".strip()
    if not (deviation := figures["sum_rules"]["density"]) < _DENSITY_RULE:
        yield f"G and Σ miss the sum rule for the density by {deviation:.1g}. Lower `accuracy`."
