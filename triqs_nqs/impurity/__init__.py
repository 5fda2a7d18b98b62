"""The problem as the stages see it: a working basis of orbitals, its channels and its symmetries."""
