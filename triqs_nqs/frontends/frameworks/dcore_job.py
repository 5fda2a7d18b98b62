"""Running DCore's loop with this solver in the place of the one that its input names.

While the job runs, that name stands for this solver in DCore's table of solvers, and DCore's class for the
loop is replaced by a subclass that also stores Σ(ω).
"""

import configparser
import io
import shlex
import shutil
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from ...pipeline.doubts import mesh_doubts
from ...pipeline.result import Result
from ...support.errors import AccuracyWarning, InputError
from ...support.files import write_atomically
from ...support.launcher import is_one_of_several
from .dcore_impurity import Impurity
from .installation import DCORE
from .settings import Settings

_SECTIONS = ["model", "impurity_solver", "control", "mpi", "post", "post.anacont"]


def run_dcore(inputs: Sequence[Path], processes: int, settings: Settings) -> dict[int, Result]:
    """Run DCore's loop on these input files, and return the last result of each inequivalent shell."""
    if is_one_of_several():
        raise InputError("DCore launches its own MPI jobs. Start this command without mpirun, and give --np.")
    DCORE.installed_series()
    program = DCORE.module("dcore")
    solvers = DCORE.module("impurity_solvers")
    parameters = _read_input(inputs)
    omega = _real_mesh(parameters["post.anacont"])
    spectrum_path = Path(parameters["post"]["dir_post"], "sigma_w.npz").absolute()
    results: dict[int, Result] = {}
    if settings.options.get("checkpoint"):  # DCore solves in a folder that it empties first
        folder = str(Path(settings.options["checkpoint"]).absolute())
        settings = replace(settings, options=settings.options | {"checkpoint": folder})
    attributes = {
        "settings": settings,
        "seed": Path(parameters["model"]["seedname"]).absolute(),
        "restarts": parameters["control"]["restart"],
        "results": results,
    }
    solver = type("TriqsNqsSolver", (Impurity, DCORE.module("impurity_solvers.base").SolverBase), attributes)

    class Loop(program.DMFTCoreSolver):  # type: ignore[name-defined]
        def _save_sigma_iw(self, *arguments: Any) -> None:
            """DCore calls this at the end of each iteration, so Σ(ω) always belongs to the stored μ."""
            super()._save_sigma_iw(*arguments)
            _store_self_energies(self, results, omega, spectrum_path)

    replaced = parameters["impurity_solver"]["name"]
    temperature = "T = 0" if settings.zero_temperature else "the job's temperature"
    print(f"triqs_nqs takes the place of the solver {replaced!r}, and solves at {temperature}.", flush=True)
    with (
        patch.dict(solvers.solver_classes, {replaced: solver}),
        patch.object(program, "DMFTCoreSolver", Loop),
    ):
        program.dcore([str(path) for path in inputs], processes)
    if results:
        print(f"Σ(ω) is in {spectrum_path}. Run dcore_spectrum next, and not dcore_anacont.")
    return results


def _read_input(inputs: Sequence[Path]) -> dict[str, Any]:
    """Return the sections that matter here, with DCore's defaults. Raise InputError if it cannot run."""
    for path in inputs:
        if not path.is_file():
            raise InputError(f"There is no file {path}. Give the name of DCore's input file.")
    parser = DCORE.module("program_options").create_parser(list(_SECTIONS))
    try:
        parser.read([str(path) for path in inputs])
    except (configparser.Error, ValueError) as error:
        raise InputError(f"DCore cannot read its input: {error}") from None
    parameters = parser.as_dict()
    model = Path(parameters["model"]["seedname"] + ".h5")
    if not model.is_file():
        raise InputError(f"There is no file {model}. Run dcore_pre first.")
    launcher = shlex.split(parameters["mpi"]["command"])[:1]
    if launcher and "$" not in launcher[0] and shutil.which(launcher[0]) is None:
        raise InputError(
            f"DCore starts its jobs with {launcher[0]}, which is not on the PATH. Set command in [mpi], or "
            "get an MPI with `pip install mpich`."
        )
    return parameters


def _real_mesh(section: Mapping[str, Any]) -> np.ndarray:
    """Return the frequencies of [post.anacont], on which DCore would continue Σ."""
    lowest, highest, count = (section[key] for key in ("omega_min", "omega_max", "Nomega"))
    if not (lowest < highest and count > 1):
        raise InputError("[post.anacont] needs omega_min < omega_max, and a Nomega of at least 2.")
    return np.linspace(lowest, highest, count)


def _store_self_energies(loop: Any, results: Mapping[int, Result], omega: np.ndarray, path: Path) -> None:
    """Write Σ(ω) as `dcore_anacont` would: `omega`, and `data0`, `data1`, … by shell and then by block."""
    blocks = []
    for shell, result in sorted(results.items()):
        on_mesh = result._on_mesh(omega)
        for doubt in mesh_doubts(on_mesh):
            warnings.warn(f"{doubt} [post.anacont] sets it.", AccuracyWarning, stacklevel=2)
        sigma = _symmetrised(loop, shell, on_mesh)
        blocks += [sigma[name].data for name in loop.spin_block_names]
    content = io.BytesIO()
    arrays: dict[str, Any] = {f"data{index}": block for index, block in enumerate(blocks)}
    np.savez(content, omega=omega, **arrays)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content.getvalue())


def _symmetrised(loop: Any, shell: int, result: Result) -> Any:
    """Return Σ(ω) as a BlockGf, after the averages that DCore has applied to Σ(iω_n).

    These are the ones that `time_reversal` and `symmetry_generators` in [control] ask for.
    """
    backend, core = DCORE.module("_dispatcher"), DCORE.module("dmft_core")
    mesh = backend.MeshReFreq(result.omega[0], result.omega[-1], result.omega.size)
    blocks = [backend.GfReFreq(data=values.astype(complex), mesh=mesh) for values in result.sigma.values()]
    sigma = backend.BlockGf(name_list=list(result.sigma), block_list=blocks, make_copies=False)
    if loop._spin_symm is not None:
        sigma = loop._spin_symm[shell](sigma)
    listed = loop._params["control"]["symmetry_generators"]
    return core.symmetrize(
        sigma, core._load_symm_generators(listed, loop.use_spin_orbit, loop._dim_sh)[shell]
    )
