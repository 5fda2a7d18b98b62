"""The stored form of a result: nested dicts and lists of numbers, strings and arrays.

Users' files outlive the code, so every field is named here by hand. A change to this form raises
FORMAT_VERSION, and `to_fields` goes on reading the older ones. doc/files.md describes it.
"""

import json
from typing import Any

import numpy as np
from scipy import sparse

from ..algebra.operators import Operator, from_terms
from ..problem.hybridization import Hybridization, Sampled, Semicircle
from ..problem.problem import Problem
from ..spectra.continuum import Continuum
from ..spectra.poles import Poles
from ..spectra.self_energy import SelfEnergy
from ..states.stored_network import StoredNetwork
from ..support.archive import interpreting

FORMAT = "triqs_nqs.Result"
FORMAT_VERSION = 1

Record = dict[str, Any]

# For each stored kind of spectrum: its class, and the arguments of its constructor.
_SPECTRA: dict[str, tuple[type, tuple[str, ...]]] = {
    "poles": (Poles, ("energies", "vectors")),
    "continuum": (Continuum, ("mesh", "density")),
    "semicircle": (Semicircle, ("mesh", "density", "half_bandwidth", "coupling")),
    "sampled": (Sampled, ("mesh", "density", "real_part_offset")),
}


def from_fields(fields: Record) -> Record:
    """Return the stored form of a Result, given its fields by name."""
    problem = fields["problem"]
    sigma = fields["_self_energy"]
    matrix = fields["_density_matrix"].tocoo()
    blocks = [
        {
            "name": name,
            "h_loc0": problem.h_loc0[name],
            "delta": {**_spectrum_record(delta.spectrum), "fit_error": delta.fit_error},
            "g": fields["g"][name],
            "sigma": fields["sigma"][name],
        }
        for name, delta in problem.delta.items()
    ]
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "blocks": blocks,
        "h_int": operator_to_text(problem.h_int),
        "omega": fields["omega"],
        "energy": fields["energy"],
        "energy_scale": fields["_scale"],
        "diagnostics": json.dumps(fields["diagnostics"]),
        "self_energy": {
            "static": sigma.static,
            "in_gap": sigma.in_gap.astype(int),
            **_spectrum_record(sigma.poles),
        },
        "density_matrix": {"rows": matrix.row, "columns": matrix.col, "values": matrix.data},
        "networks": [[stored._asdict() for stored in shift] for shift in fields["_networks"]],
    }
    if fields["network_energy"] is not None:
        record["network_energy"] = fields["network_energy"]
    return record


def to_fields(record: Record) -> Record:
    """Return the fields of a Result from its stored form. A damaged or too new record raises InputError."""
    with interpreting(record, FORMAT, FORMAT_VERSION):
        return _fields(record)


def _fields(record: Record) -> Record:
    blocks = record["blocks"]
    sigma = record["self_energy"]
    matrix = record["density_matrix"]
    problem = Problem(
        operator_from_text(record["h_int"]),
        {block["name"]: block["h_loc0"] for block in blocks},
        {block["name"]: _hybridization(block["delta"]) for block in blocks},
    )
    states = 2 ** len(sigma["static"])  # of the impurity's Fock space
    return {
        "problem": problem,
        "omega": record["omega"],
        "g": {block["name"]: block["g"] for block in blocks},
        "sigma": {block["name"]: block["sigma"] for block in blocks},
        "energy": float(record["energy"]),
        "network_energy": float(record["network_energy"]) if "network_energy" in record else None,
        "diagnostics": json.loads(record["diagnostics"]),
        "_self_energy": SelfEnergy(sigma["static"], _spectrum(sigma), np.asarray(sigma["in_gap"], bool)),
        "_density_matrix": sparse.csr_array(
            (matrix["values"], (matrix["rows"], matrix["columns"])), shape=(states, states)
        ),
        "_networks": [[StoredNetwork(**stored) for stored in shift] for shift in record["networks"]],
        "_scale": float(record["energy_scale"]),
    }


def operator_to_text(operator: Operator) -> str:
    """Return the operator as JSON: a list of [monomial, real part, imaginary part of its coefficient]."""
    return json.dumps([[monomial, x.real, x.imag] for monomial, x in operator])


def operator_from_text(text: str) -> Operator:
    """Read back what `operator_to_text` wrote."""
    return from_terms((monomial, complex(real, imaginary)) for monomial, real, imaginary in json.loads(text))


def _spectrum_record(spectrum: Poles | Continuum) -> Record:
    kind = next(kind for kind, (cls, _) in _SPECTRA.items() if type(spectrum) is cls)
    _, names = _SPECTRA[kind]
    return {"kind": kind} | {name: getattr(spectrum, name) for name in names}


def _hybridization(record: Record) -> Hybridization:
    return Hybridization(_spectrum(record), float(record["fit_error"]))


def _spectrum(record: Record) -> Any:
    cls, names = _SPECTRA[record["kind"]]
    return cls(*(record[name] for name in names))
