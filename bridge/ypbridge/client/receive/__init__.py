"""The ways in: sockets, sessions and capture files."""
