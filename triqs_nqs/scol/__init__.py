"""Segmented commutator operator-Lanczos: excitations of a ground state."""
