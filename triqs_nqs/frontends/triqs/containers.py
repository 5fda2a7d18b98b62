"""The Green functions that a Solver holds, and which of them the script has filled as its input."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...support.errors import InputError, real_number, whole_number
from .library import arrays_of, block_gf, green_functions, points_of

# The axis on which each Green function of a Solver lives.
MESH_OF = {
    **dict.fromkeys(("G0_iw", "G_iw", "Sigma_iw", "G_iw_raw", "Sigma_iw_raw"), "iw"),
    **dict.fromkeys(("Delta_tau", "G_tau", "F_tau"), "tau"),
    "G_l": "l",
    **dict.fromkeys(("Delta_w", "G0_w", "G_w", "Sigma_w", "A_w"), "w"),
}
ONLY_AFTER_SOLVE = ("G_iw_raw", "Sigma_iw_raw", "F_tau")
# As in CTHYB, a script's reference to one of these follows the solver. One to Sigma_iw keeps the old values,
# which scripts rely on for mixing.
UPDATED_IN_PLACE = ("G_iw", "Delta_tau")
MOMENTS = ("Sigma_moments", "G_moments", "Sigma_Hartree", "orbital_occupations")
INPUTS = ("Delta_w", "G0_w", "G0_iw", "Delta_tau")


def block_sizes(gf_struct: Any) -> dict[str, int]:
    """Return the size of each block, from (name, size) pairs, (name, indices) pairs, or a dict of either."""
    entries = gf_struct.items() if isinstance(gf_struct, Mapping) else gf_struct
    try:
        pairs = [(name, size) for name, size in entries]
    except (TypeError, ValueError):
        pairs = []
    if not pairs or not all(isinstance(name, str) for name, _ in pairs) or len(dict(pairs)) < len(pairs):
        raise InputError(f"gf_struct must be a list of (name, size) with distinct names, not {gf_struct!r}.")
    sizes = {}
    for name, size_or_indices in pairs:
        size = len(size_or_indices) if hasattr(size_or_indices, "__len__") else size_or_indices
        sizes[name] = whole_number(f"The size of block {name!r}", size, least=1)
    return sizes


def imaginary_meshes(beta: float, n_iw: int, n_tau: int, n_l: int) -> dict[str, Any]:
    """Return TRIQS's fermionic meshes for the axes "iw", "tau" and, unless `n_l` is 0, "l"."""
    beta = real_number("beta", beta, above=0)
    n_iw = whole_number("n_iw", n_iw, least=1)
    n_tau = whole_number("n_tau", n_tau, least=1)
    n_l = whole_number("n_l", n_l, least=0)
    if n_tau < 2 * n_iw:
        raise InputError(f"n_tau must be at least 2 × n_iw = {2 * n_iw}, but is {n_tau}.")
    gf = green_functions()
    meshes = {"iw": gf.MeshImFreq(beta, "Fermion", n_iw), "tau": gf.MeshImTime(beta, "Fermion", n_tau)}
    if n_l > 0:
        meshes["l"] = gf.MeshLegendre(beta, "Fermion", n_l)
    return meshes


def real_mesh(mesh_w: Any) -> Any:
    """Return `mesh_w`, after checking that it is one of TRIQS's real-frequency meshes."""
    if not type(mesh_w).__name__.startswith("MeshReFreq"):
        raise InputError(f"mesh_w must be a real-frequency mesh such as MeshReFreq, not {mesh_w!r}.")
    return mesh_w


def zeros(mesh: Any, sizes: Mapping[str, int]) -> Any:
    """Return a BlockGf on this mesh that is zero everywhere."""
    return block_gf(mesh, {name: np.zeros((len(mesh), size, size)) for name, size in sizes.items()})


def digest_of(arrays: Mapping[str, np.ndarray]) -> str:
    """Return a hash of the values, or "" if all are zero."""
    blocks = [np.ascontiguousarray(values) for values in arrays.values()]
    if not any(values.any() for values in blocks):
        return ""
    return hashlib.sha256(b"".join(values.tobytes() for values in blocks)).hexdigest()


def updated(function: Any, values: Any) -> Any:
    """Copy `values` into `function` and return that. If its blocks or meshes differ, return `values`."""

    def form(blocks: Any) -> list[Any]:
        return [(name, type(g.mesh), repr(g.mesh), g.data.shape) for name, g in blocks]

    if type(function) is type(values) and form(function) == form(values):
        return function << values
    return values


def chosen_input(
    now: Mapping[str, str], before: Mapping[str, str], last: str | None, has_levels: bool
) -> str:
    """Return the name of the input: the one written since the last solve, or else `last`, which that used.

    `now` and `before` are the digests of the inputs, at present and as the last solve left them.

    CTHYB reads G0_iw whatever Delta_tau holds. So beside a G0_iw, Delta_tau is the input only if it alone was
    written, and `has_levels` says that h_loc0 came with it.
    """
    written = [name for name, value in now.items() if value and value != before.get(name)]
    if "Delta_tau" in written and now.get("G0_iw") and ("G0_iw" in written or not has_levels):
        written.remove("Delta_tau")
    if len(written) > 1:
        raise InputError(
            f"Both {' and '.join(written)} were filled, so it is unclear which is the input. "
            "Fill one, and call .zero() on the other."
        )
    if not written and not now.get(last or ""):
        raise InputError(f"There is no input: fill one of {', '.join(now)} before solving.")
    return written[0] if written else str(last)


def checked_arrays(name: str, function: Any, sizes: Mapping[str, int]) -> dict[str, np.ndarray]:
    """Return the data of an input by block. They are checked, since a script may have replaced the object."""
    arrays = arrays_of(function)
    shapes = {block: values.shape[1:] for block, values in arrays.items()}
    if shapes != {block: (size, size) for block, size in sizes.items()}:
        raise InputError(f"{name} has the blocks {shapes}, but gf_struct is {list(sizes.items())}.")
    return {block: arrays[block] for block in sizes}


def points_for(name: str, function: Any) -> np.ndarray:
    """Return the input's ω, ω_n or τ. Raise InputError unless its mesh is of the kind that its name says."""
    axis = name.split("_")[-1]
    kind = {"w": "ReFreq", "iw": "ImFreq", "tau": "MeshImTime"}[axis]
    if kind not in type(function.mesh).__name__:
        raise InputError(f"{name} is on the wrong kind of mesh: {function.mesh}.")
    points = points_of(function.mesh)
    return points.imag if kind == "ImFreq" else points.real
