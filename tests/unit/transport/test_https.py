import pytest

from support.links import Sender
from support.secure_receivers import HttpsReceiver
from ypbridge.transport import http_connection, session
from ypbridge.transport.link import MAX_QUEUE_BYTES
from ypbridge.transport.settings import TlsSettings

pytestmark = pytest.mark.usefixtures("quick_retries")


@pytest.fixture
def server(pki):
    with HttpsReceiver(pki.server) as receiver:
        yield receiver


@pytest.fixture
def connect(pki):
    def connect(server, host="127.0.0.1", path="/", **more):
        return Sender(server.port, host, https_path=path, tls=TlsSettings(pki.ca.cert), **more)

    return connect


@pytest.mark.parametrize("keep_alive", [True, False])
def test_capabilities_are_fetched_and_then_messages_posted_in_order(pki, connect, keep_alive):
    messages = [b"%d" % number * 5000 * number for number in range(1, 12)]
    with (
        HttpsReceiver(pki.server, keep_alive=keep_alive) as server,
        connect(server, "localhost", "some path/é/") as sender,
    ):
        sender.active()
        assert all(sender.send(message) for message in messages)
        assert [server.post().body for _ in messages] == messages
        sender.wait(lambda: sender.link.ready)
        assert sender.states == ["connecting", "active"]
    assert [(request.method, request.path) for request in server.requests] == [
        ("GET", "/some%20path/%C3%A9/capabilities"),
        *[("POST", "/some%20path/%C3%A9/relay-notification")] * len(messages),
    ]
    assert server.requests[0].headers["Host"] == f"localhost:{server.port}"


@pytest.mark.parametrize(
    ("encoding", "media_type"),
    [
        ("json", "application/json"),
        ("xml", "application/xml"),
        ("cbor", "application/yang-data+cbor; id=name"),
        ("cbor-sids", "application/yang-data+cbor; id=sid"),
    ],
)
def test_each_encoding_has_its_media_type(server, connect, encoding, media_type):
    with connect(server, encoding=encoding) as sender:
        sender.active().send(b"x")
        assert server.post().headers["Content-Type"] == media_type


def test_ipv6_works_and_proxy_settings_are_ignored(pki, connect, monkeypatch):
    monkeypatch.setenv("https_proxy", "http://127.0.0.1:9")
    with HttpsReceiver(pki.server, address="::1") as server, connect(server, "::1") as sender:
        sender.active().send(b"x")
        assert server.post().headers["Host"] == f"[::1]:{server.port}"


def test_nothing_is_posted_until_the_receiver_offers_the_encoding(server, connect):
    server.offer("json", "cbor")
    with connect(server, encoding="xml") as sender:
        assert sender.error() == "it takes cbor and json, but not xml"
        server.capabilities = (
            "<receiver-capabilities><receiver-capability>"
            "urn:ietf:capability:https-notif-receiver:encoding:xml"
            "</receiver-capability></receiver-capabilities>"
        )
        sender.active()


def test_a_receiver_without_capabilities_is_tried(server, connect):
    server.statuses["GET"], server.capabilities = 404, "not found"
    with connect(server) as sender:
        sender.active().send(b"x")
        assert server.post().body == b"x"


def test_a_redirect_is_not_followed(server, connect):
    server.statuses["GET"] = 307
    with connect(server) as sender:
        assert sender.error() == "it answered GET /capabilities with 307"
    assert {request.path for request in server.requests} == {"/capabilities"}


def test_an_endless_answer_is_cut_off(server, connect):
    server.capabilities = " " * (2 * http_connection.MAX_RESPONSE_BYTES)
    with connect(server) as sender:
        assert "longer than" in sender.error()


def test_a_refused_post_ends_the_session_and_capabilities_are_fetched_again(server, connect):
    server.statuses["POST"] = 500
    with connect(server) as sender:
        sender.active().call(lambda: [sender.link.send(m) for m in (b"refused", b"dropped")])
        sender.wait(lambda: len(sender.states) == 4)
        assert sender.states == ["connecting", "active"] * 2
    assert [request.body or request.method for request in server.requests] == [
        "GET",
        b"refused",
        "GET",
    ]


def test_a_closed_idle_connection_does_not_end_the_session(server, connect):
    with connect(server) as sender:
        sender.active()
        server.hang_up()
        sender.wait(lambda: len(server.requests) == 2)
        sender.send(b"x")
        assert server.post().body == b"x"
        assert sender.states == ["connecting", "active"]


def test_a_receiver_that_restarts_while_nothing_is_sent_gets_a_new_session(pki, server, connect):
    with connect(server) as sender:
        sender.active()
        server.__exit__()
        sender.error("Connection refused")
        with HttpsReceiver(pki.server, server.port):
            sender.active()
            assert sender.states == ["connecting", "active"] * 2


def test_a_stalled_receiver_fills_its_queue_and_loses_nothing_that_was_taken(server, connect):
    message = bytes(MAX_QUEUE_BYTES // 8)
    server.flowing.clear()
    with connect(server) as sender:
        sender.active()
        assert [sender.send(message) for _ in range(9)] == [True] * 8 + [False]
        assert not sender.link.ready
        assert sender.send(b"terminated", lifecycle=True)
        server.flowing.set()
        assert [server.post().body for _ in range(9)] == [message] * 8 + [b"terminated"]


def test_a_receiver_that_stays_stalled_times_out(server, connect, monkeypatch, caplog):
    server.flowing.clear()
    with connect(server) as sender:
        sender.active()
        monkeypatch.setattr(http_connection, "REQUEST_SECONDS", 0.1)
        sender.send(b"x")
        sender.wait(lambda: "no answer in time" in caplog.text)
        assert sender.states[:3] == ["connecting", "active", "connecting"]


def test_closing_does_not_wait_for_a_stalled_receiver(server, connect, monkeypatch):
    monkeypatch.setattr(session, "CLOSE_SECONDS", 0.05)
    monkeypatch.setattr(http_connection, "REQUEST_SECONDS", 1000)
    server.flowing.clear()
    with connect(server) as sender:
        sender.active().send(bytes(MAX_QUEUE_BYTES))
    assert not sender.link.send(b"x")
