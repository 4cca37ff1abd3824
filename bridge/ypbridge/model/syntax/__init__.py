"""The grammars of paths and regular expressions. Nothing here needs a schema."""
