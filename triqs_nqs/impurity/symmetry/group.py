"""The rotations of the orbitals that leave the Hamiltonian as it is, continuous and discrete.

They commute with the levels and Δ, and are sought among such rotations by Gauss–Newton steps on the
two-body interaction. The search may miss some, but each one that it returns is verified on all terms.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...support.hermitian import conjugate_transpose
from .local import Local
from .matrices import (
    NOISE,
    commutant,
    exp_i,
    intertwiners,
    nearest_unitary,
    null_space,
    packed,
    projected,
    random_sum,
    unpacked,
)

_STARTS = 24
_STEPS = 40
_LONGEST_STEP = 1.0  # radians


@dataclass(frozen=True, eq=False)
class Group:
    generators: np.ndarray  # an orthonormal basis of the Hermitian X with [X, H] = 0
    unitaries: list[np.ndarray]  # random elements, which as a rule generate the group
    reversals: list[np.ndarray]  # one u such that u × complex conjugation is a symmetry, or none

    @classmethod
    def of(cls, local: Local) -> "Group":
        search, rng = _Search(local), np.random.default_rng(0)
        generators, stiff = search.directions
        flows = [exp_i(random_sum(generators, rng)) for _ in range(3)]
        starts = _STARTS if len(stiff) else 1
        unitaries = [u for u in flows if local.in_basis(u).equals(local)]
        unitaries += search.onto(local, rng, starts if len(search.free) > 1 else 0, wanted=starts // 2 + 1)
        if local.is_real:
            return cls(generators, unitaries, [np.eye(local.size)])
        return cls(generators, unitaries, search.onto(local.conjugate(), rng, starts, wanted=1))

    def invariant_matrices(self, basis: np.ndarray, further: list[np.ndarray]) -> np.ndarray:
        """Packed orthonormal rows that span the symmetric Hermitian matrices, written in `basis`.

        `further` holds more unitary symmetries, which are in that basis already.
        """
        units = unpacked(np.eye(basis.size))
        unitaries = [
            np.eye(len(basis)),
            *further,
            *(conjugate_transpose(basis) @ u @ basis for u in self.unitaries),
        ]
        images = [u @ units @ conjugate_transpose(u) for u in unitaries]
        reversals = [conjugate_transpose(basis) @ u @ basis.conj() for u in self.reversals]
        images += [u @ units.conj() @ conjugate_transpose(u) for u in reversals]
        # A symmetry is known only to the noise, and true differences are of order one.
        return null_space(np.vstack([packed(image - units).T for image in images]) * 1e3 * NOISE)


def generators_of(local: Local) -> np.ndarray:
    """Of the continuous symmetries, unverified on terms with more than four operators."""
    return _Search(local).directions[0]


@dataclass(frozen=True, eq=False)
class _Search:
    """Works with the two-body interaction as a matrix W between pairs of orbitals."""

    local: Local

    @cached_property
    def free(self) -> np.ndarray:
        return commutant(self.local.invariants)

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, ...]:
        return np.triu_indices(self.local.size, 1)

    def _pair_matrix(self, local: Local) -> np.ndarray:
        i, j = self._pairs
        return local.two_body[i, j][:, i, j]

    def _on_pairs(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        i, j = self._pairs
        first, second = a[..., i, :], b[..., j, :]
        return first[..., i] * second[..., j] - first[..., j] * second[..., i]

    @cached_property
    def _linearised(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The singular value decomposition of X ↦ i [W, X]."""
        one, w = np.eye(self.local.size), self._pair_matrix(self.local)
        lifted = self._on_pairs(self.free, one) + self._on_pairs(one, self.free)
        changes = packed(1j * (w @ lifted - lifted @ w))
        padding = max(0, len(changes) - changes.shape[1])  # so that every X gets a singular value
        left, sizes, right = np.linalg.svd(np.pad(changes, ((0, 0), (0, padding))).T, full_matrices=False)
        return np.tensordot(right, self.free, axes=1), sizes, left.T[:, : w.size]

    @property
    def directions(self) -> tuple[np.ndarray, np.ndarray]:
        """The free X that keep the interaction, and those that change it."""
        axes, sizes, _ = self._linearised
        return axes[sizes <= NOISE], axes[sizes > NOISE]

    def onto(self, target: Local, rng: np.random.Generator, starts: int, wanted: int) -> list[np.ndarray]:
        """Unitaries u that turn `target` into the Hamiltonian, as u target u†."""
        given = self.local.invariants
        allowed = intertwiners(given, given if target is self.local else given.conj())
        found: list[np.ndarray] = []
        for _ in range(starts if len(allowed) else 0):
            u = nearest_unitary(random_sum(allowed, rng) + 1j * random_sum(allowed, rng))
            u = nearest_unitary(projected(u, allowed))  # the first pass amplifies noise
            descended = self._descended(u, self._pair_matrix(target))
            if descended is not None and target.in_basis(conjugate_transpose(descended)).equals(self.local):
                found.append(descended)
            if len(found) == wanted:
                break
        return found

    def _descended(self, u: np.ndarray, start: np.ndarray) -> np.ndarray | None:
        """Near a symmetry the Jacobian is that at the identity, so one decomposition serves all steps."""
        (axes, sizes, changes), w = self._linearised, self._pair_matrix(self.local)
        stiff = sizes > NOISE
        responses, changes = axes[stiff] / sizes[stiff, None, None], changes[stiff]
        for _ in range(_STEPS):
            lifted = self._on_pairs(u, u)
            misfit = packed(lifted @ start @ conjugate_transpose(lifted) - w)
            step = np.tensordot(changes @ misfit, responses, axes=1)
            length = float(np.linalg.norm(step))
            if length < 1e-12:
                break
            u = exp_i(step * min(1, _LONGEST_STEP / length)) @ u
        return u if np.abs(misfit).max(initial=0) <= 2 * NOISE else None
