"""The neural quantum state, its training, and Monte Carlo on any state that can be sampled."""
