"""The agent's own NETCONF port: SSH, sessions and operations."""

import warnings

with warnings.catch_warnings():
    # Its type annotations name key types that cryptography has deprecated.
    warnings.simplefilter("ignore")
    import asyncssh  # noqa: F401
