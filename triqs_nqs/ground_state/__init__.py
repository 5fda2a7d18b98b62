"""Sector search, and the ways to find a ground state."""
