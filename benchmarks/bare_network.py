"""The bare network, with refine=False, beside the figures of the paper and of VarBench.

    python benchmarks/bare_network.py [anderson] [kanamori] [sr2ruo4]

The paper's models have its baths, of 35, 29 and 31 levels for each orbital. Their exact energies are those of
selected CI. A time is that of the whole solve, with its spectrum.
"""

import argparse
import time
import warnings

from materials import sr2ruo4, varbench_energy
from paper_runs import half_filled

from triqs_nqs import AccuracyWarning, solve
from triqs_nqs.pipeline.options import Options

PAPER_VARIANCES = {2: 2e-5, 3: 1e-3}


def paper_bath(orbitals):
    bath = Options.choose("paper", 2 * orbitals, {}).bath
    names = ("wilson_lambda", "z_shifts", "band_intervals", "lowest_energy")
    return {name: getattr(bath, name) for name in names} | {"line_width": 0}


def bare(problem, **options):
    started = time.perf_counter()
    result = solve(problem, [0.0], refine=False, verbosity=0, **options)
    training = result.diagnostics["seconds"]["network training"]
    return result, f"{time.perf_counter() - started:.1f} s, of which {training:.1f} s train"


def anderson():
    for u in (1.176, 2.352, 4.704):
        result, seconds = bare(half_filled(1, u), **paper_bath(1))
        exact = solve(half_filled(1, u), [0.0], "ci", configurations=200_000, verbosity=0, **paper_bath(1))
        error = 1 - result.network_energy / exact.energy
        print(f"U = {u}: relative error {error:.1e} (paper 1e-6); {seconds}", flush=True)


def kanamori():
    for orbitals, target in PAPER_VARIANCES.items():
        result, seconds = bare(half_filled(orbitals, 1.0, 0.15), **paper_bath(orbitals))
        variance = result.diagnostics["network_variance"]
        print(f"{orbitals} orbitals: variance {variance:.1e} (paper {target:.0e}); {seconds}", flush=True)


def ruthenate():
    for spin_orbit in (False, True):
        result, seconds = bare(sr2ruo4(19, spin_orbit))
        excess = result.network_energy - varbench_energy(19, spin_orbit)
        print(f"Sr2RuO4, {spin_orbit=}: {excess:+.1e} eV from VarBench (target 1e-5); {seconds}", flush=True)


def main() -> None:
    cases = {"anderson": anderson, "kanamori": kanamori, "sr2ruo4": ruthenate}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(cases)}; by default all")
    warnings.simplefilter("ignore", AccuracyWarning)
    for case in parser.parse_args().cases or cases:
        cases[case]()


if __name__ == "__main__":
    main()
