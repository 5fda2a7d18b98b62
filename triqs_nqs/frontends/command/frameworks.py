"""The subcommands `solid_dmft` and `dcore`: their arguments, and the call of each adapter."""

import argparse
from pathlib import Path
from typing import Any

from ...pipeline.result import Result
from ...support.errors import whole_number
from ..frameworks.dcore_job import run_dcore
from ..frameworks.settings import Settings, parsed_options
from ..frameworks.solid_dmft_job import run_solid_dmft


def add_subcommands(subcommands: Any) -> None:
    """Add the two subcommands to what `ArgumentParser.add_subparsers` has returned."""
    solid_dmft = subcommands.add_parser(
        "solid_dmft",
        help="run a job of solid_dmft with this solver",
        description="Run solid_dmft on its usual input, with this solver in the place of cthyb. Each "
        "iteration in the archive also gets Sigma_Refreq_<i> and Gimp_Refreq_<i>, on the mesh of w_range and "
        "n_w. For several ranks, start the command with mpirun.",
    )
    solid_dmft.add_argument(
        "config",
        nargs="?",
        metavar="CONFIG",
        type=Path,
        help="solid_dmft's input (default: dmft_config.toml)",
    )
    solid_dmft.add_argument(
        "--impurities",
        metavar="I,J",
        type=_indices,
        help="solve only these impurities, counted from 0, and leave the others to the solvers of the input "
        "(default: all whose solver has the type cthyb)",
    )
    dcore = subcommands.add_parser(
        "dcore",
        help="run DCore's loop with this solver",
        description="Run DCore's loop on its usual input, after dcore_pre, with this solver in the place of "
        "the one that the input names. Σ(ω) is stored for dcore_spectrum, on the mesh of [post.anacont], so "
        "dcore_anacont is not needed. DCore calls mpirun itself.",
    )
    dcore.add_argument("inputs", nargs="+", metavar="INPUT.ini", type=Path, help="DCore's input")
    dcore.add_argument("--np", metavar="N", type=int, default=1, help="the number of MPI ranks (default: 1)")
    for command in (solid_dmft, dcore):
        command.add_argument(
            "--zero-temperature",
            action="store_true",
            help="solve at T = 0, which is much faster for several orbitals; the job's beta then only sets "
            "the Matsubara mesh, and should be large (default: solve at the job's beta)",
        )
        command.add_argument(
            "-o",
            "--option",
            metavar="NAME=VALUE",
            action="append",
            default=[],
            help="an option of the solver, such as preset=fast, ground_state=ci or accuracy=0.01; may be "
            "repeated",
        )


def _indices(text: str) -> list[int]:
    try:
        return [int(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"give numbers with commas, such as 0,2, not {text!r}") from None


def run_framework(given: argparse.Namespace) -> dict[int, Result]:
    """Run the job that the arguments describe, and return the last result of each impurity."""
    settings = Settings(parsed_options(given.option), given.zero_temperature)
    if given.command == "dcore":
        return run_dcore(given.inputs, whole_number("--np", given.np, least=1), settings)
    return run_solid_dmft(given.config, settings, given.impurities)
