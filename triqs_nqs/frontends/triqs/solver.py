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
from . import containers, outputs, storage, two_particle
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

_TIME_FOR_WARNING = 0.03  # of max_time, for the search for states within the temperature
# The real mesh that is chosen if none is given, in units of the |ω| within which the spectrum lies.
_NEW_MESH_REACH = 1.5  # leaves the spectrum room to move in later iterations
_WIDEST_KEPT_MESH = 5  # an earlier mesh that reaches farther would be too coarse


@storage.archivable("TriqsNqs_Solver")
class Solver(MonteCarloStatistics):
    """A zero-temperature impurity solver that takes the place of CTHYB, and also gives real frequencies.

    Fill one of ``Delta_w``, ``G0_w``, ``G0_iw`` and ``Delta_tau``, and call :meth:`solve`. The input is the
    one that was written since the last solve, or else the same as before. A solver can be stored in an
    ``HDFArchive``, and goes on from its last solution when it is read back.

    The Green functions are TRIQS's ``BlockGf``. Those on the imaginary axis come from poles, without
    broadening or noise. CTHYB's Monte Carlo statistics exist too, with the values of a run without noise.

    Args:
        beta: Sets the Matsubara and imaginary-time meshes, and not a temperature, which it does in
            :class:`ThermalSolver`. Leave it out if the input is on the real axis.
        gf_struct: A list of (block name, size).
        n_iw: The number of positive Matsubara frequencies.
        n_tau: The number of imaginary times, at least twice ``n_iw``.
        n_l: The number of Legendre coefficients. With 0 there is no ``G_l``.
        delta_interface: As in CTHYB, if true there is no ``G0_iw``, and ``Delta_tau`` is the input.
        mesh_w: The real mesh of ``Delta_w``, ``G0_w``, ``G_w``, ``Sigma_w`` and ``A_w``. Without it,
            :meth:`solve` chooses a uniform mesh for the output, and keeps it while it covers the spectrum.

    Raises:
        InputError: If an argument is invalid, or neither ``beta`` nor ``mesh_w`` is given.
        ImportError: If TRIQS is not installed.

    Attributes:
        Delta_w: Input, the retarded hybridisation. This is the accurate route. The mesh must hold all of Δ,
            and :meth:`solve` needs ``h_loc0``.
        G0_w: Input, the retarded Weiss field. The broadening iη in it is taken out.
        G0_iw: Input, the Weiss field on the Matsubara axis. The levels come from its tail, and Δ from a
            causal fit.
        Delta_tau: Input, the hybridisation in imaginary time, which is fitted and needs ``h_loc0``. After a
            solve from another input, it holds the Δ that was used.
        G_w: The retarded, broadened Green function.
        Sigma_w: The retarded, broadened self-energy, with the Hartree term.
        A_w: The spectral function, i (G − G†) / 2π.
        G_iw: The Green function on the Matsubara axis.
        Sigma_iw: The self-energy on the Matsubara axis.
        G_iw_raw: A copy of ``G_iw``.
        Sigma_iw_raw: A copy of ``Sigma_iw``.
        G_tau: The Green function in imaginary time.
        G_l: The Legendre coefficients of the Green function.
        F_tau: The transform of ΣG to imaginary time if ``measure_F_tau`` was set, and otherwise ``None``.
        chi_w: For each name in ``susceptibilities``, the retarded, broadened χ(ω) as a scalar ``Gf``.
        chi_iw: The same on the bosonic Matsubara mesh, with Curie's term at ν = 0.
        O_tau: ⟨O₂(τ) O₁⟩ if ``measure_O_tau=(O₁, O₂)`` was set, and otherwise ``None``.
        Sigma_moments: For each block, the coefficients of 1 and 1/z in Σ, of shape ``(2, n, n)``.
        G_moments: For each block, the coefficients of 1, 1/z and 1/z² in G, of shape ``(3, n, n)``.
        Sigma_Hartree: For each block, the static part of Σ.
        orbital_occupations: For each block, the matrix of ⟨c†_i c_j⟩, which is the transpose of
            ``Gf.density()``.
        last_solve_parameters: The keywords of the last solve, completed with CTHYB's defaults.
        result: The full :class:`Result` of the last solve, with its diagnostics, or ``None`` before the
            first.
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

    _is_thermal = False  # whether `beta` is the temperature of the solution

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
        self.gf_struct = list(sizes.items())
        self.mesh_w = mesh_w
        self.n_iw = int(n_iw)
        self.n_tau = int(n_tau)
        self.n_l = int(n_l)
        self.delta_interface = bool(delta_interface)
        for name, axis in containers.MESH_OF.items():
            if name == "G0_iw" and delta_interface:
                continue
            exists = axis in self._meshes and name not in containers.ONLY_AFTER_SOLVE
            setattr(self, name, containers.zeros(self._meshes[axis], sizes) if exists else None)
        self.result: Result | None = None
        self.last_solve_parameters = with_defaults({"h_int": triqs_operator(Operator())})
        self.chi_w: dict[str, Any] = {}
        self.chi_iw: dict[str, Any] = {}
        self.O_tau: Any = None
        self.Sigma_moments: ByBlock | None = None  # (2, n, n): index k multiplies z⁻ᵏ
        self.G_moments: ByBlock | None = None  # (3, n, n), likewise
        self.Sigma_Hartree: ByBlock | None = None
        self.orbital_occupations: ByBlock | None = None  # [i, j] = <c†_i c_j>: the transpose of Gf.density
        self._digests: dict[str, str] = {}  # of the inputs, as the last solve left them
        self._route: str | None = None  # the name of the input that the last solve used
        self._last_atom: DiagonalisedAtom | None = None

    def solve(self, *, h_int: Any = None, **keywords: Any) -> None:
        """Solve, starting from the last solution, and fill the output attributes.

        Under ``mpirun``, every rank must call it.

        Args:
            h_int: The interaction, as an operator of TRIQS or of ``triqs_nqs.operators``. It is required.
            **keywords: Any of the following.

                - ``h_loc0``, with ``Delta_w`` or ``Delta_tau``. These are the levels, with −μ in them, as an
                  operator or as a list or dict with a matrix for each block.
                - ``eta``, with ``G0_w``. This is the broadening in it, which by default is read off the data.
                - ``ground_state``, ``preset``, ``seed``, ``susceptibilities``, ``accuracy`` and the other
                  single options, as in :func:`triqs_nqs.solve`.
                - ``random_seed``, ``verbosity``, ``max_time``, ``off_diag_threshold``, ``imag_threshold``,
                  ``perform_post_proc``, ``measure_F_tau`` and ``measure_O_tau``, as in CTHYB.
                - CTHYB's keywords that steer the Monte Carlo or the tail fit, which are ignored.

        Raises:
            InputError: If the input is missing, ambiguous or invalid, or if a keyword is unknown or asks for
                what this solver lacks, such as vertex functions.

        Warns:
            AccuracyWarning: If the result is not converged, or if it is at T = 0 and the temperature 1/β
                would change it.
        """
        self._solve(h_int, keywords)

    def _solve(self, h_int: Any, given: dict[str, Any], delta_iw: Any = None) -> None:
        """Do the work of `solve`. `solve_generic` passes `delta_iw`, which then is the input."""
        warn_if_triqs_misses_the_launcher()
        (route, problem, keywords), _ = on_every_rank(
            lambda: self._read_input(h_int, given, delta_iw), lambda _: None
        )
        # Input that was put on another mesh than mesh_w is answered on its own.
        mesh_w = getattr(self, route).mesh if containers.MESH_OF.get(route) == "w" else self.mesh_w
        omega = None if mesh_w is None else points_of(mesh_w).real
        prints = is_first_rank() and bool(keywords.honoured["verbosity"])
        if prints and self.beta is not None and not self._is_thermal:
            _say_once("triqs_nqs solves at T = 0: beta only sets the Matsubara and imaginary-time meshes.")

        beta = self.beta if self._is_thermal else None
        result = self.result = solve(problem, omega, start=self.result, beta=beta, **keywords.for_solve)
        if mesh_w is None:
            mesh_w = self._covering_mesh(result)
            result = self.result = result._on_mesh(points_of(mesh_w).real)

        arrays = outputs.real_axis(result)
        arrays |= led_by_first_rank(partial(self._imaginary_axis, result, keywords))
        untouched = {route} if keywords.honoured["perform_post_proc"] else {route, "G_iw", "Sigma_iw"}
        self._fill_functions(arrays, mesh_w, untouched)
        self._digests = self._input_digests()
        self._route = route
        self.last_solve_parameters = with_defaults(given | {"h_int": h_int})
        self._fill_derived(result)

        if prints:
            print(_one_line(route, result), flush=True)
        if self.beta is not None and not self._is_thermal:
            self._warn_if_too_warm(result, self.beta, arrays["G_tau"], keywords.for_solve["max_time"])

    def _covering_mesh(self, result: Result) -> Any:
        """Return a uniform real mesh that covers the spectrum.

        The last mesh is kept while it will do, so that a script can mix successive functions.
        """
        edge, points = outputs.covering_window(result)
        if self.G_w is not None and edge < self.G_w.mesh.w_max < _WIDEST_KEPT_MESH * edge:
            return self.G_w.mesh
        return green_functions().MeshReFreq(-_NEW_MESH_REACH * edge, _NEW_MESH_REACH * edge, points)

    def _fill_functions(self, arrays: dict[str, ByBlock], mesh_w: Any, untouched: set[str]) -> None:
        """Set the Green function of each name in `arrays`, other than those in `untouched`."""
        self.F_tau = None  # unless this solve has measured it
        for name in arrays.keys() - untouched:
            axis = containers.MESH_OF[name]
            function = block_gf(mesh_w if axis == "w" else self._meshes[axis], arrays[name])
            if name in containers.UPDATED_IN_PLACE:
                function = containers.updated(getattr(self, name), function)
            setattr(self, name, function)

    def _imaginary_axis(self, result: Result, keywords: Keywords) -> dict[str, ByBlock]:
        """Return the arrays of all output on the imaginary axis, by name. Without β there is none."""
        if self.beta is None:
            return {}
        arrays = outputs.imaginary_axis(result, self.beta, self.n_iw, self.n_tau, self.n_l)
        if keywords.honoured["measure_F_tau"]:
            arrays["F_tau"] = outputs.improved_estimator(result, self.beta, self.n_tau)
        return arrays | {f"{name}_raw": arrays[name] for name in ("G_iw", "Sigma_iw")}

    def _fill_derived(self, result: Result) -> None:
        """Set the attributes that follow from the result. Scripts may change them, as they can in CTHYB."""
        self.Sigma_moments, self.G_moments = outputs.moments(result)
        self.Sigma_Hartree = {name: moments[0] for name, moments in self.Sigma_moments.items()}
        self.orbital_occupations = {name: density.T.copy() for name, density in result.density.items()}
        self.chi_w = two_particle.on_real_axis(result, getattr(self.G_w, "mesh", None))
        if self.beta is not None:
            self.chi_iw = two_particle.on_matsubara_axis(result, self.beta, self.n_iw)
            self.O_tau = two_particle.o_tau(result, self.beta, self.n_tau)
        self._fill_statistics(self.G_tau, list(result.g), self.last_solve_parameters["measure_pert_order"])

    @staticmethod
    def _warn_if_too_warm(result: Result, beta: float, g_tau: ByBlock, max_time: float | None) -> None:
        seconds = None if max_time is None else _TIME_FOR_WARNING * max_time
        reason = led_by_first_rank(partial(outputs.too_warm, result, beta, g_tau, seconds))
        if reason and is_first_rank():
            message = (
                f"{reason} This T = 0 solution differs from the one at that temperature. "
                "For that one, use triqs_nqs.ThermalSolver, or pass thermal=True to solve_generic."
            )
            warnings.warn(message, AccuracyWarning, stacklevel=4)

    def _read_input(self, h_int: Any, given: dict[str, Any], delta_iw: Any) -> tuple[str, Problem, Keywords]:
        """Return the name of the input, the problem that it describes, and the checked keywords."""
        sizes = dict(self.gf_struct)
        keywords = sort_keywords(given, sum(sizes.values()))
        if h_int is None:
            raise InputError("solve needs h_int, the interaction.")
        if keywords.honoured["measure_O_tau"] and self.beta is None:
            raise InputError("measure_O_tau needs a mesh in imaginary time. Give the Solver a beta.")
        if delta_iw is None:
            has_levels = keywords.honoured["h_loc0"] is not None
            route = containers.chosen_input(self._input_digests(), self._digests, self._route, has_levels)
            function = getattr(self, route)
        else:
            route = "Delta_iw"
            function = delta_iw
        arrays = containers.checked_arrays(route, function, sizes)
        points = containers.points_for(route, function)
        with warnings.catch_warnings():
            if not is_first_rank():
                warnings.simplefilter("ignore")
            return route, build_problem(route, points, arrays, h_int, keywords.honoured), keywords

    def _input_digests(self) -> dict[str, str]:
        """Return a hash of each input, by which the next solve sees which one the script has written."""
        inputs = {name: getattr(self, name, None) for name in containers.INPUTS}
        return {name: containers.digest_of(arrays_of(g)) for name, g in inputs.items() if g is not None}

    @property
    def last_constr_parameters(self) -> dict[str, Any]:
        """The arguments of the constructor other than ``mesh_w``, as a dict."""
        names = ("beta", "gf_struct", "n_iw", "n_tau", "n_l", "delta_interface")
        return {name: getattr(self, name) for name in names}

    constr_parameters = last_constr_parameters

    @property
    def solve_parameters(self) -> dict[str, Any]:
        """Another name for ``last_solve_parameters``."""
        return self.last_solve_parameters

    @property
    def solve_status(self) -> int:
        """1 if the last result is not converged, and otherwise 0."""
        return 0 if self.result is None or self.result.converged else 1

    @property
    def Delta_infty(self) -> list[np.ndarray] | None:
        """The levels of the last solve, as a list with a matrix for each block; ``None`` before the first."""
        return [h.astype(complex) for h in self.result.problem.h_loc0.values()] if self.result else None

    @property
    def h_loc0(self) -> Any:
        """The levels of the last solve, with −μ in them, as a TRIQS operator."""
        return triqs_operator(level_operator(self.result.problem.h_loc0 if self.result else {}))

    @property
    def h_loc(self) -> Any:
        """The local Hamiltonian of the last solve, ``h_loc0 + h_int``, as a TRIQS operator."""
        return self.h_loc0 + triqs_operator(self.result.problem.h_int if self.result else Operator())

    @property
    def h_loc_diagonalization(self) -> Any:
        """TRIQS's ``AtomDiag`` of ``h_loc``, or ``None`` before the first solve."""
        return self._atom(self.result).diagonalization if self.result else None

    @property
    def density_matrix(self) -> list[np.ndarray]:
        """The impurity's many-body density matrix, for ``triqs.atom_diag.trace_rho_op``.

        It is a list with one matrix for each subspace of ``h_loc_diagonalization``, in its eigenbasis, and is
        empty before the first solve.
        """
        return [block.copy() for block in self._atom(self.result).density_blocks] if self.result else []

    def _atom(self, result: Result) -> DiagonalisedAtom:
        """Return the diagonalised atom. It is kept, since scripts ask for it for each operator they trace."""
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
    """Return the line that is printed after each solve."""
    weights = " ".join(f"{z:.4f}" for block in result.quasiparticle_weight.values() for z in block)
    misfit = result.diagnostics["fit_error"]
    fit = f", misfit of Δ {misfit:.0e}" if misfit else ""
    state = "converged" if result.converged else "NOT converged"
    return f"triqs_nqs: from {route}{fit}: n = {total_filling(result):.5f}, Z = {weights}, {state}"


@cache
def _say_once(message: str) -> None:
    print(message, flush=True)
