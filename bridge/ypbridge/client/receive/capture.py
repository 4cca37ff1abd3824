"""Replays the UDP-notif messages of a capture file."""

import sys
from collections.abc import Iterator
from io import BufferedReader

from ypbridge.client.decode.message import Problem, Sink
from ypbridge.client.receive.packets import Dissector
from ypbridge.client.receive.pcap import DamagedCaptureError, frames
from ypbridge.client.receive.udpnotif import Reassembler
from ypbridge.model.errors import YpbridgeError


def replay(path: str, sink: Sink) -> Iterator[None]:
    """Yields after each frame, so that the caller sets the pace. `-` is standard input."""
    dissector, reassembler = Dissector(sink), Reassembler(sink)
    with _open(path) as file:
        try:
            for frame in frames(file, "standard input" if path == "-" else path):
                if found := dissector.datagram(frame):
                    reassembler.feed(found.payload, found.source, found.destination, found.time)
                yield
        except DamagedCaptureError as error:
            sink.problem(Problem.CAPTURE, str(error))
    dissector.finish()
    reassembler.finish()


def _open(path: str) -> BufferedReader:
    try:
        return open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-")
    except OSError as error:
        raise YpbridgeError(f"cannot read {path}: {error.strerror}") from None
