"""The migration toolkit. It knows a router only by what that sends, so any vendor will do."""
