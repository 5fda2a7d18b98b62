"""Bit-string configurations and the compiled kernels on them."""
