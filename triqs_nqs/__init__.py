"""A zero-temperature, real-frequency impurity solver built on neural quantum states."""
