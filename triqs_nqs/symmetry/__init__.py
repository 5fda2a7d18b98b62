"""The working basis of the impurity orbitals, and the symmetries of the Hamiltonian."""
