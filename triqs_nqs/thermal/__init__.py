"""Finite temperature: small baths, their thermal states, and the correlators in these."""
