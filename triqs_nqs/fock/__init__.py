"""Many-body configurations as bit strings, and the compiled linear algebra on them."""
