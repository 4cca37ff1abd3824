"""`ypbridge collect`."""
