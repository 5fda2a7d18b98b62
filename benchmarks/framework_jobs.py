"""Writing, running and reading jobs of solid_dmft and DCore, for the benchmarks and the tests."""

import itertools
import json
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
from measuring import KEPT, ROOT
from scipy.integrate import trapezoid

EXAMPLES = ROOT / "example_dmft"
COMMAND = "import sys\nfrom triqs_nqs.frontends.command.main import main\nsys.exit(main())"
TRIQS_4_NAMES = "import triqs4_modules\ntriqs4_modules.provide_for_solid_dmft()\n"
COLD_AND_QUICK = ["--zero-temperature", "-o", "ground_state=ci"]  # the network would give the same spectrum


def environment():
    """For the processes of a job. One that has started MPI would pass its own job on to their launcher."""
    inherited = {name: x for name, x in os.environ.items() if not name.startswith(("OMPI_MCA_", "PMIX_"))}
    return inherited | {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "PYTHONPATH": os.pathsep.join([str(ROOT / "python_tests/helpers"), os.environ.get("PYTHONPATH", "")]),
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }


def python(folder, source, *arguments, ranks=1, statuses=(0,)):
    """Run Python code in a new process, and return what it has printed. That is also added to folder/log."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-c", source, *map(str, arguments)]
    with open(folder / "log", "a+", encoding="utf-8") as log:
        start = log.tell()
        status = subprocess.call(command, cwd=folder, env=environment(), stdout=log, stderr=log)
        log.seek(start)
        printed = log.read()
    assert status in statuses, f"exit status {status}\n{printed[-4000:]}"
    return printed


def solid_dmft(folder, *arguments, **how):
    return python(folder, TRIQS_4_NAMES + COMMAND, "solid_dmft", *arguments, **how)


def dcore(folder, *arguments, **how):
    return python(folder, COMMAND, "dcore", *arguments, **how)


def dcore_program(folder, name, *arguments):
    return python(folder, f"from dcore.{name} import run\nrun()", *arguments)


def convert(folder, seed, mesh, electrons, shells):
    """Make DFTTools' archive of SEED_hr.dat. `shells` lists the (sort, orbitals) of each d shell."""
    rows = [f"{atom} {sort} 2 {size} 0 0" for atom, (sort, size) in enumerate(shells, 1)]
    lines = ["0 {} {} {}".format(*mesh), str(electrons), str(len(shells)), *rows]
    (folder / f"{seed}.inp").write_text("\n".join(lines) + "\n")
    source = "from triqs_dft_tools.converters import Wannier90Converter as Converter\n"
    python(folder, f"{TRIQS_4_NAMES}{source}Converter({seed!r}, w90zero=1e-4).convert_dft_input()")


def merge_equal_k_points(path):
    """Keep each H(k) of an archive once, with the sum of its weights. That changes nothing but the time."""
    with h5py.File(path, "a") as archive:
        group = archive["dft_input"]
        hopping, weights = group["hopping"][()], group["bz_weights"][()]
        keys = hopping.reshape(len(hopping), -1).round(9) + 0.0
        _, kept, classes = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        merged = dict.fromkeys(("bz_weights", "kpt_weights"), np.bincount(classes.ravel(), weights))
        for name in {"hopping", "proj_mat", "n_orbitals", "kpts", *merged} & set(group):
            values, attributes = merged.get(name, group[name][()][kept]), dict(group[name].attrs)
            del group[name]
            group.create_dataset(name, data=values).attrs.update(attributes)
        group["n_k"][()] = len(kept)


def write_config(folder, general, *solvers, advanced=None):
    """Write dmft_config.toml. A solver is of the type cthyb unless it says otherwise."""
    monte_carlo = {"type": "cthyb", "length_cycle": 50, "n_warmup_cycles": 1000, "n_cycles_tot": 20_000}
    tables = [("[general]", {"jobname": "out", "calc_mu_method": "brent"} | general)]
    tables += [("[[solver]]", keys if "type" in keys else monte_carlo | keys) for keys in solvers or [{}]]
    tables += [("[advanced]", advanced)] if advanced else []
    lines = (line for title, keys in tables for line in [title, *_assignments(keys, json.dumps)])
    (folder / "dmft_config.toml").write_text("\n".join(lines) + "\n")


def write_ini(path, sections):
    lines = (line for title, keys in sections.items() for line in [f"[{title}]", *_assignments(keys, str)])
    path.write_text("\n".join(lines) + "\n")


def _assignments(keys, spelled):
    return [f"{key} = {spelled(value)}" for key, value in keys.items()]


def write_hr(path, model):
    """Write a dict from R to H_R in Wannier90's format, with twice its digits."""
    size = len(model[0, 0, 0])
    lines = [" a model", str(size), str(len(model))]
    lines += [" 1" * len(list(model)[start : start + 15]) for start in range(0, len(model), 15)]
    for (vector, matrix), column, row in itertools.product(model.items(), range(size), range(size)):
        element = complex(matrix[row][column])
        indices = " ".join(map(str, (*vector, row + 1, column + 1)))
        lines.append(f"{indices} {element.real:.12f} {element.imag:.12f}")
    path.write_text("\n".join(lines) + "\n")


def read_hr(path):
    """Return the dict from R to H_R that a file in Wannier90's format holds."""
    numbers = np.array(path.read_text().split("\n", 1)[1].split(), float)
    size, count = numbers[:2].astype(int)
    degeneracies, rows = numbers[2 : 2 + count], numbers[2 + count :].reshape(count, size, size, 7)
    matrices = (rows[..., 5] + 1j * rows[..., 6]).swapaxes(1, 2) / degeneracies[:, None, None]
    return dict(zip(map(tuple, rows[:, 0, 0, :3].astype(int).tolist()), matrices, strict=True))


def hamiltonians(model, k):
    """H(k) at the fractional coordinates k."""
    return np.tensordot(np.exp(2j * np.pi * k @ np.array(list(model)).T), np.array(list(model.values())), 1)


def regular_mesh(*shape):
    return np.indices(shape).reshape(3, -1).T / shape


def as_complex(dataset):
    """TRIQS stores complex numbers as pairs."""
    values = dataset[()]
    return values[..., 0] + 1j * values[..., 1] if "__complex__" in dataset.attrs else values


def stored_function(group):
    """The real mesh and the blocks of a BlockGf in an archive, read without TRIQS."""
    blocks = {name: as_complex(group[name]["data"]) for name in group if name != "block_names"}
    mesh = group[next(iter(blocks))]["mesh"]
    return np.linspace(mesh["min"][()], mesh["max"][()], mesh["size"][()]), blocks


def history(group):
    """A list in an archive of TRIQS, as an array."""
    return np.array([as_complex(group[str(index)]) for index in range(len(group))])


def distance(omega, first, second):
    """∫|δA| dω."""
    return trapezoid(np.abs(first - second), omega, axis=0)


def new_folder(name):
    """An empty folder for a run, which later calls can read."""
    folder = KEPT / "frameworks" / name
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder


def cpu_seconds():
    """Of all finished processes that this one has started."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
