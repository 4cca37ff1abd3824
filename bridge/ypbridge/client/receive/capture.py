"""Replays the UDP-notif messages of a capture file."""

import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from io import BufferedReader

from ypbridge.client.decode.message import Problem, Sink
from ypbridge.client.receive.packets import FRAGMENTS, TCP, Dissector
from ypbridge.client.receive.pcap import DamagedCaptureError, frames
from ypbridge.client.receive.udpnotif import Reassembler
from ypbridge.client.wording import counted
from ypbridge.model.errors import YpbridgeError


def replay(path: str, sink: Sink) -> Iterator[None]:
    """Yields after each frame, so that the caller sets the pace. `-` is standard input."""
    return replay_all([path], sink)


def replay_all(paths: Sequence[str], sink: Sink) -> Iterator[None]:
    """As one capture, since a message may straddle two files of a rotated one."""
    dissector, reassembler = Dissector(sink), Reassembler(sink)
    for path in paths:
        name = "standard input" if path == "-" else path
        dissector.contents.clear()
        recognised = reassembler.recognised
        with _open(path) as file:
            try:
                for frame in frames(file, name):
                    if found := dissector.datagram(frame):
                        reassembler.feed(found.payload, found.source, found.destination, found.time)
                    yield
            except DamagedCaptureError as error:
                sink.problem(Problem.CAPTURE, str(error))
        # Fragments may be of UDP-notif, and get a warning of their own.
        if reassembler.recognised == recognised and set(dissector.contents) != {FRAGMENTS}:
            sink.problem(
                Problem.CAPTURE, f"{name} has no UDP-notif: {_instead(dissector.contents)}"
            )
    dissector.finish()
    reassembler.finish()


def _instead(contents: Counter[str]) -> str:
    kinds = (f"{counted(count, 'frame')} {kind}" for kind, count in contents.most_common())
    text = f"it holds {', '.join(kinds) or 'no frames'}"
    if contents[TCP]:
        text += ". gNMI, NETCONF and HTTPS-notif run over TCP, and cannot be read from a capture"
    return text


def _open(path: str) -> BufferedReader:
    try:
        return open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-")
    except OSError as error:
        raise YpbridgeError(f"cannot read {path}: {error.strerror}") from None
