import contextlib
import itertools
import random
import select
import socket
import threading
from pathlib import Path

import pytest
from cryptography import x509
from OpenSSL import SSL

from support.links import Sender
from support.lite import TIMEOUT
from support.secure_receivers import DtlsReceiver, make_identity, poll
from ypbridge.transport import dtls
from ypbridge.transport.dtls_context import bears_name
from ypbridge.transport.settings import TlsSettings

pytestmark = pytest.mark.usefixtures("quick_retries")
MESSAGE = random.Random(2).randbytes(40_000)


@pytest.fixture
def serve(pki, tmp_path):
    return lambda **more: DtlsReceiver(pki.server, tmp_path / "s_server.log", **more)


@pytest.fixture
def trusting(pki):
    return TlsSettings(pki.ca.cert)


@contextlib.contextmanager
def relay(port, passes):
    """A port that forwards each datagram to `port` if `passes(datagram)`, and all replies."""
    near, far = socket.socket(type=socket.SOCK_DGRAM), socket.socket(type=socket.SOCK_DGRAM)
    near.bind(("127.0.0.1", 0))
    stop = threading.Event()

    def forward():
        while not stop.is_set():
            for end in select.select([near, far], [], [], 0.05)[0]:
                datagram, source = end.recvfrom(65536)
                if end is near:
                    client = source
                    if passes(datagram):
                        far.sendto(datagram, ("127.0.0.1", port))
                else:
                    near.sendto(datagram, client)

    thread = threading.Thread(target=forward)
    thread.start()
    with near, far:
        try:
            yield near.getsockname()[1]
        finally:
            stop.set()
            thread.join()


@pytest.mark.parametrize("address", ["127.0.0.1", "::1"])
def test_openssl_receives_framed_messages_and_then_close_notify(serve, trusting, address):
    with serve(address=address) as server:
        with Sender(server.port, address, tls=trusting) as sender:
            sender.active().send(b"small")
            sender.send(MESSAGE)
            assert [server.payload(), server.payload()] == [(1, b"small"), (1, MESSAGE)]
        assert poll(lambda: "alert read:warning:close notify" in server.log.read_text())


def test_records_fit_the_paths_mtu(far, serve, pki):
    tls = TlsSettings(pki.ca.cert, "localhost")
    with (
        far.call(serve, address="10.0.1.2") as server,
        Sender(server.port, "10.0.1.2", tls=tls) as sender,
    ):
        sender.active().send(MESSAGE[:5000])
        assert len(server.socket.recv(0)) == 1500 - 28 - 37 - 6


def test_a_lost_handshake_datagram_is_sent_again(serve, trusting):
    lost = []

    def passes(datagram):
        is_first_key_exchange = datagram[0] == 22 and datagram[13] == 16 and not lost
        if is_first_key_exchange:
            lost.append(datagram)
        return not is_first_key_exchange

    with (
        serve() as server,
        relay(server.port, passes) as port,
        Sender(port, tls=trusting) as sender,
    ):
        sender.active().send(b"x")
        assert server.payload() == (1, b"x")
        assert lost


def test_a_silent_server_is_given_up_on(receiver, trusting, monkeypatch):
    monkeypatch.setattr(dtls, "HANDSHAKE_SECONDS", 0.1)
    with Sender(receiver.port, tls=trusting) as sender:
        assert sender.error() == "no answer to the DTLS handshake"
        assert not sender.send(b"secret")


def test_a_server_that_was_away_gets_a_new_session(serve, trusting):
    with serve() as first, Sender(first.port, tls=trusting) as sender:
        sender.active()
        first.process.kill()
        first.process.wait()
        sender.send(b"lost")
        assert sender.error() == "Connection refused"
        with serve(port=first.port) as second:
            sender.active().send(b"again")
            assert second.payload() == (1, b"again")


def test_a_restarted_server_that_answers_with_an_alert_is_noticed(serve, trusting):
    with serve() as first, Sender(first.port, tls=trusting) as sender:
        sender.active()
        first.process.kill()
        first.process.wait()
        with socket.socket(type=socket.SOCK_DGRAM) as restarted:
            restarted.bind(("127.0.0.1", first.port))
            restarted.settimeout(TIMEOUT)
            sender.send(b"lost")
            restarted.sendto(b"\x15\xfe\xfd" + bytes(8) + b"\0\2\2\x0a", restarted.recvfrom(99)[1])
            assert "no longer knows the DTLS session" in sender.error()


@pytest.mark.parametrize(
    ("names", "name", "borne"),
    [
        ("DNS:A.example", "a.example", True),
        ("DNS:*.noc.example", "a.noc.example", True),
        ("DNS:*.noc.example", "a.b.noc.example", False),
        ("DNS:*.noc.example", "noc.example", False),
        ("DNS:*.example", "noc.example", False),
        ("DNS:a.example", "collector", False),
        (None, "collector", True),
        ("DNS:127.0.0.1", "127.0.0.1", False),
        ("IP:127.0.0.1", "127.0.0.1", True),
    ],
)
def test_names_match_as_they_do_for_https(pki, tmp_path, names, name, borne):
    made = make_identity(tmp_path, "collector", pki.ca, names)
    assert bears_name(x509.load_pem_x509_certificate(Path(made.cert).read_bytes()), name) is borne


@pytest.mark.parametrize("lost", [None, 0, 1])
def test_the_latest_version_works_even_if_a_datagram_of_the_last_flight_is_lost(
    pki, receiver, lost
):
    # The system's s_server may know only DTLS 1.2, where pyOpenSSL's own OpenSSL knows 1.3.
    context = SSL.Context(SSL.DTLS_SERVER_METHOD)
    context.use_certificate_file(pki.server.cert)
    context.use_privatekey_file(pki.server.key)
    context.load_verify_locations(pki.ca.cert)
    context.set_verify(SSL.VERIFY_PEER | SSL.VERIFY_FAIL_IF_NO_PEER_CERT)
    server = SSL.Connection(context)
    server.set_accept_state()
    replies = itertools.count()
    answered = False

    def step(action):
        """Feeds the server datagrams until this call succeeds."""
        nonlocal answered
        while True:
            try:
                return action()
            except SSL.WantReadError:
                pass
            finally:
                with contextlib.suppress(SSL.WantReadError):
                    receiver.socket.send(server.bio_read(65536))
                    answered = True
            datagram, source = receiver.socket.recvfrom(65536)
            receiver.socket.connect(source)
            if not answered or next(replies) != lost:
                server.bio_write(datagram)

    receiver.socket.settimeout(TIMEOUT)
    with Sender(receiver.port, tls=TlsSettings(pki.ca.cert, None, *pki.client)) as sender:
        step(server.do_handshake)
        sender.active().send(b"x")
        frame = step(lambda: server.recv(99))
        assert (frame[:3], frame[-1:]) == (b"13 ", b"x")
        assert sender.states == ["connecting", "active"]
    with pytest.raises(SSL.ZeroReturnError):
        step(lambda: server.recv(99))
