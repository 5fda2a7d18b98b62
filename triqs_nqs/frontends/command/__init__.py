"""The `triqs-nqs` command."""
