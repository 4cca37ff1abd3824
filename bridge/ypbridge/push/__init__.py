"""YANG Push Lite and RFC 8641: configuration, lifecycle, messages and status."""
