"""gNMI requests and a reader of responses, made with protobuf's classes and none of the product."""

import json
import queue
import re
import threading
import time

import grpc
from pygnmi.spec.v080 import gnmi_pb2, gnmi_pb2_grpc

TIMEOUT = 30
SECOND = 10**9
IETF = "/ietf-interfaces:interfaces/interface"
OC = "/interfaces/interface"
_ELEMENT = re.compile(r"/([^/\[]+)((?:\[[^\]]*\])*)")


def path(written, **fields):
    """As gnmic reads `origin:/a/b[key=value]`."""
    origin, elements = re.fullmatch(r"(?:([\w-]+):)?(/.*)", written).groups()
    elem = [
        gnmi_pb2.PathElem(name=name, key=dict(re.findall(r"\[([^=]*)=([^\]]*)\]", keys)))
        for name, keys in _ELEMENT.findall(elements)
    ]
    return gnmi_pb2.Path(origin=origin, elem=elem, **fields)


def text(message):
    keys = ("".join(f"[{k}={v}]" for k, v in sorted(e.key.items())) for e in message.elem)
    written = "".join(f"/{e.name}{key}" for e, key in zip(message.elem, keys, strict=True))
    return f"{message.origin}:{written}" if message.origin else written


def value(typed):
    kind = typed.WhichOneof("value")
    if kind == "leaflist_val":
        return [value(element) for element in typed.leaflist_val.element]
    return json.loads(getattr(typed, kind)) if kind.startswith("json") else getattr(typed, kind)


def values(notification):
    found = {text(update.path): value(update.val) for update in notification.update}
    assert len(found) == len(notification.update), "a path is in one notification twice"
    return found


def deletes(notification):
    return [text(each) for each in notification.delete]


def on(written, mode="ON_CHANGE", **fields):
    """A Subscription. Its intervals are in seconds."""
    fields = {k: round(v * SECOND) if k.endswith("interval") else v for k, v in fields.items()}
    return gnmi_pb2.Subscription(path=path(written), mode=mode, **fields)


def request(*subscriptions, encoding="PROTO", extension=(), **fields):
    """A SubscribeRequest. A plain path is an ON_CHANGE subscription."""
    listed = [on(each) if isinstance(each, str) else each for each in subscriptions]
    wanted = gnmi_pb2.SubscriptionList(subscription=listed, encoding=encoding, **fields)
    return gnmi_pb2.SubscribeRequest(subscribe=wanted, extension=extension)


def update(written, content):
    """An Update for a Set: a TypedValue as it is, anything else as JSON_IETF."""
    if not isinstance(content, gnmi_pb2.TypedValue):
        content = gnmi_pb2.TypedValue(json_ietf_val=json.dumps(content).encode())
    return gnmi_pb2.Update(path=path(written), val=content)


def refusal(call, *arguments, **more):
    """The name of the status with which a call fails, and its message."""
    try:
        call(*arguments, **more)
    except grpc.RpcError as error:
        return error.code().name, error.details()
    raise AssertionError("the call succeeded")


class Stream:
    """One Subscribe RPC. It reads only when asked to, and keeps the state that it was told."""

    def __init__(self, stub, first, metadata):
        self.state = {}
        self.responses = []
        self._requests = queue.Queue()
        self._requests.put(first)
        self.call = stub.Subscribe(iter(self._requests.get, None), metadata=metadata)

    def send(self, more):
        """None half-closes."""
        self._requests.put(more)

    def close(self):
        self.send(None)
        self.call.cancel()

    def next(self):
        """The next notification, or None for sync_response. Raises StopIteration at the end."""
        watchdog = threading.Timer(TIMEOUT, self.call.cancel)
        watchdog.start()
        try:
            response = next(self.call)
        finally:
            watchdog.cancel()
        self.responses.append(response)
        if response.sync_response:
            return None
        notification = response.update
        assert notification.timestamp > 0
        assert notification.update or notification.delete, "an empty notification"
        for gone in deletes(notification):
            self.state = {p: v for p, v in self.state.items() if not f"{p}/".startswith(f"{gone}/")}
        self.state |= values(notification)
        return notification

    def sync(self):
        """All values up to the next sync_response."""
        found = {}
        while (notification := self.next()) is not None:
            found |= values(notification)
        return found

    def until(self, holds):
        """Reads until the state satisfies `holds`, and returns the notifications read."""
        read, deadline = [], time.monotonic() + TIMEOUT
        while not holds(self.state):
            assert time.monotonic() < deadline, str(self.state)[:3000]
            read.append(self.next())
        return read

    def end(self):
        """Reads to the end, and returns the name of the status and its message."""
        try:
            while True:
                self.next()
        except (StopIteration, grpc.RpcError):
            return self.call.code().name, self.call.details()


class Client:
    """`trust` is the server's certificate or its issuer's, in PEM; without it there is no TLS."""

    def __init__(self, port, trust=None, login=(), identity=(), options=(), host="127.0.0.1"):
        options = [
            ("grpc.use_local_subchannel_pool", 1),
            ("grpc.enable_http_proxy", 0),
            *options,
        ]
        if trust is None:
            self.channel = grpc.insecure_channel(f"{host}:{port}", options)
        else:
            credentials = grpc.ssl_channel_credentials(trust, *identity)
            self.channel = grpc.secure_channel(f"{host}:{port}", credentials, options)
        self.stub = gnmi_pb2_grpc.gNMIStub(self.channel)
        self.metadata = tuple(zip(("username", "password"), login, strict=False))
        self._streams = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for stream in self._streams:
            stream.close()
        self.channel.close()

    def call(self, method, message):
        return getattr(self.stub, method)(message, metadata=self.metadata, timeout=TIMEOUT)

    def capabilities(self):
        return self.call("Capabilities", gnmi_pb2.CapabilityRequest())

    def get_response(self, *paths, encoding="JSON_IETF", **fields):
        wanted = gnmi_pb2.GetRequest(path=map(path, paths), encoding=encoding, **fields)
        return self.call("Get", wanted)

    def get(self, *paths, **fields):
        notifications = self.get_response(*paths, **fields).notification
        return {p: v for notification in notifications for p, v in values(notification).items()}

    def set(self, delete=(), replace=None, update_=None, **fields):
        """`replace` and `update_` are values by path."""
        wanted = gnmi_pb2.SetRequest(
            delete=map(path, delete),
            replace=[update(*pair) for pair in (replace or {}).items()],
            update=[update(*pair) for pair in (update_ or {}).items()],
            **fields,
        )
        return self.call("Set", wanted)

    def open(self, first):
        self._streams.append(Stream(self.stub, first, self.metadata))
        return self._streams[-1]

    def subscribe(self, *subscriptions, **fields):
        return self.open(request(*subscriptions, **fields))

    def once(self, *subscriptions, **fields):
        stream = self.subscribe(*subscriptions, mode="ONCE", **fields)
        found = stream.sync()
        assert stream.end()[0] == "OK"
        return found
