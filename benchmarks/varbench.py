"""The energies of VarBench's three-orbital models under preset="accurate", beside its own.

python benchmarks/varbench.py
"""

import itertools
import time

from materials import sr2ruo4, varbench_energy

from triqs_nqs import solve


def main() -> None:
    for spin_orbit, levels in itertools.product((False, True), (9, 19)):
        started = time.perf_counter()
        result = solve(sr2ruo4(levels, spin_orbit), preset="accurate", verbosity=0)
        print(
            f"{levels} levels, {'with' if spin_orbit else 'without'} spin-orbit coupling: "
            f"{result.energy - varbench_energy(levels, spin_orbit):+.1e} eV (target 1e-5) "
            f"with {result.diagnostics['configurations'][0]} configurations, "
            f"after {time.perf_counter() - started:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
