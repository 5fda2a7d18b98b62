"""A Solver in an HDFArchive: as arrays, numbers and strings, so that it outlives versions of TRIQS.

Only a function of an unusual form, which a script has put in, is left for TRIQS to store.
"""

import importlib
import json
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ...algebra.operators import from_terms
from ...pipeline.records import Record, operator_from_text, operator_to_text
from ...pipeline.result import Result
from ...support.archive import interpreting
from ...support.errors import InputError
from .containers import MESH_OF, MOMENTS, digest_of
from .keywords import with_defaults
from .library import arrays_of, block_gf, green_functions, points_of, triqs_operator
from .lost_meshes import recovered

FORMAT = "triqs_nqs.Solver"
FORMAT_VERSION = 2
_IMAGINARY_MESHES = ("MeshImFreq", "MeshImTime", "MeshLegendre")
_PLAIN_MESHES = ("MeshReFreq", "MeshReFreqPts", *_IMAGINARY_MESHES)

Class = TypeVar("Class", bound=type)


def archivable(tag: str) -> Callable[[Class], Class]:
    """Register with TRIQS's h5, if it is installed: an archive may be read before any Solver is made.

    The `tag` alone tells h5 which class to make, so all solvers share one stored form.
    """

    def registered(cls: Class) -> Class:
        cls._hdf5_format_ = tag  # type: ignore[attr-defined]
        try:
            formats = importlib.import_module("h5.formats")
        except ImportError:
            return cls
        try:
            formats.get_format_info(tag)
        except KeyError:
            formats.register_class(cls)
        return cls

    return registered


def to_record(solver: Any) -> Record:
    """Return the stored form of a Solver."""
    functions = {name: getattr(solver, name, None) for name in MESH_OF}
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "constructor": json.dumps(solver.last_constr_parameters),
        "last_input": json.dumps({"name": solver._route, "digests": solver._digests}),
        "last_solve_parameters": json.dumps(_to_json(solver.last_solve_parameters)),
        "functions": {
            name: _function_record(function) for name, function in functions.items() if function is not None
        },
        "moments": json.dumps(_to_json({name: getattr(solver, name) for name in MOMENTS})),
    }
    if solver.mesh_w is not None:
        record["mesh_w"] = _mesh_record(solver.mesh_w)
    if solver.result is not None:
        record["result"] = solver.result._record()
    return record


def from_record(cls: Any, record: Record) -> Any:
    """Return a Solver of the class `cls`, from its stored form. A damaged record raises InputError."""
    with interpreting(record, FORMAT, FORMAT_VERSION):
        return _solver_from_record(cls, record)


def _solver_from_record(cls: Any, record: Record) -> Any:
    arguments = json.loads(record["constructor"])
    mesh_w = _mesh_from_record(record["mesh_w"]) if "mesh_w" in record else None
    solver = cls(**arguments, mesh_w=mesh_w)
    last_input = json.loads(record["last_input"])
    solver._route = last_input["name"]
    solver._digests = last_input["digests"]
    parameters = json.loads(record["last_solve_parameters"], object_hook=_from_json)
    if parameters:
        solver.last_solve_parameters = with_defaults(parameters)
    solver.result = Result._from_record(record["result"]) if "result" in record else None
    for name, function in record["functions"].items():
        setattr(solver, name, _function_from_record(name, function, solver))
    if solver.result is not None:
        solver._fill_derived(solver.result)
    # The moments follow from the result, unless a script has changed them. Format 1 does not store them.
    for name, stored in json.loads(record.get("moments", "{}"), object_hook=_from_json).items():
        if _to_json(stored) != _to_json(getattr(solver, name)):
            setattr(solver, name, stored)
    return solver


def _function_record(function: Any) -> Record:
    if not _is_plain(function):
        return {"as_it_is": function}
    arrays = arrays_of(function)
    return {"mesh": _mesh_record(function.mesh), "names": list(arrays), "data": list(arrays.values())}


def _is_plain(function: Any) -> bool:
    """Return whether it is a BlockGf on one mesh that `_mesh_record` describes in full."""
    if not isinstance(function, green_functions().BlockGf):
        return False
    mesh, *others = (block.mesh for _, block in function)
    kind = type(mesh).__name__
    is_described = kind.startswith("MeshReFreq") or (
        kind in _IMAGINARY_MESHES and _mesh_from_record(_mesh_record(mesh)) == mesh
    )
    return is_described and all(type(other) is type(mesh) and other == mesh for other in others)


def _function_from_record(name: str, record: Record, solver: Any) -> Any:
    """Return the solver's Green function `name`, from its stored form."""
    if "as_it_is" in record:
        return record["as_it_is"]
    arrays = dict(zip(record["names"], record["data"], strict=True))
    kind = record["mesh"]["kind"]
    # Format 1 describes two kinds of mesh incompletely: DLR meshes, and bosonic ones, which have an odd size.
    if kind.startswith("MeshDLR"):
        was_input = name == "G0_iw" and solver._route == "G0_iw"
        is_weiss_field = was_input and solver._digests[name] == digest_of(arrays)
        problem = solver.result.problem if is_weiss_field else None
        return recovered(name, kind, arrays, solver._meshes[MESH_OF[name]], problem)
    if kind == "MeshImFreq" and len(record["data"][0]) % 2 == 1:
        beta, _, positive = json.loads(record["mesh"]["arguments"])
        return block_gf(green_functions().MeshImFreq(beta, "Boson", positive + 1), arrays)
    return block_gf(_mesh_from_record(record["mesh"]), arrays)


def _mesh_record(mesh: Any) -> Record:
    """Return the name of the mesh's class and its arguments. An uneven real mesh is stored by its points."""
    kind = type(mesh).__name__
    arguments: list[Any]
    if kind == "MeshReFreq":
        arguments = [float(mesh.w_min), float(mesh.w_max), len(mesh)]
    elif kind.startswith("MeshReFreq"):
        kind = "MeshReFreqPts"
        arguments = [points_of(mesh).real.tolist()]
    else:
        arguments = [float(mesh.beta), "Fermion", len(mesh) // 2 if kind == "MeshImFreq" else len(mesh)]
    return {"kind": kind, "arguments": json.dumps(arguments)}


def _mesh_from_record(record: Record) -> Any:
    if record["kind"] not in _PLAIN_MESHES:
        raise InputError(f"The stored solver has a mesh of unknown kind, {record['kind']!r}.")
    return getattr(green_functions(), record["kind"])(*json.loads(record["arguments"]))


def _to_json(value: Any) -> Any:
    """Return `value` in types that JSON holds. Other objects, which no solve uses, become text."""
    if isinstance(value, dict):
        return {str(key): _to_json(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | complex) and np.asarray(value).dtype != object:
        return {"__array__": [np.asarray(value).real.tolist(), np.asarray(value).imag.tolist()]}
    if isinstance(value, list | tuple | np.ndarray):
        return [_to_json(item) for item in value]
    if isinstance(value, set):
        return {"__set__": sorted(map(_to_json, value), key=repr)}
    if type(value).__name__ == "Operator":
        return {"__operator__": operator_to_text(from_terms(value))}
    if isinstance(value, np.generic):
        return value.item()
    return value if isinstance(value, str | int | float | None) else repr(value)


def _from_json(value: dict[str, Any]) -> Any:
    """Turn the operators, sets and arrays that `_to_json` encoded back into objects."""
    if "__operator__" in value:
        return triqs_operator(operator_from_text(value["__operator__"]))
    if "__set__" in value:
        return {tuple(item) if isinstance(item, list) else item for item in value["__set__"]}
    if "__array__" in value:
        real, imaginary = map(np.array, value["__array__"])
        return real + 1j * imaginary if imaginary.any() else real
    return value
