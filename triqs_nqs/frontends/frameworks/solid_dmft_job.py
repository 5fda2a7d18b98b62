"""Running a job of solid_dmft with this solver in the place of CTHYB.

solid_dmft has no hook for other solvers. So while the job runs, two of its names are replaced: the one by
which its loop makes an impurity, and the function that collects an iteration's entries for the archive.
"""

import inspect
import tomllib
from collections.abc import Callable, Collection
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

from ...pipeline.result import Result
from ...support.errors import InputError
from ...support.launcher import is_first_rank
from ...support.team import led_by_first_rank
from ..triqs.library import warn_if_triqs_misses_the_launcher
from .installation import SOLID_DMFT
from .settings import Settings
from .solid_dmft_archive import real_axis_entries, warn_of_continued_self_energy
from .solid_dmft_impurity import Impurity

_REPLACED_TYPE = "cthyb"
_SERIES_WITH_INI_FILES = ("3.1", "3.2")


def run_solid_dmft(
    config: Path | None, settings: Settings, chosen: Collection[int] | None = None
) -> dict[int, Result]:
    """Run a job, and return the last result of each impurity that this solver has solved. Collective.

    `config` is solid_dmft's input file, or None for its default. `chosen` are the indices of the impurities
    to solve, and by default all whose solver has the type cthyb. The others keep their solver.
    """
    reads_toml = SOLID_DMFT.installed_series() not in _SERIES_WITH_INI_FILES
    path = config or Path("dmft_config.toml" if reads_toml else "dmft_config.ini")
    led_by_first_rank(lambda: _check_config(path, reads_toml))
    main = SOLID_DMFT.module("main").main
    warn_if_triqs_misses_the_launcher()

    loop = SOLID_DMFT.module("dmft_cycle")
    archiving = SOLID_DMFT.module("dmft_tools.results_to_archive")
    maker = "create_solver" if hasattr(loop, "create_solver") else "SolverStructure"
    ours: dict[int, Impurity] = {}
    with ExitStack() as stack:
        stack.enter_context(patch.object(loop, maker, _making(getattr(loop, maker), settings, chosen, ours)))
        collect = _with_real_axis(archiving._compile_information)
        stack.enter_context(patch.object(archiving, "_compile_information", collect))
        main(["solid_dmft", str(path)])
    return {index: impurity.triqs_solver.result for index, impurity in ours.items() if impurity.real_axis}


def _check_config(path: Path, is_toml: bool) -> None:
    """Raise InputError if the job cannot start, or would not use this solver. solid_dmft checks the rest."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give the name of solid_dmft's input file.")
    if not is_toml:
        return
    try:
        config = tomllib.loads(path.read_text(encoding="utf-8"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    general = config.get("general", {})
    if general.get("gw_embedding"):
        raise InputError("gw_embedding is not available: this solver takes only static interactions.")
    if "seedname" in general and not general.get("csc") and not Path(f"{general['seedname']}.h5").is_file():
        raise InputError(f"There is no file {general['seedname']}.h5. A converter of DFTTools writes it.")
    sections = config.get("solver", [])
    sections = [sections] if isinstance(sections, dict) else sections
    if not any(section.get("type") == _REPLACED_TYPE for section in sections):
        raise InputError(
            f'{path} has no [solver] with type = "{_REPLACED_TYPE}", whose place this one takes.'
        )


def _making(
    original: Callable[..., Any],
    settings: Settings,
    chosen: Collection[int] | None,
    ours: dict[int, Impurity],
) -> Callable[..., Any]:
    """Return what replaces solid_dmft's maker of impurities. It enters those that it takes over in `ours`."""

    def make(*positional: Any, **named: Any) -> Any:
        bound = inspect.signature(original).bind(*positional, **named)
        bound.apply_defaults()
        arguments = bound.arguments
        index, general = arguments["icrsh"], arguments["general_params"]
        kind = general.get("solver_type") or arguments["solver_params"]["type"]  # the former in version 3.2
        _check_choice(chosen or (), arguments["sum_k"].n_inequiv_shells, index, kind)
        if kind != _REPLACED_TYPE or (chosen is not None and index not in chosen):
            return original(*positional, **named)
        impurity = ours[index] = _new_impurity(original, arguments)
        impurity.set_up(settings)
        if is_first_rank():
            warn_of_continued_self_energy(general, index)
            temperature = "T = 0" if settings.zero_temperature else f"beta = {general['beta']:g}"
            print(f"Impurity {index} is solved by triqs_nqs, at {temperature}.", flush=True)
        return impurity

    return make


def _check_choice(chosen: Collection[int], count: int, index: int, kind: str) -> None:
    """Raise InputError if a chosen impurity does not exist, or if this one is chosen and of another type."""
    for number in chosen:
        if not 0 <= number < count:
            raise InputError(f"--impurities names {number}, but the job's impurities are 0 to {count - 1}.")
    if index in chosen and kind != _REPLACED_TYPE:
        raise InputError(
            f"--impurities names {index}, whose solver has the type {kind}, not {_REPLACED_TYPE}."
        )


def _new_impurity(maker: Any, arguments: dict[str, Any]) -> Impurity:
    """Return an impurity of a class that derives from the installed version's own solver class."""
    if inspect.isclass(maker):
        # Up to 3.3 one class serves all solvers. Its constructor stores the arguments, and imports CTHYB.
        impurity: Impurity = object.__new__(type("TriqsNqsImpurity", (Impurity, maker), {}))
        vars(impurity).update(arguments)
        return impurity
    base = SOLID_DMFT.module("dmft_tools.solvers.abstractdmftsolver").AbstractDMFTSolver
    return type("TriqsNqsImpurity", (Impurity, base), {})(**arguments)


def _with_real_axis(original: Callable[..., dict[str, Any]]) -> Callable[..., dict[str, Any]]:
    """Return what replaces the function that collects an iteration's entries for the archive."""

    def collect(sum_k: Any, general: Any, solver_params: Any, impurities: Any, *rest: Any) -> dict[str, Any]:
        entries = original(sum_k, general, solver_params, impurities, *rest)
        # What only CTHYB's post-processing yields, such as Sigma_dlr, is None, and h5 cannot store that.
        present = {name: entry for name, entry in entries.items() if entry is not None}
        return present | real_axis_entries(general, impurities)

    return collect
