"""A small DMFT loop: lattices, sums over k, self-consistency, and the files that describe a job."""
