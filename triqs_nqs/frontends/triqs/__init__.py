"""The `Solver` for TRIQS scripts. TRIQS is imported only when one of its objects is needed."""
