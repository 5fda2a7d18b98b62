"""Second quantisation: operators, strings of creators and annihilators, and conserved charges."""
