"""The neural quantum state and its training."""
