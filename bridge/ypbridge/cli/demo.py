"""`ypbridge demo`."""

import sys

import click

from ypbridge.demo.network import Network


@click.command("demo")
def command() -> None:
    """Show Lite beside gNMI on real links, a route and memory, then compare them.

    It all happens in a throwaway network namespace, and needs no root where user namespaces are
    allowed.
    """
    network = Network()
    # Only now: gRPC may start threads, and a process with threads cannot enter a user namespace.
    from ypbridge.demo.story import play

    sys.exit(0 if play(network) else 1)
