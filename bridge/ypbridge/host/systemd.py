"""Readiness and the watchdog, as sd_notify(3) has them. Without systemd it does nothing."""

import asyncio
import contextlib
import os
import socket


def is_journal(descriptor: int) -> bool:
    """The variable is inherited, so it must name this very file (systemd.exec(5))."""
    try:
        file = os.fstat(descriptor)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{file.st_dev}:{file.st_ino}"


def notify(*assignments: str) -> None:
    # A line break in a value would start another assignment, and systemd drops a long message.
    lines = (" ".join(assignment[:500].split()) for assignment in assignments)
    if address := os.environ.get("NOTIFY_SOCKET"):
        if address.startswith("@"):
            address = f"\0{address[1:]}"
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            with contextlib.suppress(OSError):
                sender.sendto("\n".join(lines).encode(errors="replace"), address)


async def keep_watchdog_quiet() -> None:
    """Runs on the agent's loop, so that systemd restarts the agent if that loop hangs."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    while microseconds.isdigit() and int(microseconds):
        notify("WATCHDOG=1")
        await asyncio.sleep(int(microseconds) / 3e6)
