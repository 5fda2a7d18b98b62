"""Choosing the configurations of a branch by what they contribute to a correlator, or to Σ.

Each is stationary in a response y = (z − H)⁻¹ A† ψ: it is exact in any space that holds y, and a
configuration left out costs about |y_s|² times its energy. Strings give every excitation the same number of
configurations; selecting by y gives most to the excitations that matter.
"""

from typing import NamedTuple

import numpy as np

from ..fock.chains import further_down_the_chains
from ..fock.hamiltonian import Hamiltonian
from ..fock.lists import best_first, union
from ..fock.neighbours import Appraisal, share_of_neighbours
from ..spectra.poles import Poles
from ..spectra.self_energy import SelfEnergy
from ..support.crew import Crew
from ..support.hermitian import conjugate_transpose

_HIGHEST_FREQUENCY = 0.5  # over the energy scale: that of the Hubbard bands
_FREQUENCY_RATIO = 5  # at most, between neighbours; the response changes little over less
_DIRECTION = np.exp(1j * np.pi / 4)  # of z: between the imaginary axis and the real one, to serve both
_RAY = (1 + 0.3j) / abs(1 + 0.3j)  # the direction along which the error near the real axis is judged
_ON_RAY = 2.0 ** np.arange(-5, 2)  # |z| over the energy scale, from below the bands to the last multiplets
_VERY_HIGH = 20  # over the energy scale: there a response is the source over z
_WEIGHT_OF_CREATORS = 0.3  # about that of one frequency's response
# |Im Σ(iω)| counts as at least this times ω, so that orbitals that hardly interact get no huge weight.
_LEAST_SLOPE = 1e-3
# Over the energy scale: added to a configuration's excitation energy, which says little where it is small.
_SMALLEST_GAP = 0.03
# The responses at all frequencies are compressed to this many principal components for each source or
# orbital, since H is applied to every one.
_COMPONENTS = 4
# The responses at so many of the highest frequencies run down the chains. They get components of their own.
_RUNNING_FREQUENCIES = 2
_RUNNING_COMPONENTS = 2
_NO_WORTH = 1e-15  # over the largest worth in the set: a configuration with less is rounding
# Contributions to H y are dropped below this fraction of the coupling that a configuration needs to be kept.
_THRESHOLD = 0.15


class Goal(NamedTuple):
    """The responses y = (z − H)⁻¹ Σ_i A_i† x_i ψ that the configurations are selected for."""

    z: np.ndarray  # in the upper half-plane; the branch of the adjoints uses −z*
    combinations: np.ndarray  # x, (2, n_z, sources, responses): at z, and at −z*
    weights: np.ndarray  # (n_z,): one over the size of the function whose error is to be small

    @classmethod
    def for_susceptibility(cls, known: Poles, scale: float, lowest: float) -> "Goal":
        """Return the goal for χ(z), which is stationary in the response to each source.

        `known` is the correlator so far. Each frequency has the weight 1 / Σ_k |v_k|² / (|ε_k| + |z|), which
        is about 1/|χ(z)|.
        """
        frequencies = scale * _frequencies_from(lowest)
        each_source = np.broadcast_to(np.eye(known.size), (2, frequencies.size, known.size, known.size))
        sizes = (known.strengths / (np.abs(known.energies) + frequencies[:, None])).sum(axis=1)
        return cls(frequencies * _DIRECTION, each_source, 1 / (sizes + _NO_WORTH / scale))

    @classmethod
    def for_self_energy(cls, known: SelfEnergy, scale: float, lowest: float) -> "Goal":
        """Return the goal for Σ(z), which is stationary in the response to f† − d† Σ(z).

        The sources are (d†, f†), and `known` is Σ so far. Each frequency has the weight 1/|Im Σ(i|z|)|.
        """
        return cls._at(known, scale * _frequencies_from(lowest) * _DIRECTION)

    @classmethod
    def for_network(cls, known: SelfEnergy, scale: float, lowest: float) -> "Goal":
        """Return the goal for Σ(z) in a network, with weights that make a lost weight a relative error.

        A network holds little beyond what it is trained for. So the goal also has the rays up to the highest
        excitations, and at a very high z the states f†ψ and d†ψ themselves, which give the sum rules.
        """
        on_axes = np.concatenate([1j * _frequencies_from(lowest), _RAY * _ON_RAY])
        goal = cls._at(known, scale * np.append(on_axes, 1j * _VERY_HIGH))
        held = np.minimum(np.abs(goal.z), _HIGHEST_FREQUENCY * scale)  # as in the estimate of the error
        weights = scale * cls._at(known, 1j * held).weights / goal.z.size
        weights[-1] *= _VERY_HIGH**2
        size = goal.combinations.shape[3]
        creators = np.broadcast_to(np.eye(2 * size, size), (2, 1, 2 * size, size))
        return cls(
            z=np.append(goal.z, goal.z[-1]),
            combinations=np.concatenate([goal.combinations, creators], axis=1),
            weights=np.append(weights, _WEIGHT_OF_CREATORS * abs(goal.z[-1]) ** 2),
        )

    def as_columns(self, adds: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the z and the weighted x of each response of a branch."""
        at_z, at_mirrored_z = self.combinations
        weighted = (at_z if adds else at_mirrored_z.conj()) * np.sqrt(self.weights)[:, None, None]
        return self.z.repeat(weighted.shape[2]), np.hstack(list(weighted))

    @classmethod
    def _at(cls, known: SelfEnergy, z: np.ndarray) -> "Goal":
        frequencies = np.abs(z)
        sigma = np.array([known(z), known(-z.conj())])
        identity = np.broadcast_to(np.eye(sigma.shape[-1]), sigma.shape)
        dynamic = known.poles(1j * frequencies)
        imaginary_part = np.linalg.norm(dynamic - conjugate_transpose(dynamic), axis=(1, 2)) / 2
        sizes = imaginary_part + _LEAST_SLOPE * frequencies
        return cls(z, np.concatenate([-sigma, identity], axis=2), 1 / sizes)

    def responses(self, adds: bool, follows_chains: bool, poles: Poles) -> np.ndarray:
        """Return a few columns r_k on the poles p of a Lanczos run, with Σ_k r_k r_k† ≈ Σ_y weight × y y†.

        They are the principal components of the responses y_p = Σ_i v*_ip x_i / (z − ε_p). With
        `follows_chains`, the last third of the columns are those of the highest frequencies alone.
        """
        if not follows_chains:
            return self._components(adds, poles, slice(None), _COMPONENTS)
        slow = self._components(adds, poles, slice(-_RUNNING_FREQUENCIES), _COMPONENTS)
        return np.hstack(
            [slow, self._components(adds, poles, slice(-_RUNNING_FREQUENCIES, None), _RUNNING_COMPONENTS)]
        )

    def _components(self, adds: bool, poles: Poles, which: slice, for_each: int) -> np.ndarray:
        """Return that many principal components for each response, from some of the frequencies."""
        at_z, at_mirrored_z = self.combinations
        combinations = (at_z if adds else at_mirrored_z.conj())[which]
        count = for_each * combinations.shape[2]
        overlaps = poles.vectors.conj().T @ combinations * np.sqrt(self.weights[which])[:, None, None]
        responses = overlaps / (self.z[which, None] - poles.energies)[:, :, None]  # (n_z, poles, responses)
        columns = np.hstack([*responses, np.zeros((poles.energies.size, count))])
        if not np.iscomplexobj(poles.vectors):  # a real Hamiltonian keeps to real arithmetic
            columns = np.hstack([columns.real, columns.imag])
        axes, lengths, _ = np.linalg.svd(columns, full_matrices=False)
        components = (axes * lengths)[:, :count]
        return np.pad(components, ((0, 0), (0, count - components.shape[1])))


def _frequencies_from(lowest: float) -> np.ndarray:
    """Return the |z| of a goal, over the energy scale."""
    return np.geomspace(
        lowest,
        _HIGHEST_FREQUENCY,
        1 + int(np.ceil(np.log(_HIGHEST_FREQUENCY / lowest) / np.log(_FREQUENCY_RATIO) - 1e-9)),
    )


def ranked(
    crew: Crew, h: Hamiltonian, origin: float, configurations: np.ndarray, response: np.ndarray, size: int
) -> np.ndarray:
    """Return the `size` most useful among the configurations and their neighbours, the best first.

    With δ_s = |H_ss − origin|, a configuration of the set is worth |y_s|² δ_s. For a neighbour, perturbation
    theory gives |y_s| = |(H y)_s| / δ_s, so it is worth |(H y)_s|² / δ_s. Both are summed over the columns y
    of `response`. It is collective, and all arrays are whole.
    """
    least_gap = _SMALLEST_GAP * h.scale
    gaps = np.abs(h.diagonal(crew.of(configurations)) - origin) + least_gap
    worth_inside = crew.joined(_squares(crew.of(response)) * gaps)
    if not worth_inside.any():
        return configurations[:size]
    threshold = _THRESHOLD * np.sqrt(crew.decided(lambda: _worth_of_last(worth_inside, size)) * h.scale)
    appraisal = Appraisal(np.full(response.shape[1], origin), least_gap, is_two_level=False)
    sources, moves, worth = share_of_neighbours(crew, h, configurations, response, threshold, appraisal, size)
    sources, moves, worth = (
        crew.joined(sources),
        crew.joined(moves),
        crew.joined(crew.of(worth_inside), worth),
    )

    best = crew.of(best_first(crew, worth, size, _NO_WORTH * worth_inside.max()))
    is_new = best >= len(configurations)
    new = best[is_new] - len(configurations)
    rows, flips = best.copy(), np.zeros(len(best), np.int32)
    rows[is_new], flips[is_new] = sources[new], 1 + moves[new]
    chosen = configurations.take(rows, axis=0)
    chosen ^= np.pad(h.moves.flipped, ((1, 0), (0, 0))).take(flips, axis=0)  # the first row flips nothing
    return crew.joined(chosen)


def ranked_with_chains(
    crew: Crew,
    h: Hamiltonian,
    origin: float,
    configurations: np.ndarray,
    response: np.ndarray,
    size: int,
    share: float,
) -> np.ndarray:
    """Return the same as `ranked`, but with a `share` that follows the response down the chains of the bath.

    The two kinds are mixed evenly, so that the first part of the list has the same share.
    """
    best = ranked(crew, h, origin, configurations, response, size)
    running = response[:, response.shape[1] * _COMPONENTS // (_COMPONENTS + _RUNNING_COMPONENTS) :]
    count = int(share * size)
    kept = min(len(best), size - count)
    further = further_down_the_chains(crew, h.layout, configurations, _squares(crew.of(running)), count)
    chosen = union(crew, best[:kept], further, size)[0]
    places = crew.share(len(chosen))
    turns = np.arange(places.start, places.stop)
    turns = crew.joined(np.where(turns < kept, turns / (1 - share), (turns - kept) / share))
    chosen = crew.taken(chosen, crew.argsort(turns, stable=True))
    return chosen if len(chosen) == size else union(crew, chosen, best[kept:], size)[0]


def _squares(response: np.ndarray) -> np.ndarray:
    """Return Σ |y_s|² over the columns, for each configuration."""
    return sum((np.abs(column).astype(float) ** 2 for column in response.T), np.zeros(len(response)))


def _worth_of_last(worth: np.ndarray, size: int) -> float:
    """Extrapolate to the worth of the last of `size` configurations, taking the k-th to fall as 1/k²."""
    rank = min(size, len(worth)) // 2 + 1
    return float(np.partition(worth, -rank)[-rank] * (rank / size) ** 2)
