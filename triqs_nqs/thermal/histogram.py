"""A correlator's poles, of which a thermal sum has millions, collected in narrow bins of energy.

Each bin keeps the sum of its residues and their first moment. These give back poles with the same two, so an
isolated pole stays exactly what it was.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..impurity.impurity import Impurity
from ..spectra.poles import Poles
from ..support.compilation import kernel
from ..support.hermitian import conjugate_transpose

# Of the bins, in arcsinh(ω / unit). A function off the real axis changes by less than its square over 12.
_STEP = 0.04
_FINEST_STEP = 0.01  # for narrow Hubbard bands far from zero, where a bin at the energy scale is
_BIN_OVER_BAND = 0.2  # this fraction of the half-bandwidth
_STEP_PER_SOURCE = 0.008  # many sources get wider bins, since Σ costs the cube of their poles
_REACH = 30  # over the energy scale: all that lies beyond is put in the last bin
_ROUNDING = 1e-12  # over a bin's largest weight, and in the products of the sources' weights


def bin_step(sources: int, impurity: Impurity) -> float:
    """Return the width of a bin far from zero, over its |ω|."""
    for_bands = _BIN_OVER_BAND * impurity.half_bandwidth / impurity.scale
    step = max(min(_STEP, for_bands), _FINEST_STEP)
    is_one_orbital = sources <= 2  # d† and f†, whose Σ is cheap at any step
    return step if is_one_orbital else max(step, _STEP_PER_SOURCE * sources)


@dataclass(frozen=True, eq=False)
class Histogram:
    unit: float  # below this energy the bins are even
    step: float
    moments: np.ndarray  # [replica, bin, 0 or 1, source, source]; the middle bin is centred on zero

    @classmethod
    def empty(cls, sources: int, replicas: int, beta: float, impurity: Impurity) -> "Histogram":
        scale, step = impurity.scale, bin_step(sources, impurity)
        unit = min(math.pi / beta, scale / 10)
        bins = 2 * math.ceil(math.asinh(_REACH * scale / unit) / step) + 1
        return cls(unit, step, np.zeros((replicas, bins, 2, sources, sources), complex))

    @property
    def centres(self) -> np.ndarray:
        bins = self.moments.shape[1]
        return self.unit * np.sinh(self.step * (np.arange(bins) - bins // 2))

    def add(
        self, replicas: np.ndarray, weights: np.ndarray, energies: np.ndarray, vectors: np.ndarray
    ) -> None:
        """Add poles at energies [state, pole] with vectors [state, pole, source]."""
        last = self.moments.shape[1] // 2
        bins = np.rint(np.arcsinh(energies / self.unit) / self.step).clip(-last, last).astype(np.intp) + last
        arrays = (
            replicas.astype(np.intp),
            weights.astype(float),
            bins,
            energies.astype(float),
            vectors.astype(complex),
        )
        _add(self.moments, *map(np.ascontiguousarray, arrays))

    def combined(self, factors: np.ndarray) -> np.ndarray:
        """Return the moments of the sum of the replicas, each with its factor."""
        return np.tensordot(factors, self.moments, axes=1)


def poles_of(moments: np.ndarray, is_real: bool) -> Poles:
    """Solve V V† = R₀ and V ε V† = R₁ in each bin, given its moments R."""
    moments = moments.real if is_real else moments
    lengths = np.sqrt(moments[:, 0].sum(axis=0).diagonal().real)
    lengths = np.where(lengths > 0, lengths, 1.0)
    weights, firsts = np.moveaxis(moments / np.outer(lengths, lengths), 1, 0)
    values, axes = np.linalg.eigh(weights)
    is_kept = values > _ROUNDING * (values[:, -1:] + _ROUNDING)
    roots = np.sqrt(np.where(is_kept, values, np.inf))[:, None]
    energies, rotations = np.linalg.eigh(conjugate_transpose(axes / roots) @ firsts @ (axes / roots))
    vectors = lengths[:, None] * (axes * np.where(is_kept[:, None], roots, 0)) @ rotations
    poles = Poles(energies.ravel(), vectors.transpose(1, 0, 2).reshape(lengths.size, -1))
    return poles.select(poles.strengths > 0)


@kernel(allocates=False)
def _add(
    moments: np.ndarray,
    replicas: np.ndarray,
    weights: np.ndarray,
    bins: np.ndarray,
    energies: np.ndarray,
    vectors: np.ndarray,
) -> None:
    states, poles, sources = vectors.shape
    for state in range(states):
        for pole in range(poles):
            for a in range(sources):
                left = weights[state] * vectors[state, pole, a]
                for b in range(sources):
                    residue = left * np.conj(vectors[state, pole, b])
                    moments[replicas[state], bins[state, pole], 0, a, b] += residue
                    moments[replicas[state], bins[state, pole], 1, a, b] += energies[state, pole] * residue
