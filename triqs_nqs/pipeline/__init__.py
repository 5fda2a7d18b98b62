"""`solve`: its options, its stages in order, and its result."""
