"""Between TRIQS's objects and ours. TRIQS is imported only when one of its objects is needed."""
