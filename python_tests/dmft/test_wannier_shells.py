"""A `_hr.dat` is taken for one Kanamori shell, and one that looks like more is named for what it is."""

import gzip
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import unitary_group
from tight_binding import hr_text, t2g

from triqs_nqs import InputError
from triqs_nqs.dmft.wannier90 import read_one_shell
from triqs_nqs.frontends.command.main import main

WORDS = ("spinor", "ligand", "several atoms")
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def from_bonds(levels, bonds):
    """Each bond is (R, m, n, t); its conjugate is added."""
    model = {(0, 0, 0): np.diag(levels).astype(complex)}
    for vector, m, n, t in bonds:
        for r, place, x in ((vector, (m, n), t), (tuple(-np.array(vector)), (n, m), np.conj(t))):
            model.setdefault(r, np.zeros((len(levels),) * 2, complex))[place] += x
    return model


def rotated(model):
    basis = unitary_group.rvs(len(model[0, 0, 0]), random_state=1)
    return {vector: basis @ h @ basis.conj().T for vector, h in model.items()}


def with_spin(model, on_site=0):
    doubled = {vector: np.kron(h, np.eye(2)) for vector, h in model.items()}
    return doubled | {(0, 0, 0): doubled[0, 0, 0] + on_site}


def eg():
    axes = [np.array([np.cos(angle), np.sin(angle)]) for angle in 2 * np.pi / 3 * np.arange(3)]
    hops = {
        tuple(s * r): -0.5 * np.outer(a, a)
        for r, a in zip(np.eye(3, dtype=int), axes, strict=True)
        for s in (1, -1)
    }
    return hops | {(0, 0, 0): np.zeros((2, 2))}


def d_shell():
    low, high = t2g(0.01), eg()
    return {
        r: block_diag(h, high.get(r, np.zeros((2, 2))) + 2.5 * (not any(r)) * np.eye(2))
        for r, h in low.items()
    }


X, Y, HERE = (1, 0, 0), (0, 1, 0), (0, 0, 0)
LEVI_CIVITA = np.cross(np.eye(3)[:, None], np.eye(3))
SPIN_ORBIT = 0.1j * sum(map(np.kron, LEVI_CIVITA, PAULI))
NEEL_BONDS = [(r, 0, 1, -0.25) for r in (HERE, X, Y, (1, 1, 0))]
MODELS = {
    "one band": (from_bonds([0], [(X, 0, 0, -0.3), (Y, 0, 0, -0.3)]), []),
    "t2g": (t2g(0.02, (0, 0.1, 0.9)), []),
    "t2g in a complex basis": (rotated(t2g(0.02, (0, 0, 0.3))), []),
    "eg": (eg(), []),
    "eg in a complex basis": (rotated(eg()), []),
    "d shell": (d_shell(), []),
    "two-site cell": (from_bonds([0, 0], NEEL_BONDS), ["several atoms"]),
    "honeycomb": (from_bonds([0, 0], NEEL_BONDS[:3]), ["several atoms"]),
    "bilayer": (from_bonds([0, 0], [(X, 0, 0, -0.3), (X, 1, 1, -0.3), (HERE, 0, 1, 0.2)]), ["several atoms"]),
    "Emery": (
        from_bonds([0, -3, -3], [(HERE, 0, 1, 1.3), (X, 0, 1, -1.3), (HERE, 0, 2, 1.3), (Y, 0, 2, -1.3)]),
        ["ligand", "several atoms"],
    ),
    "periodic Anderson": (from_bonds([0, -3], [(X, 1, 1, -0.5), (HERE, 0, 1, 0.4)]), ["ligand"]),
    "spin without coupling": (with_spin(t2g()), ["spinor"]),
    "spin-orbit": (with_spin(t2g(), SPIN_ORBIT), ["spinor"]),
    "magnetic spin-orbit": (with_spin(t2g(), SPIN_ORBIT + 0.3 * np.kron(np.eye(3), PAULI[2])), ["spinor"]),
    "Rashba": (
        from_bonds(
            [0, 0],
            [(r, a, a, -0.3) for r in (X, Y) for a in (0, 1)]
            + [(X, 0, 1, 0.05), (X, 1, 0, -0.05), (Y, 0, 1, -0.05j), (Y, 1, 0, -0.05j)],
        ),
        ["spinor"],
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_is_named_for_what_it_is(name, tmp_path):
    model, words = MODELS[name]
    (tmp_path / "hr.dat").write_text(hr_text(model))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read_one_shell(tmp_path / "hr.dat")
    said = " ".join(str(warning.message) for warning in caught)
    assert [word for word in WORDS if word in said] == words
    assert ("DFTTools" in said) == bool(words)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("LaVO3-Pnma_hr.dat", ["several atoms"]),
        ("Ce2O3_hr.dat.gz", ["several atoms"]),
        ("SrMnO3_up_hr.dat.gz", ["ligand", "several atoms"]),
        ("MoS2-1Tp_hr.dat.gz", ["spinor", "ligand", "several atoms"]),
    ],
)
def test_a_material_beyond_one_shell_is_refused_by_name(reference, name, words, tmp_path):
    content = (reference / "wannier90" / name).read_bytes()
    (tmp_path / "hr.dat").write_bytes(gzip.decompress(content) if name.endswith(".gz") else content)
    with pytest.raises(InputError, match="DFTTools") as refusal:
        read_one_shell(tmp_path / "hr.dat")
    assert [word for word in WORDS if word in str(refusal.value)] == words


def test_the_command_prints_what_it_assumes_and_warns_on_stderr(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("hr.dat").write_text(hr_text(MODELS["two-site cell"][0]))
    Path("job.toml").write_text(
        '[interaction]\nU = 0\n[lattice]\nkind = "wannier90"\npath = "hr.dat"\nmu = 0\nk_mesh = 8\n'
        '[solver]\npreset = "none, so that the run ends early"\n'
    )
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert main(["run", "job.toml"]) == 2
    printed = capsys.readouterr()
    assert "one atom with one Kanamori shell of 2 orbitals" in printed.out
    assert "several atoms" in printed.err
