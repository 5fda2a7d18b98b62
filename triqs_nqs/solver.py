"""The solver for TRIQS scripts, with the interface of `triqs_cthyb.Solver`."""

import warnings
from functools import cache
from typing import Any

import numpy as np

from .errors import AccuracyWarning, InputError
from .parallel.launcher import is_first_rank
from .parallel.team import led_by_first_rank, on_every_rank
from .pipeline import solve
from .problem import Problem
from .result import Result, total_filling
from .spectra.dyson import ByBlock
from .triqs_io import containers, outputs, storage
from .triqs_io.atom import Atom
from .triqs_io.inputs import level_operator
from .triqs_io.keywords import Keywords, sort_keywords
from .triqs_io.library import (
    arrays_of,
    block_gf,
    green_functions,
    points_of,
    triqs_operator,
    warn_if_triqs_misses_the_launcher,
)
from .triqs_io.problems import build_problem


@storage.archivable
class Solver:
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
    G_w: Any
    Sigma_w: Any
    A_w: Any

    # What scripts print about the Monte Carlo run that there was not.
    average_sign, average_order, auto_corr_time = 1.0, 0.0, 0.0
    perturbation_order = perturbation_order_total = O_tau = asymmetry_G_tau = None
    G2_tau = G2_iw = G2_iw_nfft = G2_iw_pp = G2_iw_pp_nfft = G2_iw_ph = G2_iw_ph_nfft = None
    G2_iwll_pp = G2_iwll_ph = None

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
            exists = axis in self._meshes and not name.endswith("_raw")
            if name != "G0_iw" or not delta_interface:
                setattr(self, name, containers.zeros(self._meshes[axis], sizes) if exists else None)
        self.result: Result | None = None
        self.last_solve_parameters: dict[str, Any] = {}
        self._digests: dict[str, str] = {}  # of the inputs, as the last solve left them
        self._route: str | None = None
        self._last_atom: Atom | None = None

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
        arrays = outputs.real_axis(result)
        if (beta := self.beta) is not None:
            arrays |= led_by_first_rank(
                lambda: outputs.imaginary_axis(result, beta, self.n_iw, self.n_tau, self.n_l)
            )
            arrays |= {f"{name}_raw": arrays[name] for name in ("G_iw", "Sigma_iw")}
        untouched = {route} | (set() if keywords.honoured["perform_post_proc"] else {"G_iw", "Sigma_iw"})
        for name in arrays.keys() - untouched:
            axis = containers.MESH_OF[name]
            function = block_gf(mesh_w if axis == "w" else self._meshes[axis], arrays[name])
            # As in cthyb, a script's reference to G_iw follows the solver, and one to Sigma_iw does not.
            setattr(self, name, self.G_iw << function if name == "G_iw" else function)
        self._digests, self._route = self._input_digests(), route
        self.last_solve_parameters = keywords.honoured | given | {"h_int": h_int}
        if is_first_rank():
            self._report(route, result, speaks)

    def _read(self, h_int: Any, given: dict[str, Any], delta_iw: Any) -> tuple[str, Problem, Keywords]:
        sizes = dict(self.gf_struct)
        keywords = sort_keywords(given, sum(sizes.values()))
        if h_int is None:
            raise InputError("solve needs h_int, the interaction.")
        if delta_iw is None:
            route = containers.chosen_input(self._input_digests(), self._digests, self._route)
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
        return {
            name: containers.digest(function) for name, function in inputs.items() if function is not None
        }

    def _report(self, route: str, result: Result, speaks: bool) -> None:
        if self.beta is not None and (reason := outputs.too_warm(result, self.beta, arrays_of(self.G_tau))):
            message = f"{reason} This T = 0 solution differs from the one at that temperature."
            warnings.warn(message, AccuracyWarning, stacklevel=4)
        if speaks:
            filling = total_filling(result)
            weights = " ".join(f"{z:.4f}" for own in result.quasiparticle_weight.values() for z in own)
            misfit = result.diagnostics["fit_error"]
            fit = f", misfit of Δ {misfit:.0e}" if misfit else ""
            state = "converged" if result.converged else "NOT converged"
            print(f"triqs_nqs: from {route}{fit}: n = {filling:.5f}, Z = {weights}, {state}", flush=True)

    @property
    def last_constr_parameters(self) -> dict[str, Any]:
        names = ("beta", "gf_struct", "n_iw", "n_tau", "n_l", "delta_interface")
        return {name: getattr(self, name) for name in names}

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
        return triqs_operator(level_operator(self.result.problem.h_loc0)) if self.result else None

    @property
    def h_loc(self) -> Any:
        return self.h_loc0 + triqs_operator(self.result.problem.h_int) if self.result else None

    @property
    def Sigma_moments(self) -> ByBlock | None:
        """(2, n, n): index k multiplies z⁻ᵏ."""
        return outputs.moments(self.result)[0] if self.result else None

    @property
    def G_moments(self) -> ByBlock | None:
        """(3, n, n): index k multiplies z⁻ᵏ."""
        return outputs.moments(self.result)[1] if self.result else None

    @property
    def Sigma_Hartree(self) -> ByBlock | None:
        return (moments := self.Sigma_moments) and {name: own[0] for name, own in moments.items()}

    @property
    def orbital_occupations(self) -> ByBlock | None:
        """[i, j] = <c†_i c_j>, as in cthyb: the transpose of `Gf.density`."""
        return {name: density.T for name, density in self.result.density.items()} if self.result else None

    @property
    def h_loc_diagonalization(self) -> Any:
        return self._atom(self.result).diagonalization if self.result else None

    @property
    def density_matrix(self) -> list[np.ndarray] | None:
        """One matrix for each subspace of `h_loc_diagonalization`, in its eigenbasis."""
        return [own.copy() for own in self._atom(self.result).density_blocks] if self.result else None

    def _atom(self, result: Result) -> Atom:
        """Scripts ask for it once for each operator that they trace."""
        if self._last_atom is None or self._last_atom.result is not result:
            self._last_atom = Atom.of(result, self.h_loc)
        return self._last_atom

    def __reduce_to_dict__(self) -> dict[str, Any]:
        return storage.to_record(self)

    @classmethod
    def __factory_from_dict__(cls, _name: str, record: dict[str, Any]) -> "Solver":
        return storage.from_record(cls, record)

    def __reduce__(self) -> tuple[Any, ...]:
        return storage.from_record, (type(self), storage.to_record(self))


@cache
def _say_once(message: str) -> None:
    print(message, flush=True)
