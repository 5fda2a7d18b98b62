"""Symmetries that permute the orbitals and multiply them by phases."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .local import Local
from .many_body import permuted
from .matrices import NOISE
from .phases import elements, solve_angles

# Permutations that pass every test on pairs of orbitals and still fail are rare, but can be factorially many.
_ATTEMPTS = 30


class Permutation(NamedTuple):
    """c†_i → phases[i] c†_images[i]."""

    images: np.ndarray
    phases: np.ndarray

    @property
    def matrix(self) -> np.ndarray:
        return np.eye(self.images.size)[:, self.images] * self.phases


@dataclass(frozen=True, eq=False)
class Permutations:
    """Those that move each unit of orbitals as a whole: in its order, and with one phase."""

    local: Local
    units: list[np.ndarray]

    def find(self, allowed: np.ndarray) -> Permutation | None:
        """One that takes each unit a to a unit b with allowed[a, b]."""
        completions = self._completions(allowed & self._alike, np.zeros(len(allowed), bool))
        return next(filter(None, map(self._with_phases, itertools.islice(completions, _ATTEMPTS))), None)

    def taking(self, unit: int, image: int, allowed: np.ndarray) -> Permutation | None:
        if not (allowed[unit, image] and self._alike[unit, image]):
            return None
        narrowed = allowed.copy()
        narrowed[unit] = np.arange(len(allowed)) == image
        return self.find(narrowed)

    @cached_property
    def cosets(self) -> list[list[Permutation]]:
        """For each unit, one permutation for each other image that it has while the earlier units stay."""
        count = len(self.units)
        families = []
        for unit in range(count):
            allowed = np.eye(count, dtype=bool) | (np.arange(count) >= unit)[:, None]
            found = (self.taking(unit, image, allowed) for image in range(unit + 1, count))
            families.append(list(filter(None, found)))
        return families

    def of_units(self, permutation: Permutation) -> tuple[int, ...]:
        return tuple(self._incidence[permutation.images[self._leaders]].argmax(axis=1).tolist())

    @cached_property
    def _leaders(self) -> np.ndarray:
        return np.array([unit[0] for unit in self.units])

    @cached_property
    def _incidence(self) -> np.ndarray:
        return np.array([np.isin(np.arange(self.local.size), unit) for unit in self.units], int).T

    @cached_property
    def _marks(self) -> np.ndarray:
        """[a, b] holds numbers that describe two units, whatever their phases."""
        local, incidence = self.local, self._incidence
        created, removed = (side @ incidence for side in local.sides)
        values = local.interaction.data
        diagonal = np.where(local.interaction.row == local.interaction.col, values.real, 0)
        hopping = incidence.T @ np.sum(np.abs(local.one_body) ** 2, axis=0) @ incidence
        squares = [(created.T * np.abs(values) ** 2) @ side for side in (created, removed)]
        return np.stack([(created.T * diagonal) @ created, *np.sqrt([hopping, *squares])], axis=-1)

    @cached_property
    def _compatible(self) -> np.ndarray:
        """[a, b, c, d]: whether a → b can go together with c → d."""
        marks, same = self._marks, np.eye(len(self.units), dtype=bool)
        close = np.abs(marks[:, None, :, None] - marks[None, :, None, :]).max(axis=-1) < 100 * NOISE
        return close & (same[:, None, :, None] == same[None, :, None, :])

    @cached_property
    def _alike(self) -> np.ndarray:
        """Which units have the same levels and bath, and the same marks with the others in some order."""
        blocks = [self.local.one_body[:, unit[:, None], unit] for unit in self.units]
        same = [[a.shape == b.shape and np.abs(a - b).max() <= NOISE for b in blocks] for a in blocks]
        marks = np.sort(self._marks, axis=1)
        return np.array(same) & (np.abs(marks[:, None] - marks).max(axis=(2, 3)) < 100 * NOISE)

    def _completions(self, allowed: np.ndarray, placed: np.ndarray) -> Iterator[np.ndarray]:
        """The images of the units, by backtracking; the unit with the fewest choices goes first."""
        if placed.all():
            yield allowed.argmax(axis=1)
        elif allowed.any(axis=0).all():
            unit = np.argmin(np.where(placed, np.inf, allowed.sum(axis=1)))
            for image in np.flatnonzero(allowed[unit]):
                narrowed = allowed & self._compatible[unit, image]
                yield from self._completions(narrowed, placed | (np.arange(placed.size) == unit))

    def _with_phases(self, unit_images: np.ndarray) -> Permutation | None:
        local, images = self.local, np.empty(self.local.size, int)
        images[np.concatenate(self.units)] = np.concatenate([self.units[image] for image in unit_images])
        plain = Permutation(images, np.ones(local.size))
        moved = self._moved(plain)
        if moved.equals(local):
            return plain
        overlap = moved.interaction.conj().multiply(local.interaction).tocoo()
        hopping = np.sum(moved.one_body.conj() * local.one_body, axis=0) / NOISE
        values, moves = elements(Local(hopping[None], overlap / NOISE))
        order = np.argsort(-np.abs(values))
        angles = solve_angles(moves[order] @ self._incidence, np.angle(values[order]))
        phased = Permutation(images, np.exp(1j * self._incidence @ angles)[images])
        return phased if self._moved(phased).equals(local) else None

    def _moved(self, permutation: Permutation) -> Local:
        u = permutation.matrix
        return Local(u @ self.local.one_body @ u.conj().T, permuted(self.local.interaction, *permutation))
