"""Compares what gNMI and Lite, and optionally RFC 8641, say of the same data."""
