"""The hybridisation function Δ of one block, from the forms in which users have it."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..spectra.continuum import Continuum, interpolate
from ..spectra.poles import Poles
from ..support import limits
from ..support.errors import AccuracyWarning, InputError, finite_array, frequency_mesh, real_number
from ..support.hermitian import hermitian_part
from .matsubara_fit import fit_matsubara
from .real_axis_checks import causal_density, doubts, normalisation_slope
from .tails import slope_doubts

_NO_BATH = 1e-8  # a Δ below this fraction of its mesh's reach is noise, if it is ragged too


@dataclass(frozen=True, eq=False)
class Semicircle(Continuum):
    """Tabulated for the discretisation, but evaluated in closed form."""

    half_bandwidth: float
    coupling: float

    def __call__(self, z: np.ndarray) -> np.ndarray:
        x = (z + 0j) / self.half_bandwidth
        green = 2 / (x + np.sqrt(x - 1) * np.sqrt(x + 1)) / self.half_bandwidth
        return (self.coupling**2 * green)[:, None, None]


@dataclass(frozen=True, eq=False)
class Sampled(Continuum):
    """Real-axis data. On the axis it has the real part that was given, so Dyson's equation holds with it."""

    real_part_offset: np.ndarray  # the given Hermitian part minus the transform of the density

    def __call__(self, z: np.ndarray) -> np.ndarray:
        values = super().__call__(z)
        real = z.imag == 0
        values[real] += interpolate(z.real[real], self.mesh, self.real_part_offset)
        return values


@dataclass(frozen=True, eq=False)
class Hybridization:
    """Δ(z) of one block. Build it with one of the class methods; call it to evaluate it."""

    spectrum: Poles | Continuum
    fit_error: float = 0.0  # of `from_matsubara`: the root-mean-square misfit over max |Δ|
    _doubts: tuple[str, ...] = ()  # what was warned of when it was made

    @property
    def size(self) -> int:
        return self.spectrum.size

    def __call__(self, z: ArrayLike) -> np.ndarray:
        """Δ(z), of shape (n_z, n, n); retarded where z is real."""
        return self.spectrum(finite_array("z", z).ravel())

    @classmethod
    def from_real_axis(cls, omega: ArrayLike, values: ArrayLike) -> "Hybridization":
        """From the retarded Δ(ω), of shape (n_w,) or (n_w, n, n), on any mesh.

        The bath is defined by Im Δ: linear between the mesh points, and zero beyond the mesh.
        """
        mesh, delta = _samples("omega", omega, values)
        continuum = Continuum.from_samples(mesh, causal_density(mesh, delta))
        offset = hermitian_part(delta - continuum(mesh))
        slope = normalisation_slope(continuum, offset)
        line = np.multiply.outer(mesh, slope)
        delta, offset = delta - line, offset - line
        messages = _warned((*slope_doubts(slope), *doubts(continuum, delta, offset)))
        padded = np.pad(offset, ((1, 1), (0, 0), (0, 0)))
        return cls(Sampled(continuum.mesh, continuum.density, padded), _doubts=messages)

    @classmethod
    def from_matsubara(cls, omega_n: ArrayLike, values: ArrayLike) -> "Hybridization":
        """From Δ(iω_n), of shape (n_w,) or (n_w, n, n), at the real numbers `omega_n`, by a causal fit."""
        fit = fit_matsubara(*_samples("omega_n", omega_n, values))
        return cls(fit.spectrum, fit.error, _warned(fit.doubts))

    @classmethod
    def from_poles(cls, energies: ArrayLike, couplings: ArrayLike) -> "Hybridization":
        """Δ_ij(z) = Σ_k V_ik V*_jk / (z − ε_k), with V of shape (n_k,) or (n, n_k): the bath, as it is."""
        levels = finite_array("energies", energies, real=True)
        vectors = np.atleast_2d(finite_array("couplings", couplings))
        if levels.ndim != 1 or vectors.ndim != 2 or vectors.shape[1] != levels.size or not len(vectors):
            raise InputError(
                "energies must have shape (n_k,) and couplings (n_k,) or (n, n_k); "
                f"their shapes are {levels.shape} and {np.shape(couplings)}."
            )
        remedy = "Give it as a density, with from_real_axis."
        limits.require_at_most("Levels of the bath", levels.size, limits.GIVEN_LEVELS, remedy)
        return cls(Poles(levels, vectors))

    @classmethod
    def semicircle(cls, half_bandwidth: float, coupling: float) -> "Hybridization":
        """Δ = V² × the Green function of a semicircular band. The Bethe lattice has V = D/2."""
        width = real_number("half_bandwidth", half_bandwidth, above=0)
        strength = real_number("coupling", coupling)
        x = np.sin(np.pi / 2 * np.arange(-400, 401) / 400)  # dense at the edges, where the slope diverges
        density = 2 * strength**2 / (np.pi * width) * np.sqrt(1 - x**2)
        return cls(Semicircle(width * x, density[:, None, None], width, strength))

    @classmethod
    def flat(cls, half_bandwidth: float, gamma: float) -> "Hybridization":
        """−Im Δ = Γ inside the band, and zero outside."""
        width = real_number("half_bandwidth", half_bandwidth, above=0)
        if real_number("gamma", gamma) < 0:
            raise InputError(f"gamma is −Im Δ, and is acausal if negative; it is {gamma!r}.")
        mesh = width * np.array([-1 - 1e-12, -1 + 1e-12, 1 - 1e-12, 1 + 1e-12])
        return cls(Continuum(mesh, gamma / np.pi * np.array([0.0, 1.0, 1.0, 0.0])[:, None, None]))


def levels_and_hybridization(omega_n: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, Hybridization]:
    """h and Δ from their sum on the Matsubara axis."""
    fit = fit_matsubara(*_samples("omega_n", omega_n, values), with_levels=True)
    return fit.levels, Hybridization(fit.spectrum, fit.error, _warned(fit.doubts))


def _warned(messages: tuple[str, ...]) -> tuple[str, ...]:
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return messages


def _samples(name: str, frequencies: ArrayLike, values: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Checked samples of Δ, as a stack of matrices on a rising mesh."""
    mesh = frequency_mesh(name, frequencies, least=2)
    limits.require_at_most(f"Points in {name}", mesh.size, limits.DELTA_POINTS, "Thin the mesh out.")
    given = finite_array("The hybridisation", values, frequencies=mesh)
    delta = given[:, None, None] if given.ndim == 1 else given
    if delta.ndim != 3 or delta.shape[0] != mesh.size or not delta.shape[1] == delta.shape[2] > 0:
        raise InputError(
            f"{name} has {mesh.size} frequencies, so the values must have shape ({mesh.size},) or "
            f"({mesh.size}, n, n); their shape is {given.shape}."
        )
    order = np.argsort(mesh)
    mesh, delta = mesh[order], delta[order].astype(complex)
    faint = np.abs(delta).max() < _NO_BATH * np.abs(mesh).max()
    ragged = np.abs(np.diff(delta, axis=0)).mean() > np.abs(delta).mean()
    return mesh, 0 * delta if faint and ragged else delta
