"""Schema, values, paths, filters and access rules. Nothing here waits or sends."""
