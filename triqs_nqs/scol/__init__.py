"""Segmented commutator operator-Lanczos (SCOL): the excitations of a ground state."""
