"""Certificates, a DTLS receiver and an HTTPS receiver, none built on the product."""

import contextlib
import http.server
import json
import os
import queue
import select
import socket
import ssl
import struct
import subprocess
import threading
import time
from pathlib import Path
from typing import NamedTuple

from support.lite import TIMEOUT, UdpReceiver
from support.netns import free_port

CAPABILITY = "urn:ietf:params:yang-notif:https-capability:"
NAMES = "DNS:localhost,DNS:*.noc.example,IP:127.0.0.1,IP:::1"


class Identity(NamedTuple):
    cert: str
    key: str


def poll(condition):
    """For what gives no event to wait for."""
    deadline = time.monotonic() + TIMEOUT
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition did not come true"
        time.sleep(0.005)
    return result


def make_identity(folder, name, issuer=None, names=NAMES):
    """A certificate from `openssl`. Without an issuer it is an authority."""
    made = Identity(str(folder / f"{name}.crt"), str(folder / f"{name}.key"))
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    command += ["-noenc", "-subj", f"/CN={name}", "-out", made.cert, "-keyout", made.key]
    if issuer:
        command += ["-CA", issuer.cert, "-CAkey", issuer.key]
        command += ["-addext", "basicConstraints=CA:FALSE"]
        command += ["-addext", f"subjectAltName={names}"] if names else []
    subprocess.run(command, check=True, capture_output=True)
    return made


class Pki:
    def __init__(self, folder):
        self.folder = folder
        self.ca = make_identity(folder, "ca")
        self.other_ca = make_identity(folder, "other-ca")
        self.server = make_identity(folder, "collector", self.ca)
        self.client = make_identity(folder, "router", self.ca, names=None)


class _Frames:
    """Stands in for a UDP socket: each `recv` gives the next frame that s_server printed."""

    def __init__(self, stream):
        self._stream = stream
        self._buffer = b""
        self._timeout = TIMEOUT

    def settimeout(self, seconds):
        self._timeout = seconds

    def recv(self, _):
        while True:
            digits, space, rest = self._buffer.partition(b" ")
            if space:
                assert digits.isdigit() and not digits.startswith(b"0"), self._buffer[:40]
                if len(rest) >= int(digits):
                    self._buffer = rest[int(digits) :]
                    return rest[: int(digits)]
            if not select.select([self._stream], [], [], self._timeout)[0]:
                raise TimeoutError
            data = os.read(self._stream.fileno(), 1 << 16)
            assert data, "s_server has ended"
            self._buffer += data


class DtlsReceiver(UdpReceiver):
    """`openssl s_server`. What it says of alerts and errors is in the file `log`."""

    def __init__(self, identity, log, port=0, address="127.0.0.1", client_ca=None):
        super().__init__(buffer=0)
        self.socket.close()
        self.port = port or free_port(socket.SOCK_DGRAM)
        self.log = log
        command = ["openssl", "s_server", "-dtls1_2", "-quiet", "-state"]
        command += ["-accept", f"[{address}]:{self.port}", "-cert", identity.cert]
        command += ["-key", identity.key]
        if client_ca:
            command += ["-Verify", "1", "-verify_return_error", "-CAfile", client_ca]
        with log.open("w") as errors:
            self.process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors
            )
        self.socket = _Frames(self.process.stdout)
        sockets = [Path(f"/proc/{self.process.pid}/net/{kind}") for kind in ("udp", "udp6")]
        poll(lambda: any(f":{self.port:04X} " in table.read_text() for table in sockets))

    def __exit__(self, *_):
        with self.process:
            self.process.kill()


class Request(NamedTuple):
    method: str
    path: str
    headers: dict
    body: bytes
    peer: str
    client_cert: dict | None


class HttpsReceiver(UdpReceiver):
    """Python's own HTTP server. It answers a POST only while `flowing` is set."""

    def __init__(self, identity, port=0, address="127.0.0.1", client_ca=None, keep_alive=True):
        super().__init__(buffer=0)
        self.socket.close()
        self.requests = []
        self.flowing = threading.Event()
        self.flowing.set()
        self.statuses = {"GET": 200, "POST": 204}
        self.offer("json", "xml", "cbor")
        self._posts = queue.Queue()
        self._connections = []
        self._context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._context.load_cert_chain(*identity)
        if client_ca:
            self._context.load_verify_locations(client_ca)
            self._context.verify_mode = ssl.CERT_REQUIRED
        self._version = "HTTP/1.1" if keep_alive else "HTTP/1.0"
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        self.socket = socket.create_server((address, port), family=family)
        self.port = self.socket.getsockname()[1]
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def __exit__(self, *_):
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self.socket.close()
        self.hang_up()
        self.flowing.set()

    def offer(self, *encodings):
        uris = [f"{CAPABILITY}encoding:{name}" for name in encodings] + ["urn:example:unknown"]
        self.capabilities = json.dumps({"receiver-capabilities": {"receiver-capability": uris}})

    def hang_up(self):
        # Only those open now: the sender may reconnect while this runs.
        for connection in list(self._connections):
            self._connections.remove(connection)
            with connection, contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def post(self, timeout=TIMEOUT):
        try:
            return self._posts.get(timeout=max(timeout, 0))
        except queue.Empty:
            raise TimeoutError from None

    def payload(self, timeout=TIMEOUT):
        request = self.post(timeout)
        types = {"application/json": 1, "application/xml": 2, "application/yang-data+cbor": 3}
        return types[request.headers["Content-Type"].split(";")[0]], request.body

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                connection, peer = self.socket.accept()
                self._connections.append(connection.dup())
                threading.Thread(target=self._serve, args=(connection, peer), daemon=True).start()

    def _serve(self, connection, peer):
        with (
            contextlib.suppress(OSError, ValueError),
            self._context.wrap_socket(connection, server_side=True) as stream,
        ):
            _Handler(stream, peer, self)
            stream.shutdown(socket.SHUT_WR)


class _Handler(http.server.BaseHTTPRequestHandler):
    disable_nagle_algorithm = True

    def do_GET(self):
        self._record(b"")
        self._answer(self.server.capabilities.encode())

    def do_POST(self):
        self.server.flowing.wait()
        self.server._posts.put(self._record(self.rfile.read(int(self.headers["Content-Length"]))))
        self._answer(b"")

    def setup(self):
        self.protocol_version = self.server._version
        super().setup()

    def log_message(self, *_):
        pass

    def _record(self, body):
        peer, cert = self.client_address[0], self.connection.getpeercert()
        request = Request(self.command, self.path, dict(self.headers), body, peer, cert)
        self.server.requests.append(request)
        return request

    def _answer(self, body):
        self.send_response(self.server.statuses[self.command])
        self.send_header("Location", "/moved")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


class Sniffer:
    """Reads IP packets off `lo`."""

    def __init__(self):
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(3))
        self._socket.bind(("lo", 0))
        self._socket.setblocking(False)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._socket.close()

    def dscps(self, port):
        """Those of the TCP and UDP packets that have gone to this port."""
        found = set()
        with contextlib.suppress(BlockingIOError):
            while packet := self._socket.recv(100):
                if packet[0] >> 4 == 4:
                    dscp, protocol, start = packet[1] >> 2, packet[9], 20
                else:
                    dscp, protocol, start = int.from_bytes(packet[:2]) >> 6 & 63, packet[6], 40
                if protocol in (6, 17) and struct.unpack_from("!H", packet, start + 2) == (port,):
                    found.add(dscp)
        return found
