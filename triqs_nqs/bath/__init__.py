"""The bath: hybridisation functions, their discretisation, and choices of orbitals."""
