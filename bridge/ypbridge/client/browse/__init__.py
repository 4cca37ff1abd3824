"""Looking at a router once: what it has, and what its values are."""
