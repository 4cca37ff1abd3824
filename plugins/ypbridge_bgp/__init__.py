"""BGP's sessions and prefixes, read from FRR."""
