"""YANG modules, and the tree of nodes that they make."""
