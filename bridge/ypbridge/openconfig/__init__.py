"""OpenConfig's interfaces, made from the IETF's."""
