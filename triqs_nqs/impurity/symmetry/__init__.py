"""The symmetries of the Hamiltonian, and the basis in which it is simplest."""
