"""The interfaces that are built on `solve`: the `triqs-nqs` command, and the `Solver` for TRIQS scripts."""
