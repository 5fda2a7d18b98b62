"""The states that stand for exp(−βH) in one sector: the heavy eigenstates, and samples of the rest.

With the projector P on the heavy ones, and Gaussians g_j whose squares add up to 1,

    exp(−βH) = Σ_m exp(−βE_m) |m><m| + the mean over random r of Σ_j |ψ_j><ψ_j|,
    ψ_j = g_j(H) exp(−βH/2) (1 − P) r.

A typical state ψ_j mixes all eigenstates within a fraction of T, and is then treated like one of them.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .bundles import BundleMatrix, overlaps, unbundled
from .census import Survey, generator_for, random_vectors
from .krylov import chebyshev_terms, filtered
from .lanes import LANES
from .space import Space

_MOST_HEAVY = 40  # in one sector, since all are held at once; more than these are as well sampled
_RESIDUAL = 0.05  # over T: |Hψ − Eψ| of a state that is summed
_MOST_FILTERS = 30  # rounds of the search for them; what has not converged by then is sampled
# The logarithm of the most that one round favours the lowest state over the last, which rounding then spares.
_CONTRAST = 7.0
_HIGHEST_DEGREE = 400  # of a round's polynomial
_MARGIN = 0.02  # of the spectrum's width, by which it may exceed the highest Ritz value
_DRAWS_PER_VECTOR = 4  # typical states from one random vector; more would repeat its few heavy windows
_WIDEST_WINDOW = 1.0  # over T: the standard deviation of a typical state's energy, where they weigh little
_WINDOW_STEP = 2.0  # in standard deviations; the squares then add up to 1 within 1.5%, and on average exactly
_MOST_WINDOWS = 48
# Of a filter. Squared and times the size of the sector, it is a small fraction of one state's weight.
_FILTER_ERROR = 0.02


class Sampling(NamedTuple):
    """How finely the thermal sum is taken."""

    heavy: float  # the share of all weight from which a state is summed, and that a sample stands for
    negligible: float  # the share that may be left out
    narrowest: float  # over T: the least standard deviation of a typical state's energy
    seed: tuple[int, ...]


class Batch(NamedTuple):
    """Normalised states as columns. If they are sampled, column k belongs to the independent replica k."""

    vectors: np.ndarray
    energies: np.ndarray  # above the space's origin
    weights: np.ndarray  # shares of the estimated partition function, with the sector's copies
    is_sampled: bool


def thermal_states(space: Space, survey: Survey, log_z: float, sampling: Sampling) -> Iterator[Batch]:
    """Yield the states of a sector. `log_z` is the census's ln Z of all sectors."""
    block = space.block(survey.sector)
    rng = generator_for(survey.sector, sampling.seed, 1)

    def weight(energies: np.ndarray) -> np.ndarray:
        return np.asarray(survey.copies * np.exp(-space.beta * energies - log_z))

    shares = survey.counts * weight(survey.energies)
    needed = survey.energies[np.cumsum(shares[::-1])[::-1] > sampling.negligible * math.sqrt(shares.sum())]
    highest = float(needed.max(initial=survey.energies[0]))
    if block.matrix is None:
        assert block.energies is not None and block.states is not None
        count = max(needed.size, 1)
        weights = weight(block.energies[:count])
        summed = count if space.is_dense else _whole_bundles(int(np.sum(weights > sampling.heavy)) + 1)
        summed = count if count <= summed + LANES else summed
        yield Batch(block.states[:, :summed], block.energies[:summed], weights[:summed], False)
        if summed < count:
            by_lane = np.repeat(weights[summed:, None] / LANES, LANES, axis=1)
            draws = math.ceil(by_lane.sum() / sampling.heavy / LANES)
            for chosen in summed + _drawn(by_lane, draws, rng):
                yield Batch(
                    block.states[:, chosen], block.energies[chosen], by_lane.sum(axis=0) / draws, True
                )
        return

    matrix = block.matrix
    is_heavy = weight(survey.energies) > sampling.heavy
    energies, vectors = np.zeros(0), np.zeros((block.size, 0), np.float32)
    if is_heavy.any() or survey.counts[: needed.size].sum() < LANES:
        wanted = min(_whole_bundles(math.ceil(survey.counts[is_heavy].sum() + 0.5)), _MOST_HEAVY)
        energies, vectors = _lowest(
            matrix, survey, wanted, highest + 1 / space.beta, _RESIDUAL / space.beta, rng
        )
        for first in range(0, energies.size, LANES):
            some = slice(first, first + LANES)
            yield Batch(vectors[:, some], energies[some], weight(energies[some]), False)
        if energies.size and energies[-1] > highest:
            return

    edge = energies[-1] if energies.size else survey.energies[0]
    rest = np.sum(
        np.clip(np.cumsum(survey.counts) - energies.size, 0, survey.counts) * weight(survey.energies)
    )
    draws = max(math.ceil(rest / sampling.heavy / LANES), 1)
    runs = math.ceil(draws / _DRAWS_PER_VECTOR)
    draws = math.ceil(draws / runs)
    width = (
        np.clip(math.sqrt(sampling.heavy / (rest + 1e-300)), sampling.narrowest, _WIDEST_WINDOW) / space.beta
    )
    width = max(width, (highest - edge) / _WINDOW_STEP / _MOST_WINDOWS)
    for _ in range(runs):
        start = random_vectors(block.size, 1, rng)[:, 0]
        start = matrix.bundled((start - vectors @ (vectors.conj().T @ start))[:, None])
        centres = np.arange(
            edge - (4 + _WINDOW_STEP * rng.random()) * width, highest + 4 * width, _WINDOW_STEP * width
        )
        windows = _through_windows(matrix, start, survey, centres, width)
        norms = np.array([overlaps(window, window)[:, 0, 0].real for window in windows])
        # The Boltzmann factor only moves and scales a Gaussian.
        by_lane = norms * weight(centres + space.beta * width**2 / 2)[:, None] / (LANES * runs)
        for chosen in _drawn(by_lane, draws, rng):
            lanes = np.arange(LANES)
            bundle = np.ascontiguousarray(np.moveaxis(windows[chosen, ..., lanes], 0, -1))
            bundle /= np.sqrt(norms[chosen, lanes])
            means = overlaps(bundle, matrix.times(bundle))[:, 0, 0].real
            yield Batch(unbundled(bundle)[:, 0], means, by_lane.sum(axis=0) / draws, True)


def _whole_bundles(count: int) -> int:
    return LANES * math.ceil(count / LANES)


def _drawn(weights: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Draw rows for each lane by their weights [row, lane], evenly spaced in the cumulative weight."""
    cumulative = np.cumsum(weights, axis=0) / weights.sum(axis=0)
    places = (np.arange(draws)[:, None] + rng.random(LANES)) / draws
    return np.asarray(np.sum(cumulative[None, :-1] < places[:, None], axis=1))


def _bounds(survey: Survey) -> tuple[float, float]:
    """Return energies that enclose the sector's spectrum. Its lower end is known far better."""
    margin = _MARGIN * np.ptp(survey.energies)
    return float(survey.energies[0] - _MARGIN * margin), float(survey.energies[-1] + margin)


def _through_windows(
    matrix: BundleMatrix, start: np.ndarray, survey: Survey, centres: np.ndarray, width: float
) -> np.ndarray:
    """Return g_j(H) `start` for Gaussians g_j² at the `centres`, with the standard deviation `width`."""
    low, high = _bounds(survey)
    low = min(low, survey.energies[0] - width)
    height = math.sqrt(_WINDOW_STEP / math.sqrt(2 * math.pi))

    def gaussians(energies: np.ndarray) -> np.ndarray:
        return np.asarray(height * np.exp(-(((energies - centres[:, None]) / (2 * width)) ** 2)))

    degree = 2 * LANES + math.ceil(
        5 * math.sqrt((high - low) * (max(centres[-1] - low, 0) + 4 * width)) / width
    )
    return filtered(matrix, start, (low, high), gaussians, degree, _FILTER_ERROR / math.sqrt(survey.size))


def _lowest(
    matrix: BundleMatrix,
    survey: Survey,
    wanted: int,
    highest: float,
    residual: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return up to `wanted` of the lowest eigenpairs, by Chebyshev-filtered subspace iteration.

    Those above `highest` need not converge, and one of them is returned if there is room.
    """
    slots = wanted // LANES + 1
    low, high = _bounds(survey)
    residual = max(residual, 30 * np.finfo(matrix.real_form.dtype).eps * (high - low))
    bundle = matrix.bundled(random_vectors(matrix.size, slots, rng))
    cut = float(survey.energies[np.searchsorted(np.cumsum(survey.counts), slots * LANES)])
    for _ in range(_MOST_FILTERS):
        cut = min(max(cut, low + residual), (low + high) / 2)
        degree = min(math.ceil(_CONTRAST / (2 * math.sqrt((cut - low) / (high - cut)))), _HIGHEST_DEGREE)
        bundle = next(islice(chebyshev_terms(matrix, bundle, cut, high), degree, None))
        basis = unbundled(bundle).reshape(matrix.size, -1)
        basis = basis.astype(np.result_type(basis, float))
        basis = basis @ linalg.inv(linalg.cholesky(basis.conj().T @ basis))
        images = unbundled(matrix.times(matrix.bundled(basis.reshape(-1, slots, LANES)))).reshape(basis.shape)
        energies, rotation = np.linalg.eigh(basis.conj().T @ images)
        basis = basis @ rotation
        errors = np.linalg.norm(images @ rotation - basis * energies, axis=0)
        bundle = matrix.bundled(basis.reshape(-1, slots, LANES))
        is_settled = (errors < residual) | (energies - errors > highest)
        if is_settled[:wanted].all():
            break
        # While the block is still far from the bottom, the census knows better where its last state will lie.
        cut = min(float(energies[-1]), cut) if errors[0] > cut - low else float(energies[-1])
    count = int(np.argmin(np.append(is_settled[:wanted], False)))
    count = min(count, int(np.sum(energies < highest)) + 1)
    return energies[:count], unbundled(bundle).reshape(basis.shape)[:, :count]
