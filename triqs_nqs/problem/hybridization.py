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
from .real_axis_checks import causal_density, normalisation_slope, table_doubts
from .tails import slope_doubts

# A Δ below this fraction of its mesh's largest frequency is noise and means no bath, if it is ragged too.
_NO_BATH = 1e-8
# A semicircle is tabulated for the discretisation with this many steps on each side of zero.
_SEMICIRCLE_STEPS = 400
# A flat band's edge is a ramp of this relative half-width, since the density must be continuous.
_FLAT_EDGE = 1e-12


@dataclass(frozen=True, eq=False)
class Semicircle(Continuum):
    """A semicircular band. Its density is tabulated for the discretisation, but Δ(z) is in closed form."""

    half_bandwidth: float  # D
    coupling: float  # V

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """Return Δ(z) = 2V² / (z + √(z − D) √(z + D)), with shape (n_z, 1, 1)."""
        x = (z + 0j) / self.half_bandwidth
        green = 2 / (x + np.sqrt(x - 1) * np.sqrt(x + 1)) / self.half_bandwidth
        return (self.coupling**2 * green)[:, None, None]


@dataclass(frozen=True, eq=False)
class Sampled(Continuum):
    """A table of Δ(ω). On the axis it has the real part that was given, so Dyson's equation holds with it."""

    real_part_offset: np.ndarray  # the given Hermitian part minus the transform of the density

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """Return the transform of the density, plus the offset where z is real."""
        values = super().__call__(z)
        on_axis = z.imag == 0
        values[on_axis] += interpolate(z.real[on_axis], self.mesh, self.real_part_offset)
        return values


@dataclass(frozen=True, eq=False)
class Hybridization:
    """The hybridisation function Δ(z) of one block, a causal matrix that vanishes at large z.

    Build it with :meth:`from_real_axis`, :meth:`from_matsubara`, :meth:`from_poles`, :meth:`semicircle` or
    :meth:`flat`. Call it, as ``delta(z)``, to evaluate it. It enters the Green function as
    G⁻¹(z) = z − h_loc0 − Δ(z) − Σ(z), so a constant belongs in ``h_loc0``.

    Attributes:
        spectrum: The bath, as discrete poles or as a continuous density. Its type is internal.
        fit_error: For :meth:`from_matsubara`, the root-mean-square misfit over ``max |Δ|``; otherwise 0.

    Example:
        >>> delta = Hybridization.semicircle(half_bandwidth=1.0, coupling=0.5)
        >>> delta([0.0, 1j]).shape
        (2, 1, 1)
    """

    spectrum: Poles | Continuum
    fit_error: float = 0.0
    _doubts: tuple[str, ...] = ()  # the warnings that were given when it was made

    @property
    def size(self) -> int:
        """The number n of orbitals in the block."""
        return self.spectrum.size

    def __call__(self, z: ArrayLike) -> np.ndarray:
        """Evaluate Δ.

        Args:
            z: A real or complex frequency, or an array of them, which is flattened.

        Returns:
            Δ(z), of shape ``(n_z, n, n)``. Where z is real, this is the retarded function.

        Raises:
            InputError: If ``z`` holds anything but finite numbers.
        """
        return self.spectrum(finite_array("z", z).ravel())

    @classmethod
    def from_real_axis(cls, omega: ArrayLike, values: ArrayLike) -> "Hybridization":
        """Build Δ from a table of the retarded function on the real axis.

        The bath is defined by Im Δ, which is linear between the mesh points and zero beyond the mesh.
        Positive Im Δ is removed as noise, up to 0.2% of the largest magnitude and 2% of the weight. So is a
        term that grows with ω, as a G0 leaves whose weight is not exactly 1, up to a slope of 0.01.

        Args:
            omega: At least two distinct real frequencies, in any order and with any spacing.
            values: Δ(ω), of shape ``(n_w,)`` or ``(n_w, n, n)``.

        Returns:
            The hybridisation of a continuous bath.

        Raises:
            InputError: If the shapes do not match or a value is not finite, or if Δ is acausal, tends to a
                constant, grows with a slope above 0.01, or has a real part but no imaginary part.

        Warns:
            AccuracyWarning: If the mesh cuts off part of Im Δ, is too coarse near zero, or misses a peak
                that Re Δ shows, or if a slope above 0.002 was removed.
        """
        mesh, delta = _checked_table("omega", omega, values)
        continuum = Continuum.from_samples(mesh, causal_density(mesh, delta))
        offset = hermitian_part(delta - continuum(mesh))
        slope = normalisation_slope(continuum, offset)
        growing_term = np.multiply.outer(mesh, slope)
        delta = delta - growing_term
        offset = offset - growing_term
        doubts = (*slope_doubts(slope), *table_doubts(continuum, delta, offset))
        _warn(doubts)
        padded_offset = np.pad(offset, ((1, 1), (0, 0), (0, 0)))  # the continuum has a ramp at each end
        return cls(Sampled(continuum.mesh, continuum.density, padded_offset), _doubts=doubts)

    @classmethod
    def from_matsubara(cls, omega_n: ArrayLike, values: ArrayLike) -> "Hybridization":
        """Build Δ from a table on the imaginary axis, by a causal fit.

        Noise-free data from a small discrete bath give its levels. Anything else gives a smooth density.
        That is an analytic continuation: sharp edges ring, and features narrower than π/β are lost. Where
        the spectrum matters, use :meth:`from_real_axis`.

        Args:
            omega_n: At least two distinct Matsubara frequencies, as the real numbers ω_n and not as iω_n.
                They may have either sign. Where both signs are given, Δ(iω) and Δ(−iω)† are averaged.
            values: Δ(iω_n), of shape ``(n_w,)`` or ``(n_w, n, n)``.

        Returns:
            The fitted hybridisation, with the misfit in ``fit_error``.

        Raises:
            InputError: If the shapes do not match, a value is not finite or ``omega_n`` holds 0, or if Δ is
                acausal, tends to a constant, grows with a slope above 0.01, or breaks Δ(−iω) = Δ(iω)† by
                more than 0.6% of ``max |Δ|``.

        Warns:
            AccuracyWarning: If ``fit_error`` exceeds 0.02, the mesh ends below the energies of a continuous
                bath, or a slope above 0.002 was removed.
        """
        mesh, delta = _checked_table("omega_n", omega_n, values)
        fit = fit_matsubara(mesh, delta)
        _warn(fit.doubts)
        return cls(fit.spectrum, fit.error, fit.doubts)

    @classmethod
    def from_poles(cls, energies: ArrayLike, couplings: ArrayLike) -> "Hybridization":
        """Build the Δ of a discrete bath, ``Δ_ij(z) = Σ_k V_ik V*_jk / (z − ε_k)``.

        The solver uses these levels as they are, and compresses them only if there are more than the option
        ``bath_levels`` for each orbital. No poles means no bath.

        Args:
            energies: The real levels ε, of shape ``(n_k,)``.
            couplings: The real or complex V, of shape ``(n_k,)`` for one orbital, or ``(n, n_k)``.

        Returns:
            The hybridisation of that bath.

        Raises:
            InputError: If the shapes do not match, a value is not finite, an energy is complex, or there are
                more than 100 000 levels.
        """
        levels = finite_array("energies", energies, real=True)
        vectors = np.atleast_2d(finite_array("couplings", couplings))
        shapes_match = levels.ndim == 1 and vectors.ndim == 2 and vectors.shape[1] == levels.size
        if not shapes_match or len(vectors) == 0:
            raise InputError(
                "energies must have shape (n_k,) and couplings (n_k,) or (n, n_k); "
                f"their shapes are {levels.shape} and {np.shape(couplings)}."
            )
        remedy = "Give it as a density, with from_real_axis."
        limits.require_at_most("Levels of the bath", levels.size, limits.GIVEN_LEVELS, remedy)
        return cls(Poles(levels, vectors))

    @classmethod
    def semicircle(cls, half_bandwidth: float, coupling: float) -> "Hybridization":
        """Build the Δ of one orbital that is coupled to a semicircular band.

        Δ is V² times the band's Green function, so −Im Δ(ω) = 2V² √(D² − ω²) / D² inside the band.

        Args:
            half_bandwidth: D. The band runs from −D to D.
            coupling: V. The Bethe lattice without interaction has V = D/2.

        Returns:
            The hybridisation, of size 1.

        Raises:
            InputError: If an argument is not a finite real number, or D is not positive.
        """
        half_bandwidth = real_number("half_bandwidth", half_bandwidth, above=0)
        coupling = real_number("coupling", coupling)
        steps = np.arange(-_SEMICIRCLE_STEPS, _SEMICIRCLE_STEPS + 1)
        x = np.sin(np.pi / 2 * steps / _SEMICIRCLE_STEPS)  # dense at the edges, where the slope diverges
        density = 2 * coupling**2 / (np.pi * half_bandwidth) * np.sqrt(1 - x**2)
        return cls(Semicircle(half_bandwidth * x, density[:, None, None], half_bandwidth, coupling))

    @classmethod
    def flat(cls, half_bandwidth: float, gamma: float) -> "Hybridization":
        """Build the Δ of one orbital that is coupled to a flat band, Δ(z) = (Γ/π) ln[(z + D) / (z − D)].

        Args:
            half_bandwidth: D. The band runs from −D to D.
            gamma: Γ, the value of −Im Δ(ω) inside the band.

        Returns:
            The hybridisation, of size 1.

        Raises:
            InputError: If an argument is not a finite real number, D is not positive, or Γ is negative.
        """
        half_bandwidth = real_number("half_bandwidth", half_bandwidth, above=0)
        if real_number("gamma", gamma) < 0:
            raise InputError(f"gamma is −Im Δ, and is acausal if negative; it is {gamma!r}.")
        mesh = half_bandwidth * np.array([-1 - _FLAT_EDGE, -1 + _FLAT_EDGE, 1 - _FLAT_EDGE, 1 + _FLAT_EDGE])
        density = gamma / np.pi * np.array([0.0, 1.0, 1.0, 0.0])
        return cls(Continuum(mesh, density[:, None, None]))


def levels_and_hybridization(omega_n: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, Hybridization]:
    """Split `values` = h + Δ(iω_n), which is iω_n − G0⁻¹, into the levels h and the fitted Δ."""
    mesh, table = _checked_table("omega_n", omega_n, values)
    fit = fit_matsubara(mesh, table, with_levels=True)
    _warn(fit.doubts)
    return fit.levels, Hybridization(fit.spectrum, fit.error, fit.doubts)


def _warn(doubts: tuple[str, ...]) -> None:
    """Issue each doubt as a warning, at the line that called this function's caller."""
    for doubt in doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=3)


def _checked_table(name: str, frequencies: ArrayLike, values: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return a rising mesh and Δ on it, as complex (n_w, n, n). Errors call the frequencies `name`."""
    mesh = frequency_mesh(name, frequencies, least=2)
    limits.require_at_most(f"Points in {name}", mesh.size, limits.DELTA_POINTS, "Thin the mesh out.")
    given = finite_array("The hybridisation", values, frequencies=mesh)
    delta = given[:, None, None] if given.ndim == 1 else given
    holds_square_matrices = delta.ndim == 3 and delta.shape[1] == delta.shape[2] and delta.shape[1] > 0
    if not holds_square_matrices or len(delta) != mesh.size:
        raise InputError(
            f"{name} has {mesh.size} frequencies, so the values must have shape ({mesh.size},) or "
            f"({mesh.size}, n, n); their shape is {given.shape}."
        )
    order = np.argsort(mesh)
    mesh = mesh[order]
    delta = delta[order].astype(complex)
    if _is_only_noise(mesh, delta):
        delta = 0 * delta
    return mesh, delta


def _is_only_noise(mesh: np.ndarray, delta: np.ndarray) -> bool:
    """Tell whether Δ is tiny, and changes from point to point by more than its size."""
    is_faint = np.abs(delta).max() < _NO_BATH * np.abs(mesh).max()
    is_ragged = np.abs(np.diff(delta, axis=0)).mean() > np.abs(delta).mean()
    return is_faint and is_ragged
