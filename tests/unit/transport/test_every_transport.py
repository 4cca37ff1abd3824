import shutil
import socket
import subprocess

import pytest

from support.links import Sender
from support.lite import UdpReceiver
from support.netns import free_port, ip
from support.secure_receivers import DtlsReceiver, HttpsReceiver, Sniffer
from ypbridge.model.errors import DataError
from ypbridge.transport import check_settings, session
from ypbridge.transport.settings import LinkSettings, TlsSettings

pytestmark = pytest.mark.usefixtures("quick_retries")
secure_transports = pytest.mark.parametrize("transport", ["dtls", "https"])
every_transport = pytest.mark.parametrize("transport", ["udp", "dtls", "https"])


@pytest.fixture
def serve(transport, pki, tmp_path):
    return {
        "udp": UdpReceiver,
        "dtls": lambda **more: DtlsReceiver(pki.server, tmp_path / "log", **more),
        "https": lambda **more: HttpsReceiver(pki.server, **more),
    }[transport]


@pytest.fixture
def connect(transport, pki):
    def connect(server, host="127.0.0.1", tls=None, **more):
        tls = None if transport == "udp" else tls or TlsSettings(pki.ca.cert, "localhost")
        path = "/" if transport == "https" else None
        return Sender(server.port, host, tls=tls, https_path=path, **more)

    return connect


def delivers(sender, server):
    sender.active().send(b"x")
    while (found := server.payload()) == (1, b"probe"):
        pass
    return found == (1, b"x")


@every_transport
@pytest.mark.parametrize("address", ["127.0.0.1", "::1"])
def test_every_packet_bears_the_dscp(serve, connect, address):
    with (
        Sniffer() as sniffer,
        serve(address=address) as server,
        connect(server, address, dscp=46) as sender,
    ):
        assert delivers(sender, server)
        assert sniffer.dscps(server.port) == {46}


@every_transport
def test_a_host_name_reaches_the_receiver(serve, connect):
    address = socket.getaddrinfo("localhost", 0)[0][4][0]
    with serve(address=address) as server, connect(server, "localhost") as sender:
        assert delivers(sender, server)


@every_transport
def test_the_source_address_is_waited_for_and_used(far, serve, connect):
    # The way back to any other address of ours is closed.
    far.ip("route add blackhole 10.0.1.1/32")
    with (
        far.call(serve, address="10.0.1.2") as server,
        connect(server, "10.0.1.2", source_address="10.0.1.7", source_device="wan") as sender,
    ):
        assert sender.error() == "cannot send from 10.0.1.7: Cannot assign requested address"
        ip("addr add 10.0.1.7/24 dev wan")
        assert delivers(sender, server)
        assert "10.0.1.7" in subprocess.check_output(["ss", "-Htun"], text=True)


@secure_transports
@pytest.mark.parametrize(
    ("authority", "name", "cause"),
    [
        ("other_ca", None, "unable to get"),
        (None, None, "unable to get"),
        ("ca", "elsewhere.example", "not valid for 'elsewhere.example'"),
        ("ca", "127.0.0.2", "not valid for '127.0.0.2'"),
    ],
)
def test_a_receiver_that_cannot_prove_its_name_gets_nothing(
    pki, serve, connect, authority, name, cause
):
    tls = TlsSettings(authority and getattr(pki, authority).cert, name)
    with serve() as server, connect(server, tls=tls) as sender:
        assert cause in sender.error("its certificate is refused")
        assert sender.states == ["connecting"]


@secure_transports
def test_the_receivers_own_certificate_can_be_trusted_under_a_wildcard(pki, serve, connect):
    tls = TlsSettings(pki.server.cert, "A.noc.example.")
    with serve() as server, connect(server, tls=tls) as sender:
        assert delivers(sender, server)


@secure_transports
def test_a_client_certificate_is_presented(pki, serve, connect):
    tls = TlsSettings(pki.ca.cert, None, *pki.client)
    with serve(client_ca=pki.ca.cert) as server, connect(server, tls=tls) as sender:
        assert delivers(sender, server)


@secure_transports
def test_a_receiver_that_demands_a_certificate_refuses_a_link_without(pki, serve, connect):
    with serve(client_ca=pki.ca.cert) as server, connect(server) as sender:
        sender.error("TLS failed")
        assert sender.states == ["connecting"]


@secure_transports
def test_a_bad_file_is_named_and_read_again_at_the_next_attempt(pki, serve, connect, tmp_path):
    ca, key = tmp_path / "ca.pem", tmp_path / "key.pem"
    shutil.copy(pki.server.key, key)
    tls = TlsSettings(str(ca), None, pki.client.cert, str(key))
    with serve() as server, connect(server, tls=tls) as sender:
        assert sender.error() == f"cannot read ca-file '{ca}': No such file or directory"
        ca.write_text("not PEM")
        sender.error("holds no PEM certificate")
        shutil.copy(pki.ca.cert, ca)
        sender.error("are not a PEM certificate and its unencrypted key")
        shutil.copy(pki.client.key, key)
        assert delivers(sender, server)


def test_the_wait_between_attempts_doubles_up_to_a_limit(pki, monkeypatch, caplog):
    waits, next_retry = [], session.SessionLink._next_retry

    def record(link):
        waits.append(next_retry(link))
        return waits[-1]

    monkeypatch.setattr(session.SessionLink, "_next_retry", record)
    with Sender(free_port(), https_path="/", tls=TlsSettings(pki.ca.cert)) as sender:
        sender.wait(lambda: len(waits) >= 4)
    assert waits[:4] == [0.05, 0.1, 0.2, 0.2]
    assert len(caplog.records) == 1


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"host": "0.0.0.0"}, "not the address of any receiver"),
        ({"host": "a..example"}, "neither an IP address nor a host name"),
        ({"host": "ff02::1", "tls": TlsSettings()}, "multicast"),
        ({"source_address": "::1"}, "is IPv6, but remote-address 127.0.0.1 is IPv4"),
        ({"source_address": "224.0.0.1"}, "not a unicast address"),
        ({"source_device": "sixteen-letters!"}, "1 to 15 bytes"),
        ({"source_device": "eth0\0"}, "no Linux interface"),
        ({"https_path": "/a?b"}, "no query"),
        ({"tls": TlsSettings(cert_file="a")}, "together"),
        ({"tls": TlsSettings(server_name="a\r\nb")}, "server-name"),
    ],
)
def test_settings_that_can_never_work_are_refused(settings, cause):
    good = {"host": "127.0.0.1", "port": 1, "encoding": "json", "source_device": "not-here-yet"}
    check_settings(LinkSettings(**good))
    with pytest.raises(DataError, match=cause):
        check_settings(LinkSettings(**good | settings))
