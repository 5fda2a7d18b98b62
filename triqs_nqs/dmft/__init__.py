"""A small DMFT loop and the `triqs-nqs` command, for use without TRIQS."""
