"""Dyson's equation on the real axis, where poles need a width, and a mesh that resolves its solution."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.integrate import trapezoid

from ..support.hermitian import conjugate_transpose, hermitian_part
from .broadening import broaden, broaden_bath
from .continuum import Continuum
from .dyson import Dyson
from .poles import Poles
from .self_energy import SelfEnergy

# All over the energy scale.
_FLOOR = 1e-5  # below it, broadening is linear
_GAP_POLE_WIDTH = 1e-6
_UNDAMPED = 1e-4  # a peak of G with less damping is a bound state
_SMALLEST_BOUND_STATE_WIDTH = 1e-3
_DEGENERATE = 1e-6

_BOUND_STATE_WIDTH = 0.05  # relative to its energy
_DAMPING_RANGE = 15  # in widths; the cut-off costs about 10⁻⁴ of the weight
_WEIGHT_PER_INTERVAL = 2e-7  # the error of the trapezoid rule at which the mesh is fine enough
_REFINEMENTS = 24


class Weights(NamedTuple):
    """Of the spectrum, per orbital."""

    total: float
    filled: float


def on_real_axis(
    dyson: Dyson, sigma: SelfEnergy, baths: Mapping[str, Poles | Continuum], width: float, scale: float
) -> tuple[Dyson, np.ndarray]:
    """The equation with broadened Σ and baths, and a mesh that covers all of their weight."""
    floor = _FLOOR * scale
    continuum, sharp = (
        broaden(sigma.poles.select(~sigma.in_gap), width, floor),
        sigma.poles.select(sigma.in_gap),
    )
    # Blocks often share one bath, which Dyson then evaluates once.
    widened = {b: broaden_bath(b, width, floor) if isinstance(b, Poles) else b for b in set(baths.values())}
    smooth = {name: widened[bath] for name, bath in baths.items()}

    def smooth_sigma(omega: np.ndarray) -> np.ndarray:
        return sigma.static + continuum(omega) + sharp(omega + 1j * _GAP_POLE_WIDTH * scale)

    dyson = replace(dyson, deltas=dict(smooth), sigma=smooth_sigma)
    spread = np.sqrt(sum(np.trace(f.weight).real for f in (sigma.poles, *baths.values())))
    top = 1.5 * (np.linalg.norm(dyson.levels + sigma.static, 2) + spread) + 0.1 * scale
    top = max(top, *(_extent(f) for f in (continuum, *smooth.values())))
    side = floor * np.sinh(np.linspace(0, np.arcsinh(top / floor), 450))
    mesh = np.concatenate([-side[:0:-1], side])
    return _with_damped_bound_states(dyson, mesh, scale)


def resolving_mesh(dyson: Dyson, mesh: np.ndarray) -> tuple[np.ndarray, Weights]:
    """Halve intervals until the trapezoid rule integrates A."""

    def spectrum(omega: np.ndarray) -> np.ndarray:
        green = np.linalg.inv(dyson.inverse_green(omega))
        return -np.trace(green, axis1=1, axis2=2).imag / (np.pi * len(dyson.levels))

    values, rough = spectrum(mesh), np.arange(mesh.size - 1)
    for _ in range(_REFINEMENTS):
        if not rough.size:
            break
        middles = (mesh[rough] + mesh[rough + 1]) / 2
        added = spectrum(middles)
        errors = np.abs(added - (values[rough] + values[rough + 1]) / 2) * np.diff(mesh)[rough]
        split = errors > _WEIGHT_PER_INTERVAL
        mesh, values = (
            np.insert(old, rough[split] + 1, new[split]) for old, new in ((mesh, middles), (values, added))
        )
        first_halves = rough[split] + np.arange(split.sum())
        rough = np.sort(np.concatenate([first_halves, first_halves + 1]))
    return mesh, Weights(float(trapezoid(values, mesh)), float(trapezoid(values[mesh <= 0], mesh[mesh <= 0])))


def _extent(continuum: Continuum) -> float:
    """The frequency beyond which there is next to no weight."""
    density = np.trace(continuum.density, axis1=1, axis2=2).real * np.gradient(continuum.mesh)
    order = np.argsort(-np.abs(continuum.mesh))
    inside = np.cumsum(density[order]) > 1e-6 * density.sum()
    return 1.2 * float(np.abs(continuum.mesh[order][inside]).max(initial=0))


def _with_damped_bound_states(dyson: Dyson, mesh: np.ndarray, scale: float) -> tuple[Dyson, np.ndarray]:
    """Couple each δ-peak of G to a damped level of its own: it gets a width, and keeps its weight."""
    levels = np.linalg.eigvalsh(hermitian_part(dyson.inverse_green(mesh)))
    dampers = []
    for interval, band in np.argwhere((levels[:-1] < 0) & (levels[1:] >= 0)):
        if damper := _damper(dyson, band, mesh[interval], mesh[interval + 1], scale):
            dampers.append(damper)
    if not dampers:
        return dyson, mesh
    positions, couplings = np.array([d[0] for d in dampers]), np.array([d[1] for d in dampers])

    def damping(omega: np.ndarray) -> np.ndarray:
        # Cut off, so that G is untouched elsewhere.
        nearness = np.exp(
            -(((omega.real[:, None] - positions.real) / (_DAMPING_RANGE * positions.imag)) ** 4)
        )
        return np.tensordot(nearness / (omega[:, None] - positions), couplings, axes=1)

    nearby = (positions.real[:, None] + positions.imag[:, None] * np.linspace(-8, 8, 33)).ravel()
    return replace(dyson, damping=damping), np.union1d(mesh, nearby)


def _damper(
    dyson: Dyson, band: int, left: float, right: float, scale: float
) -> tuple[complex, np.ndarray] | None:
    """The position and residue of the damped level, if this zero of Re G⁻¹ is a bound state."""

    def level(omega: float) -> float:
        return float(np.linalg.eigvalsh(hermitian_part(dyson.inverse_green(np.array([omega]))))[0, band])

    energy = (
        optimize.brentq(level, left, right, xtol=1e-12 * scale) if level(left) < 0 < level(right) else right
    )
    step = 1e-7 * scale
    inverse = dyson.inverse_green(energy + step * np.array([0, -1, 1]))
    values, vectors = np.linalg.eigh(hermitian_part(inverse[0]))
    # Each state of a multiplet takes an equal share of all of it, since their directions are arbitrary.
    multiplet = vectors[:, np.abs(values - values[band]) < _DEGENERATE * scale]
    state = multiplet @ conjugate_transpose(multiplet) / multiplet.shape[1]
    value, before, after = np.einsum("ij,wji->w", state, inverse)
    slope = (after - before).real / (2 * step)  # the inverse of the peak's weight
    if value.imag > _UNDAMPED * scale or not 0.5 < slope < 1e4:
        return None
    width = max(_BOUND_STATE_WIDTH * abs(energy), _SMALLEST_BOUND_STATE_WIDTH * scale)
    clearance = 2 * _DAMPING_RANGE
    distances = clearance * width * np.geomspace(1e-3, 1, 25)  # stay clear of a nearby band edge
    around = dyson.inverse_green(energy + np.concatenate([-distances, distances]))
    in_band = np.einsum("ij,wji->w", state, around).imag.reshape(2, -1).max(axis=0) > 10 * _UNDAMPED * scale
    width = min(width, distances[in_band].min(initial=np.inf) / clearance)
    return energy - 1j * width, slope * width**2 / 2 * state
