"""A smooth, causal density for data on the imaginary axis.

The density ρ(x) ⪰ 0 minimises χ²/2 + α ∫ dx w m tr [(ρ/m)^(1+1/p) p²/(p+1) − p ρ/m], with a default
model m(x) and a stiffness w(x). For p → ∞ this is maximum entropy. A finite p lets ρ vanish exactly, in
gaps and beyond band edges. The problem is strictly convex, so ρ moves continuously with the data.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve
from scipy.ndimage import gaussian_filter1d

from ..spectra.continuum import Continuum, hat_transforms
from ..support.errors import InputError
from ..support.hermitian import conjugate_transpose, hermitian_part
from .loewner import coupled_blocks, parts_of

_POWER = 4  # p
_SLACK = 0.4  # χ² may exceed that of the best causal fit by this fraction, for smoothness
_SLOPED = 1.2  # a term ∝ iω is no chance if it lowers the misfit by this factor
_MAX_UNKNOWNS = 3000  # of a Newton step; large dense blocks give up resolution to stay below it
# The rest are fractions of max |Δ|.
_ACAUSAL = 0.05  # a larger Im Δ of the wrong sign is refused
_ROUGH_MISFIT = 1e-5  # what the coarse mesh of the rough fit may leave by itself
_GAP = 1e-5  # weight around ω = 0 that adds less to Δ is removed, even from noise-free data


class Smooth(NamedTuple):
    density: Continuum
    noise: float  # that the misfit implies
    sloped: bool  # whether a term ∝ iω is left out
    decayed: bool  # whether Im Δ falls off within the mesh; only then is a constant left out


def smooth_density(omega: np.ndarray, values: np.ndarray) -> Smooth:
    # Averages over logarithmic bins keep the information and make the cost independent of the mesh.
    starts = np.flatnonzero(np.diff(np.floor(12 * np.log(omega / omega[0])), prepend=-1))
    bins = np.split(omega, starts[1:])
    counts = np.diff(starts, append=omega.size)
    unit = np.linalg.norm(values, axis=(1, 2)).max()
    data = parts_of(np.add.reduceat(values, starts) / counts[:, None, None] / unit)
    largest, imaginary = np.abs(values).max() / unit, data[starts.size :]
    height = np.linalg.norm(imaginary, axis=(1, 2)) + 1e-15
    if np.linalg.eigvalsh(np.average(imaginary, axis=0, weights=height**2))[-1] > _ACAUSAL * largest:
        tops = np.linalg.eigvalsh(imaginary)[:, -1]
        raise InputError(
            f"The hybridisation is acausal: Im Δ(iω_n) reaches +{unit * tops.max():.3g} at ω_n = "
            f"{omega[starts][tops.argmax()]:g}, and must be negative for ω_n > 0. That is the sign of the "
            "advanced function; check the sign of Δ and of omega_n."
        )
    decayed = height[-1] < height.max() / 3 + 1e-12  # or else a constant cannot be told from distant weight

    # A rough fit of the trace, blurred, gives the default model and the energy scale.
    size = values.shape[1]
    width = np.average(omega[starts], weights=height**4)
    trace = np.trace(data, axis1=1, axis2=2).real[:, None, None] / size
    wide = _mesh(omega[0], width, 30 * width + 3 * omega[-1])
    model = height.max() / np.sqrt(size) / (1 + (wide / width) ** 2)
    rough, noise = _fit(bins, trace, wide, model, width, decayed, False, floor=1e-10)
    # A free slope costs information on the tail, so it is free only if the data ask for one.
    beside_slope, lesser_noise = _fit(bins, trace, wide, model, width, decayed, True, floor=1e-10)
    sloped = noise > max(_SLOPED * lesser_noise, _ROUGH_MISFIT)
    rough = (beside_slope if sloped else rough)[:, 0, 0] + 1e-9 * model
    weight, energy = rough * np.gradient(wide), np.hypot(wide, omega[0])
    width = np.average(np.sqrt(energy), weights=weight) ** 2
    mesh = _mesh(omega[0], width, 100 * np.average(energy, weights=weight))
    model = gaussian_filter1d(np.interp(mesh, wide, rough), sigma=8)
    model += 0.01 * weight.sum() / (np.pi * width) / (1 + (mesh / (2 * width)) ** 2) ** 2
    # The last digits of a large matrix would take most of the time.
    density, noise = _fit(bins, data, mesh, model, width, decayed, sloped, floor=1e-13 * size**4)

    # Traces of weight would turn a gap into a metal at T = 0, or stretch the discretisation far out.
    distance = np.abs(mesh)
    signal = np.gradient(mesh) / np.hypot(mesh, omega[0])
    density = _fade(density, signal * (distance <= distance.clip(omega[0])[:, None]) / (_GAP + 4 * noise))
    density = _fade(density, signal * (distance >= distance[:, None]) / (0.3 * noise))
    return Smooth(Continuum(mesh, unit * _keep_structure(density, values)), unit * noise, sloped, decayed)


def _mesh(lowest: float, width: float, reach: float) -> np.ndarray:
    """Logarithmic down to the lowest frequency, and nearly linear across the band."""
    x = np.concatenate([[0], np.geomspace(lowest / 100, reach, 2000)])
    count = np.arcsinh(2 * x / lowest) + 10 * np.arctan(x / (3 * width))
    half = np.interp(np.linspace(0, count[-1], 161), count, x)
    return np.concatenate([-half[:0:-1], half])


def _fit(
    bins: list[np.ndarray],
    data: np.ndarray,
    mesh: np.ndarray,
    model: np.ndarray,
    width: float,
    free_constant: bool,
    free_slope: bool,
    floor: float,
) -> tuple[np.ndarray, float]:
    """ρ on the mesh, and the noise that its misfit implies. α does not go below `floor`."""
    model = np.pad(model[1:-1], 1, constant_values=1e-12 * model[-1])  # a jump at the ends is singular
    kernel = np.array([hat_transforms(1j * w, mesh).mean(axis=0) for w in bins]) * model
    # Fourier transforms and Dyson's equation leave their largest errors in the far tail.
    doubt = np.hypot(1, np.array([w[0] for w in bins]) / (10 * width))
    trust = np.sqrt([w.size for w in bins]) / doubt
    rows = np.diag(np.tile(trust, 2))
    rising = trust * np.array([w.mean() for w in bins])
    # What is free is projected out: a constant from Re Δ, and a term ∝ ω from Im Δ.
    free = block_diag(
        free_constant * trust / np.linalg.norm(trust), free_slope * rising / np.linalg.norm(rising)
    )
    rows -= free.T @ free @ rows
    # The penalty grows towards ω = 0, where ripples carry little weight and noise would drive them.
    measure = model * np.gradient(mesh) * (np.hypot(mesh, width) / np.hypot(mesh, bins[0][0])) ** 1.5
    measure /= measure.sum()
    kernel, data = rows @ np.vstack([kernel.real, kernel.imag]), np.tensordot(rows, data, 1)
    left, singular, right = np.linalg.svd(kernel / np.sqrt(measure), full_matrices=False)
    basis = _matrix_basis(data)
    target = np.einsum("lij,aji->la", np.tensordot(left.T, data, 1), basis).real
    most = _MAX_UNKNOWNS // len(basis)
    floor = max(floor * singular[0] ** 2, np.sum(singular[most:] ** 2))

    def solve(alpha: float, start: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        k = min(most, np.count_nonzero(singular**2 > 1e-4 * alpha))
        functions, scale = (right[:k] / np.sqrt(measure)).T, singular[:k, None]
        dual, ratio = _newton(start[:k], functions, measure, basis, target[:k] / scale, alpha / scale**2)
        chi2 = np.sum(np.abs(np.tensordot(kernel, ratio, 1) - data) ** 2) / data.shape[1]
        return np.vstack([dual, start[k:]]), ratio, chi2

    # Lower α until χ² levels off, at the noise or at a systematic error. Then go back up by the slack.
    alpha, dual, path = singular[0] ** 2 / 10, np.zeros_like(target), []
    while True:
        dual, ratio, chi2 = solve(alpha, dual)
        path.append((alpha, chi2, dual))
        wanted = max(chi2 / 100, floor, alpha / 10)
        if wanted > 0.9 * alpha:
            break
        alpha = wanted
    alphas, misfits, duals = zip(*path[::-1], strict=True)
    alpha = np.exp(np.interp(np.log((1 + _SLACK) * chi2), np.log(misfits), np.log(alphas)))
    ratio = solve(alpha, duals[np.searchsorted(alphas[:-1], alpha)])[1]
    return model[:, None, None] * ratio, float(np.sqrt(chi2 / (2 * np.sum(doubt**-2))))


def _matrix_basis(data: np.ndarray) -> np.ndarray:
    """Orthonormal Hermitian matrices that span ρ. Few suffice if some rotation splits Δ into blocks."""
    axes = np.linalg.eigh(np.tensordot(np.cos(np.arange(len(data))) + 2, data, 1))[1]
    coupled = np.abs(conjugate_transpose(axes) @ data @ axes).max(axis=0) >= 1e-9 * np.abs(data).max()
    basis = []
    for block in coupled_blocks(coupled):
        for i in block:
            for j in block if np.iscomplexobj(data) else block[block >= i]:
                element = hermitian_part(np.outer(axes[:, i], axes[:, j].conj()) * (1 if i <= j else 1j))
                basis.append(element / np.linalg.norm(element))
    return np.array(basis)


def _newton(
    dual: np.ndarray,
    functions: np.ndarray,
    measure: np.ndarray,
    basis: np.ndarray,
    target: np.ndarray,
    ridge: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The minimum of the dual problem, and ρ/m = max(0, 1 + Y/p)^p with Y(x) = functions · dual · basis."""
    p, (k, d) = _POWER, dual.shape

    def evaluate(y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        field, axes = np.linalg.eigh(np.tensordot(functions @ y, basis, 1))
        root = 1 + field / p
        matrices = (axes * root.clip(0)[:, None, :] ** p) @ conjugate_transpose(axes)
        ratio = np.tensordot(matrices, basis.conj(), ([1, 2], [1, 2])).real
        return (functions.T * measure) @ ratio - target + ridge * y, root, axes, ratio

    gradient, root, axes, ratio = evaluate(dual)
    for _ in range(50):
        # The derivative of a matrix function is the divided difference, in the eigenbasis.
        a, b = root[:, :, None], root[:, None, :]
        slope = sum(a.clip(0) ** i * b.clip(0) ** (p - 1 - i) for i in range(p)) / p
        slope *= np.where(a * b < 0, np.maximum(a, b) / (np.abs(a - b) + 1e-300), 1)
        local = np.zeros((measure.size, d, d))
        for chunk in np.array_split(np.flatnonzero(root[:, -1] > 0), 1 + basis.size // 500):
            turned = (
                conjugate_transpose(axes[chunk, None])
                @ basis
                @ axes[chunk, None]
                * np.sqrt(slope[chunk, None])
            )
            flat = turned.reshape(chunk.size, d, basis[0].size).view(float)
            local[chunk] = flat @ flat.swapaxes(1, 2)
        hessian = np.zeros((k, d, k, d))
        for row in range(k):  # the upper triangle is enough
            pairs = (functions[:, row:].T * functions[:, row] * measure) @ local.reshape(-1, d * d)
            hessian[row, :, row:] = pairs.reshape(-1, d, d).swapaxes(0, 1)
        matrix = hessian.reshape(k * d, k * d)
        matrix[np.diag_indices(k * d)] += np.repeat(ridge, d) + 1e-14 * matrix.diagonal().max()
        factor = cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        step = -cho_solve(factor, gradient.ravel(), check_finite=False).reshape(k, d)
        decrement = -np.vdot(gradient, step)
        # Search on the slope: near the minimum, differences of the objective drown in rounding.
        for length in 0.6 ** np.arange(40):
            gradient, root, axes, ratio = evaluate(dual + length * step)
            if np.vdot(gradient, step) < 0.5 * decrement:
                break
        dual = dual + length * step
        if decrement < 1e-7:
            break
    return dual, np.tensordot(ratio, basis, 1)


def _fade(density: np.ndarray, significance: np.ndarray) -> np.ndarray:
    """ρ, kept where `significance` @ ρ exceeds 2 and removed where it is below 1, direction by direction."""
    level, axes = np.linalg.eigh(np.tensordot(significance, density, 1))
    fade = (axes * (level - 1).clip(0, 1)[:, None, :]) @ conjugate_transpose(axes)
    return hermitian_part(fade @ density @ fade)


def _keep_structure(density: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Elements that are zero or equal in the data are made exactly so, as symmetries are read from them."""
    present = np.abs(values).max(axis=0) > 0
    columns = values.reshape(len(values), -1).T + 0.0  # −0 becomes 0
    seen: dict[bytes, int] = {}
    first = [seen.setdefault(column.tobytes(), index) for index, column in enumerate(columns)]
    density = hermitian_part(density.reshape(len(density), -1)[:, first].reshape(density.shape) * present)
    for block in coupled_blocks(present):  # inside a block this can cost positivity
        deficit = np.linalg.eigvalsh(density[:, block][:, :, block])[:, :1].clip(max=0)
        density[:, block, block] -= deficit
    return density
