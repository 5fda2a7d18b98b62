"""The solver for TRIQS scripts, with the interface of `triqs_cthyb.Solver`."""

import warnings
from functools import cache, partial
from typing import Any

import numpy as np

from ...algebra.operators import Operator
from ...pipeline.result import Result, total_filling
from ...pipeline.solve import solve
from ...problem.problem import Problem
from ...spectra.dyson import ByBlock
from ...support.errors import AccuracyWarning, InputError
from ...support.launcher import is_first_rank
from ...support.team import led_by_first_rank, on_every_rank
from . import containers, outputs, storage
from .atom import DiagonalisedAtom
from .inputs import level_operator
from .keywords import Keywords, sort_keywords, with_defaults
from .library import (
    arrays_of,
    block_gf,
    green_functions,
    points_of,
    triqs_operator,
    warn_if_triqs_misses_the_launcher,
)
from .monte_carlo import MonteCarloStatistics
from .problems import build_problem

_TIME_FOR_WARNING = 0.1  # of max_time, for the search for states within the temperature


@storage.archivable
class Solver(MonteCarloStatistics):
    """A zero-temperature impurity solver that takes the place of CTHYB, and also gives real frequencies.

    beta, n_iw, n_tau, n_l: the imaginary meshes. They do not set a temperature. Leave `beta` out if all
        input is on the real axis.
    gf_struct: a list of (block name, size).
    delta_interface: as in cthyb, `Delta_tau` is the input and there is no `G0_iw`.
    mesh_w: the real mesh of `Delta_w`, `G0_w`, `G_w`, `Sigma_w` and `A_w`. Without it, `solve` chooses one.

    Fill one of `Delta_w`, `G0_w`, `G0_iw` and `Delta_tau`, and call `solve`. doc/cthyb.md has the details.
    """

    G0_iw: Any
    Delta_tau: Any
    Delta_w: Any
    G0_w: Any
    G_iw: Any
    Sigma_iw: Any
    G_iw_raw: Any
    Sigma_iw_raw: Any
    G_tau: Any
    G_l: Any
    F_tau: Any
    G_w: Any
    Sigma_w: Any
    A_w: Any

    def __init__(
        self,
        beta: float | None = None,
        gf_struct: Any = None,
        n_iw: int = 1025,
        n_tau: int = 10001,
        n_l: int = 30,
        delta_interface: bool = False,
        *,
        mesh_w: Any = None,
    ) -> None:
        green_functions()
        super().__init__()
        sizes = containers.block_sizes(gf_struct)
        if beta is None and mesh_w is None:
            raise InputError("Give beta for input on the imaginary axis, or mesh_w for the real axis.")
        self._meshes = {} if beta is None else containers.imaginary_meshes(beta, n_iw, n_tau, n_l)
        if mesh_w is not None:
            self._meshes["w"] = containers.real_mesh(mesh_w)
        self.beta = None if beta is None else float(beta)
        self.gf_struct, self.mesh_w = list(sizes.items()), mesh_w
        self.n_iw, self.n_tau, self.n_l = int(n_iw), int(n_tau), int(n_l)
        self.delta_interface = bool(delta_interface)
        for name, axis in containers.MESH_OF.items():
            exists = axis in self._meshes and name not in containers.ONLY_AFTER_SOLVE
            if name != "G0_iw" or not delta_interface:
                setattr(self, name, containers.zeros(self._meshes[axis], sizes) if exists else None)
        self.result: Result | None = None
        self.last_solve_parameters = with_defaults({"h_int": triqs_operator(Operator())})
        self.Sigma_moments: ByBlock | None = None  # (2, n, n): index k multiplies z⁻ᵏ
        self.G_moments: ByBlock | None = None  # (3, n, n), likewise
        self.Sigma_Hartree: ByBlock | None = None
        self.orbital_occupations: ByBlock | None = None  # [i, j] = <c†_i c_j>: the transpose of Gf.density
        self._digests: dict[str, str] = {}  # of the inputs, as the last solve left them
        self._route: str | None = None
        self._last_atom: DiagonalisedAtom | None = None

    def solve(self, *, h_int: Any = None, **keywords: Any) -> None:
        """Solve at T = 0, starting from the last solution. Under mpirun, every rank must call it.

        h_int: the interaction, as a TRIQS operator or one of ours.
        h_loc0: with `Delta_w` or `Delta_tau`, the levels with −μ: an operator, or a matrix for each block.
        eta: with `G0_w`, the broadening iη in it; by default it is read off the data.

        Further keywords are those of `triqs_nqs.solve` and of cthyb.
        """
        self._solve(h_int, keywords)

    def _solve(self, h_int: Any, given: dict[str, Any], delta_iw: Any = None) -> None:
        warn_if_triqs_misses_the_launcher()
        (route, problem, keywords), _ = on_every_rank(
            lambda: self._read(h_int, given, delta_iw), lambda _: None
        )
        # Input that was put on another mesh than mesh_w is answered on its own.
        mesh_w = getattr(self, route).mesh if containers.MESH_OF.get(route) == "w" else self.mesh_w
        omega = None if mesh_w is None else points_of(mesh_w).real
        speaks = is_first_rank() and bool(keywords.honoured["verbosity"])
        if speaks and self.beta is not None:
            _say_once("triqs_nqs solves at T = 0: beta only sets the Matsubara and imaginary-time meshes.")
        result = self.result = solve(problem, omega, start=self.result, **keywords.for_solve)
        if mesh_w is None:
            edge, count = outputs.covering_window(result)
            # Keep the last mesh while it will do, so that a script can mix successive functions.
            fits = self.G_w is not None and edge < self.G_w.mesh.w_max < 5 * edge
            mesh_w = self.G_w.mesh if fits else green_functions().MeshReFreq(-1.5 * edge, 1.5 * edge, count)
            result = self.result = result._on_mesh(points_of(mesh_w).real)
        arrays = outputs.real_axis(result) | led_by_first_rank(
            partial(self._imaginary_axis, result, keywords)
        )
        untouched = {route} | (set() if keywords.honoured["perform_post_proc"] else {"G_iw", "Sigma_iw"})
        self.F_tau = None
        for name in arrays.keys() - untouched:
            axis = containers.MESH_OF[name]
            function = block_gf(mesh_w if axis == "w" else self._meshes[axis], arrays[name])
            if name in containers.UPDATED_IN_PLACE:
                function = containers.updated(getattr(self, name), function)
            setattr(self, name, function)
        self._digests, self._route = self._input_digests(), route
        self.last_solve_parameters = with_defaults(given | {"h_int": h_int})
        self._fill_derived(result)
        if speaks:
            print(_one_line(route, result), flush=True)
        if self.beta is not None:
            self._warn_if_too_warm(result, self.beta, arrays["G_tau"], keywords.for_solve["max_time"])

    def _imaginary_axis(self, result: Result, keywords: Keywords) -> dict[str, ByBlock]:
        if self.beta is None:
            return {}
        arrays = outputs.imaginary_axis(result, self.beta, self.n_iw, self.n_tau, self.n_l)
        if keywords.honoured["measure_F_tau"]:
            arrays["F_tau"] = outputs.improved_estimator(result, self.beta, self.n_tau)
        return arrays | {f"{name}_raw": arrays[name] for name in ("G_iw", "Sigma_iw")}

    def _fill_derived(self, result: Result) -> None:
        """The attributes that follow from the result. Scripts may change them, as they can in CTHYB."""
        self.Sigma_moments, self.G_moments = outputs.moments(result)
        self.Sigma_Hartree = {name: moments[0] for name, moments in self.Sigma_moments.items()}
        self.orbital_occupations = {name: density.T.copy() for name, density in result.density.items()}
        self._fill_statistics(self.G_tau, list(result.g), self.last_solve_parameters["measure_pert_order"])

    @staticmethod
    def _warn_if_too_warm(result: Result, beta: float, g_tau: ByBlock, max_time: float | None) -> None:
        seconds = max_time and _TIME_FOR_WARNING * max_time
        reason = led_by_first_rank(partial(outputs.too_warm, result, beta, g_tau, seconds))
        if reason and is_first_rank():
            message = f"{reason} This T = 0 solution differs from the one at that temperature."
            warnings.warn(message, AccuracyWarning, stacklevel=4)

    def _read(self, h_int: Any, given: dict[str, Any], delta_iw: Any) -> tuple[str, Problem, Keywords]:
        sizes = dict(self.gf_struct)
        keywords = sort_keywords(given, sum(sizes.values()))
        if h_int is None:
            raise InputError("solve needs h_int, the interaction.")
        if delta_iw is None:
            has_levels = keywords.honoured["h_loc0"] is not None
            route = containers.chosen_input(self._input_digests(), self._digests, self._route, has_levels)
            function = getattr(self, route)
        else:
            route, function = "Delta_iw", delta_iw
        arrays, points = (
            containers.checked_arrays(route, function, sizes),
            containers.points_for(route, function),
        )
        with warnings.catch_warnings():
            if not is_first_rank():
                warnings.simplefilter("ignore")
            return route, build_problem(route, points, arrays, h_int, keywords.honoured), keywords

    def _input_digests(self) -> dict[str, str]:
        inputs = {name: getattr(self, name, None) for name in containers.INPUTS}
        return {name: containers.digest_of(arrays_of(g)) for name, g in inputs.items() if g is not None}

    @property
    def last_constr_parameters(self) -> dict[str, Any]:
        names = ("beta", "gf_struct", "n_iw", "n_tau", "n_l", "delta_interface")
        return {name: getattr(self, name) for name in names}

    constr_parameters = last_constr_parameters

    @property
    def solve_parameters(self) -> dict[str, Any]:
        return self.last_solve_parameters

    @property
    def solve_status(self) -> int:
        """1 if the last result is not converged, else 0."""
        return int(self.result is not None and not self.result.converged)

    @property
    def Delta_infty(self) -> list[np.ndarray] | None:
        """The levels of each block; cthyb's name for them."""
        return [h.astype(complex) for h in self.result.problem.h_loc0.values()] if self.result else None

    @property
    def h_loc0(self) -> Any:
        return triqs_operator(level_operator(self.result.problem.h_loc0 if self.result else {}))

    @property
    def h_loc(self) -> Any:
        return self.h_loc0 + triqs_operator(self.result.problem.h_int if self.result else Operator())

    @property
    def h_loc_diagonalization(self) -> Any:
        return self._atom(self.result).diagonalization if self.result else None

    @property
    def density_matrix(self) -> list[np.ndarray]:
        """One matrix for each subspace of `h_loc_diagonalization`, in its eigenbasis."""
        return [own.copy() for own in self._atom(self.result).density_blocks] if self.result else []

    def _atom(self, result: Result) -> DiagonalisedAtom:
        """Scripts ask for it once for each operator that they trace."""
        if self._last_atom is None or self._last_atom.result is not result:
            self._last_atom = DiagonalisedAtom.of(result, self.h_loc)
        return self._last_atom

    def __reduce_to_dict__(self) -> dict[str, Any]:
        return storage.to_record(self)

    @classmethod
    def __factory_from_dict__(cls, _name: str, record: dict[str, Any]) -> "Solver":
        return storage.from_record(cls, record)

    def __reduce__(self) -> tuple[Any, ...]:
        return storage.from_record, (type(self), storage.to_record(self))


def _one_line(route: str, result: Result) -> str:
    weights = " ".join(f"{z:.4f}" for block in result.quasiparticle_weight.values() for z in block)
    misfit = result.diagnostics["fit_error"]
    fit = f", misfit of Δ {misfit:.0e}" if misfit else ""
    state = "converged" if result.converged else "NOT converged"
    return f"triqs_nqs: from {route}{fit}: n = {total_filling(result):.5f}, Z = {weights}, {state}"


@cache
def _say_once(message: str) -> None:
    print(message, flush=True)
