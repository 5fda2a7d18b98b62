"""The stored form of a result: nested dicts and lists of numbers, strings and arrays.

Users' files outlive the code, so every field is named here by hand. A change to this form raises
FORMAT_VERSION, and `to_fields` goes on reading the older ones. doc/files.md describes it.
"""

import json
import zlib
from typing import Any

import numpy as np
from scipy import sparse

from ..algebra.operators import Operator, from_terms
from ..bath.layout import Layout
from ..fock.configurations import words_for
from ..problem.hybridization import Hybridization, Sampled, Semicircle
from ..problem.problem import Problem
from ..spectra.continuum import Continuum
from ..spectra.line_widths import Table
from ..spectra.poles import Poles
from ..spectra.self_energy import SelfEnergy
from ..spectra.susceptibility import Susceptibility
from ..states.stored_network import StoredNetwork
from ..support.archive import interpreting
from .warm_start import Carried, CarriedSet, WarmStart

FORMAT = "triqs_nqs.Result"
FORMAT_VERSION = 4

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
        "self_energy": _sigma_record(fields["_self_energy"]),
        "comparisons": [_sigma_record(sigma) for sigma in fields["_comparisons"]],
        "susceptibilities": [
            {
                "name": name,
                "constants": np.array([chi.elastic, chi.means]),
                **_spectrum_record(chi.poles),
                **_limit_record(chi.width_limit),
            }
            for name, chi in fields["_susceptibilities"].items()
        ],
        "density_matrix": {"rows": matrix.row, "columns": matrix.col, "values": matrix.data},
        "networks": [[stored._asdict() for stored in shift] for shift in fields["_networks"]],
    }
    if fields["network_energy"] is not None:
        record["network_energy"] = fields["network_energy"]
    if fields["beta"] is not None:
        record |= {"beta": fields["beta"], "has_thermal_states": int(fields["_has_thermal_states"])}
    if fields["_warm_start"] is not None:
        record["warm_start"] = _warm_start_record(fields["_warm_start"])
    return record | _limit_record(fields["_width_limit"])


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
        "_self_energy": _sigma(sigma),
        # Format 1 has neither of the next two.
        "_comparisons": [_sigma(stored) for stored in record.get("comparisons", [])],
        "_warm_start": _warm_start(record["warm_start"]) if "warm_start" in record else None,
        # Formats 1 and 2 lack the next two.
        "_susceptibilities": {
            stored["name"]: _susceptibility(stored) for stored in record.get("susceptibilities", [])
        },
        "_width_limit": _limit(record),
        # Formats 1 to 3 are at T = 0.
        "beta": float(record["beta"]) if "beta" in record else None,
        "_has_thermal_states": bool(record.get("has_thermal_states", False)),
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


def _sigma_record(sigma: SelfEnergy) -> Record:
    return {"static": sigma.static, "in_gap": sigma.in_gap.astype(int), **_spectrum_record(sigma.poles)}


def _sigma(record: Record) -> SelfEnergy:
    return SelfEnergy(record["static"], _spectrum(record), np.asarray(record["in_gap"], bool))


def _susceptibility(record: Record) -> Susceptibility:
    elastic, means = map(complex, record["constants"])
    return Susceptibility(_spectrum(record), elastic, means, _limit(record))


def _limit_record(limit: Table | None) -> Record:
    return {} if limit is None else {"width_limit": limit._asdict()}


def _limit(record: Record) -> Table | None:
    return Table(**record["width_limit"]) if "width_limit" in record else None


def _warm_start_record(warm: WarmStart) -> Record:
    shifts = [
        {
            "basis": carried.basis,
            "layout": json.dumps([carried.layout.orbitals, carried.layout.bath_sizes, carried.filled_levels]),
            "probabilities": carried.probabilities,
            "densities": carried.densities,
            "self_energies": [_sigma_record(sigma) for sigma in carried.sigmas],
            "sets": [
                {"name": json.dumps([occupations, branch, len(listed)]), "bits": _deflated(listed)}
                for occupations, branch, listed in carried.sets
            ],
        }
        for carried in warm.shifts
    ]
    return {"shifts": shifts, "configurations": warm.configurations, "error": warm.error}


def _warm_start(record: Record) -> WarmStart:
    return WarmStart(
        list(map(_carried, record["shifts"])), int(record["configurations"]), float(record["error"])
    )


def _carried(record: Record) -> Carried:
    orbitals, bath_sizes, filled_levels = json.loads(record["layout"])
    layout = Layout(tuple(map(tuple, orbitals)), tuple(bath_sizes))
    sets = []
    for stored in record["sets"]:
        occupations, branch, count = json.loads(stored["name"])
        listed = _inflated(stored["bits"], count, words_for(layout.mode_count))
        sets.append(CarriedSet(tuple(occupations), tuple(branch), listed))
    return Carried(
        basis=record["basis"],
        layout=layout,
        filled_levels=tuple(filled_levels),
        probabilities=record["probabilities"],
        densities=list(record["densities"]),
        sigmas=[_sigma(sigma) for sigma in record["self_energies"]],
        sets=sets,
    )


def _deflated(configurations: np.ndarray) -> np.ndarray:
    """Compress the configurations byte by byte, in which order most of them are equal."""
    by_byte = np.ascontiguousarray(configurations, "<u8").view(np.uint8).T
    return np.frombuffer(zlib.compress(by_byte.tobytes(), 1), np.uint8)


def _inflated(bits: np.ndarray, count: int, words: int) -> np.ndarray:
    try:
        octets = zlib.decompressobj().decompress(np.asarray(bits, np.uint8).tobytes(), 8 * words * count + 1)
    except zlib.error as error:
        raise ValueError(error) from None
    return np.frombuffer(octets, np.uint8).reshape(8 * words, count).T.copy().view("<u8")
