"""Run solid_dmft with triqs_nqs at T = 0 in the place of cthyb, from a script.

    mpirun -np 2 python run_solid_dmft.py [CONFIG_FILE]

This does what `triqs-nqs solid_dmft --zero-temperature` does, with the options below. beta only sets the
Matsubara mesh of the lattice, so choose it large.
"""

import sys

from triqs_nqs.frontends.command.main import main

SOLVER_KEYWORDS = {"preset": "default"}  # for a quick look: {"preset": "fast", "ground_state": "ci"}
NOT_CONVERGED = 3  # the command's exit status for a last solve with warnings, which this script lets pass

if __name__ == "__main__":
    options = [f"--option={name}={value}" for name, value in SOLVER_KEYWORDS.items()]
    status = main(["solid_dmft", "--zero-temperature", *options, *sys.argv[1:]])
    sys.exit(0 if status == NOT_CONVERGED else status)
