"""The ways in, other than `solve` itself."""
