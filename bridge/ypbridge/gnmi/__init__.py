"""The gNMI front: Capabilities, Get, Set and Subscribe."""

import os

# gRPC reads this as it loads. Left alone, it writes to stderr for each failed handshake.
os.environ.setdefault("GRPC_VERBOSITY", "NONE")
