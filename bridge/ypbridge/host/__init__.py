"""The agent as a process: its log, status socket, memory, plugins and service manager."""
