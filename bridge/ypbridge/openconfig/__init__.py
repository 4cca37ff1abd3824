"""OpenConfig's interfaces, in terms of the IETF's."""
