"""The public results at finite temperature in shared/reference, each as a problem with its Σ or G."""

import json
import warnings
from typing import NamedTuple

import numpy as np
from frozen_cthyb import mean_and_error, thermal_srvo3
from models import anderson, kanamori
from places import ROOT

from triqs_nqs import Hybridization, Problem
from triqs_nqs.operators import c, c_dag
from triqs_nqs.spectra.continuum import Continuum

FOLDER = ROOT.parent / "shared" / "reference"
SPINS = ("up", "down")


class Case(NamedTuple):
    problem: Problem
    beta: float
    z: np.ndarray
    values: dict  # by block
    errors: dict  # one standard deviation
    function: str = "sigma"

    def deviations(self, result):
        """At each z, beyond two error bars, relative to |Σ − Σ_H| or to |G|."""
        found = getattr(result, f"{self.function}_at")(self.z)
        static = getattr(result, f"{self.function}_at")(1e9j)
        return np.max(
            [
                (abs(found[b][:, 0, 0] - x) - 2 * self.errors[b]).clip(min=0) / abs(x - static[b][0, 0, 0])
                for b, x in self.values.items()
            ],
            axis=0,
        )


def table(name):
    return np.genfromtxt(FOLDER / name, delimiter=",", names=True)


def column(rows, name):
    return rows[f"re_{name}"] + 1j * rows[f"im_{name}"]


def fitted(omega_n, values):
    with warnings.catch_warnings():  # of the noise and the short meshes of these tables
        warnings.simplefilter("ignore")
        return Hybridization.from_matsubara(omega_n, values)


def degenerate_orbitals(count, u, j, mu, delta):
    up, down = ([(f"{spin}_{k}", 0) for k in range(count)] for spin in SPINS)
    names = [name for name, _ in up + down]
    return Problem(kanamori(u, j, up, down), dict.fromkeys(names, -mu), dict.fromkeys(names, delta))


def nrg_record(name):
    record = json.loads((FOLDER / "siam-thermal-nrg" / f"{name}.json").read_text())
    return {key: np.array(x) @ [1, 1j] if np.ndim(x) == 2 else np.array(x) for key, x in record.items()}


def nrg(name):
    """The first ten z are Matsubara frequencies, and the rest lie near the real axis."""
    record = nrg_record(name)
    problem = anderson(float(record["U"]), float(record["eps"]), Hybridization.semicircle(1, 0.5))
    return Case(problem, float(record["beta"]), record["z"], {"up": record["sigma"]}, {"up": 0.0})


def la2cuo4():
    rows = table("la2cuo4-beta25/matsubara.csv")
    problem = anderson(3.6, 0.105622, fitted(rows["omega_n"], column(rows, "delta")))
    rows = rows[:25]
    return Case(problem, 25, 1j * rows["omega_n"], {"up": column(rows, "sigma")}, {"up": rows["sigma_error"]})


def bethe(beta):
    rows = table(f"bethe-u2-finite-t/beta{beta}_cthyb.csv")
    problem = anderson(2.0, -1.0, fitted(rows["omega_n"], 0.25j * rows["im_g"]))
    rows = rows[:20]
    errors = np.hypot(rows["re_sigma_error"], rows["im_sigma_error"]) if beta == 10 else 6e-4
    return Case(problem, beta, 1j * rows["omega_n"], {"up": column(rows, "sigma")}, {"up": errors})


def wide_band(half_width=2000.0):
    rows = table("siam-wide-band/g_iw.csv")[:10]
    z = 1j * rows["omega_n"]
    mesh = np.linspace(-half_width, half_width, 2001)

    delta = Hybridization(Continuum.from_samples(mesh, np.full((mesh.size, 1, 1), 1 / np.pi)))
    greens = {"up": column(rows, "g_up_ctint"), "down": column(rows, "g_dn_ctint")}
    sigmas = {b: z - level + 1j - 1 / greens[b] for b, level in (("up", -2.2), ("down", -1.8))}
    return Case(
        anderson(5.0, -2.0, delta, 0.2), 5, z, sigmas, {b: 1e-4 / abs(g) ** 2 for b, g in greens.items()}
    )


def two_orbitals(name):
    u, j, mu = {"half-U2.00-J0.40": (2, 0.4, 2), "half-U4.00-J0.80": (4, 0.8, 4)}.get(
        name, (4, 0.8, 0.637904)
    )
    rows = table(f"kanamori-two-orbital/{name}.csv")
    # Each error bar is from four values only, and the noise is the same at all frequencies.
    noise = np.sqrt(np.mean(rows["g_error"] ** 2))
    problem = degenerate_orbitals(2, u, j, mu, fitted(rows["omega_n"], column(rows, "delta")))
    green = column(rows, "g")
    if name.startswith("half"):  # Re G vanishes by symmetry, so the table's is noise: half of the variance
        green, noise = 1j * green.imag, noise / np.sqrt(2)
    return Case(problem, 10, 1j * rows["omega_n"], {"up_0": green}, {"up_0": noise}, "g")


def two_patches(doping):
    rows = table(f"two-patch-dca/doping_{doping}.csv")
    mu = {0.08: 0.504525, 0.32: 0.080221}[doping]
    levels = {"even": -0.32002100 - mu, "odd": 0.32016579 - mu}
    deltas = {k: fitted(rows["omega_n"], column(rows, f"delta_{k}")) for k in levels}

    def density(spin, sign):
        even, odd = f"{spin}_even", f"{spin}_odd"
        return (c_dag(even, 0) + sign * c_dag(odd, 0)) * (c(even, 0) + sign * c(odd, 0)) / 2

    h_int = 2.5 * (density("up", 1) * density("down", 1) + density("up", -1) * density("down", -1))
    problem = Problem(h_int, *({f"{s}_{k}": x[k] for s in SPINS for k in levels} for x in (levels, deltas)))
    rows = rows[:100]
    sigmas = {f"up_{k}": column(rows, f"sigma_{k}") for k in levels}
    return Case(
        problem, 200, 1j * rows["omega_n"], sigmas, {f"up_{k}": rows[f"sigma_{k}_error"] for k in levels}
    )


def hunds_metal():
    rows = table("hund-three-orbital/sigma_iw.csv")
    problem = degenerate_orbitals(3, 8.0, 1.33333, 4.3828, fitted(rows["omega_n"], column(rows, "delta")))
    rows = rows[:12]
    return Case(
        problem, 50, 1j * rows["omega_n"], {"up_0": column(rows, "sigma")}, {"up_0": rows["sigma_error"]}
    )


def srvo3(beta):
    frozen, _ = thermal_srvo3(beta)
    sigma, error = mean_and_error(frozen.runs)
    return Case(frozen.problem, beta, 1j * frozen.omega, {"up_0": sigma}, {"up_0": error})
