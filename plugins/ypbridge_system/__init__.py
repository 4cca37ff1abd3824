"""The host's name, clock, CPUs, memory, mount points and processes."""
