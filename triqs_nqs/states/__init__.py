"""Many-body states: the search for their sectors, their natural orbitals, and ensembles of them."""
