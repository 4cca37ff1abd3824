"""Instance data: reading it, checking it and editing it."""
