"""How far a result can be trusted: error estimates, sum rules, and the warnings that follow from them."""
