"""Receivers of every kind. Each rebuilds the interfaces on a thread, without the product's code.

A state is `{name: {leaf: text}}`, for the leaves that `ip` can vouch for.
"""

import contextlib
import re
import socket
import threading
from collections import Counter
from urllib.parse import unquote

import grpc
from lxml import etree

from support import gnmi, netconf
from support.decoders import decode_envelope, sid_names
from support.lite import TIMEOUT, Message, Mirror, UdpReceiver
from support.secure_receivers import HttpsReceiver
from ypbridge.model.schema.library import bundled_schema

_COMPARED = re.compile(
    r"if-index|admin-status|oper-status|description|ipv4/mtu|ipv4/address=[^/]+/prefix-length"
)
#: A stalled client of gNMI or NETCONF holds no more than this.
WINDOW_BYTES = 1 << 16


def _compared(leaves):
    return {leaf: str(value) for leaf, value in leaves if _COMPARED.fullmatch(leaf)}


def _json_leaves(tree, above=""):
    for member, content in tree.items():
        name = above + member.rpartition(":")[2]
        if name == "ipv4/address":
            for row in content:
                yield from _json_leaves(row, f"{name}={row['ip']}/")
        elif name == "ipv4":
            yield from _json_leaves(content, "ipv4/")
        else:
            yield name, content


def _xml_leaves(element, place):
    if not len(element):
        yield place, element.text or ""
    for child in element:
        name, key = netconf.name_of(child), child.findtext("{*}ip")
        yield from _xml_leaves(child, f"{place}/{name}{f'={key}' if key else ''}".lstrip("/"))


def _remove_below(leaves, place):
    for leaf in [leaf for leaf in leaves if f"{leaf}/".startswith(f"{place}/")]:
        del leaves[leaf]


class Observer:
    """Subclasses open their connection in `_open`, and apply each message in `_apply`."""

    def __init__(self):
        #: Cleared, it reads nothing more.
        self.flowing = threading.Event()
        self.flowing.set()
        #: How often each kind of message, and each reason for an ending, has come.
        self.heard = Counter()
        #: Gaps that nothing announced, and whatever else must never happen.
        self.faults = []
        self._entries = {}
        self._synced = False
        self._closing = False
        self._lock = threading.Lock()
        self._thread = None

    def open(self):
        self._closing = False
        self._open()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        return self

    def close(self):
        if self._thread is not None:
            self._closing = True
            self.flowing.set()
            self._interrupt()
            self._thread.join(TIMEOUT)
            self._thread = None
            self._release()

    def state(self):
        """None between the start or the end of a subscription and its next whole state."""
        with self._lock:
            if not self._synced:
                return None
            return {name: self._leaves(entry) for name, entry in self._entries.items()}

    def _run(self):
        try:
            while not self._closing and self.flowing.wait():
                with contextlib.suppress(TimeoutError):
                    message = self._read()
                    with self._lock:
                        if message is None:
                            self._synced = False
                            self.heard["hang-up"] += not self._closing
                            return
                        self._apply(message)
        except Exception as error:
            if not self._closing:
                self.faults.append(repr(error)[:500])

    def _leaves(self, entry):
        return dict(entry)

    def _interrupt(self):
        pass

    def _release(self):
        pass


class _Lite(Observer):
    def __init__(self, encoding):
        super().__init__()
        self.encoding = encoding
        self._sids = sid_names() if encoding == "cbor-sids" else None
        self._schema = bundled_schema()
        self._mirror = Mirror()
        self._expected = None

    def _decode(self, payload):
        return Message(decode_envelope(self._schema, self.encoding, payload, self._sids))

    def _apply(self, message):
        self.heard[message.kind] += 1
        if message.kind == "subscription-started":
            # One that goes on with the numbers only says that another receiver has joined.
            self._synced &= self._expected == (message.body["id"], message.sequence)
        elif "reason" in message.body:
            pass  # It announces any gap before it.
        elif self._expected != (message.body["id"], message.sequence):
            found = message.body["id"], message.sequence
            self.faults.append(f"{message.kind} {found} came where {self._expected} was due")
        self._expected = message.body["id"], message.sequence + 1
        self._mirror.apply(message)
        self._entries = self._mirror.entries
        self._synced |= message.complete
        self.heard["complete"] += message.complete
        if "reason" in message.body:
            self.heard[message.body["reason"].rpartition(":")[2]] += 1
            self._expected, self._synced = None, False

    def _leaves(self, entry):
        return _compared(_json_leaves(entry))


class UdpObserver(_Lite):
    """It keeps its port and what it knows while it is closed, as if cut off from the router."""

    def __init__(self, encoding="json"):
        super().__init__(encoding)
        self.port = 0

    def _open(self):
        self._receiver = UdpReceiver(self.port)
        self.port = self._receiver.port

    def _read(self):
        return self._decode(self._receiver.payload(0.1)[1])

    def _release(self):
        self._receiver.__exit__()


class HttpsObserver(UdpObserver):
    def __init__(self, identity, encoding="json"):
        super().__init__(encoding)
        self._identity = identity

    def _open(self):
        self._receiver = HttpsReceiver(self._identity, self.port)
        self._receiver.flowing = self.flowing
        self.port = self._receiver.port

    def _read(self):
        self._receiver.requests.clear()
        return super()._read()


class _Session:
    """A dynamic subscription, established again whenever it is terminated."""

    def _open(self):
        self._client = netconf.RawClient(self._port, window=WINDOW_BYTES * 4)
        self._client.channel.settimeout(None)
        self._client.transport.sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client.request(self._request)

    def _read(self):
        while (root := self._client.read()) is not None and netconf.name_of(root) == "rpc-reply":
            assert netconf.name_of(root[0]) == "id", etree.tostring(root)
        if root is not None and root.find(".//{*}subscription-terminated") is not None:
            self._client.request(self._request)
        return root

    def _interrupt(self):
        self._client.close()


class NetconfLiteObserver(_Session, _Lite):
    def __init__(self, port, name, period=None):
        super().__init__("xml")
        trigger = f"<periodic><period>{period}</period></periodic>" * bool(period)
        self._port, self._request = port, netconf.lite_request(name, f"{trigger}<on-change/>")

    def _apply(self, root):
        super()._apply(self._decode(etree.tostring(root)))


class ClassicObserver(_Session, Observer):
    """RFC 8641 over NETCONF: periodic if it has a period, and else on-change."""

    def __init__(self, port, period=None):
        super().__init__()
        trigger = netconf.periodic(period) if period else netconf.on_change(sync=True)
        self._port, self._request = port, netconf.classic_request(trigger)
        self._patch_id = None

    def _apply(self, root):
        body = root[-1]
        kind = netconf.name_of(body)
        self.heard[kind] += 1
        if kind == "subscription-terminated":
            self.heard[netconf.identity(body).rpartition(":")[2]] += 1
            self._synced, self._patch_id = False, None
        elif kind == "push-update":
            self._synced, self._patch_id = body.find("{*}incomplete-update") is None, 0
            self._entries = {
                entry.findtext("{*}name"): _compared(_xml_leaves(entry, ""))
                for entry in body.iterfind(".//{*}interfaces/{*}interface")
            }
        elif kind == "push-change-update":
            number = int(body.findtext(".//{*}patch-id"))
            if number != self._patch_id:
                self.faults.append(f"patch {number} came where {self._patch_id} was due")
            self._patch_id = number + 1
            for edit in body.iterfind(".//{*}yang-patch/{*}edit"):
                self._edit(edit)

    def _edit(self, edit):
        operation, target = edit.findtext("{*}operation"), edit.findtext("{*}target")
        key, _, place = target.removeprefix(f"{gnmi.IETF}=").partition("/")
        name, place = unquote(key), unquote(place.removeprefix("ietf-ip:"))
        if (name in self._entries) == (operation == "create" and not place):
            self.faults.append(f"{operation} of {target} does not fit what was sent before")
        leaves = self._entries.setdefault(name, {})
        _remove_below(leaves, place)
        if operation != "delete":
            leaves |= _compared(_xml_leaves(edit.find("{*}value")[0], place))
        elif not place:
            del self._entries[name]


class GnmiObserver(Observer):
    """ON_CHANGE, or SAMPLE if it has an interval. `connect` takes options and gives a Client."""

    def __init__(self, connect, encoding="PROTO", interval=None):
        super().__init__()
        self._connect = connect
        sample = {"mode": "SAMPLE", "sample_interval": interval} if interval else {}
        self._request = gnmi.request(gnmi.on(gnmi.IETF, **sample), encoding=encoding)

    def _open(self):
        self._entries, self._synced = {}, False
        window = ("grpc.http2.bdp_probe", 0), ("grpc.http2.lookahead_bytes", WINDOW_BYTES)
        self._client = self._connect(options=window)
        self._call = self._client.open(self._request).call

    def _read(self):
        try:
            return next(self._call)
        except grpc.RpcError:
            return None

    def _apply(self, response):
        self._synced |= response.sync_response
        self.heard["sync"] += response.sync_response
        for path in response.update.delete:
            name, place = self._split(path)
            if place:
                _remove_below(self._entries.get(name, {}), place)
            else:
                self._entries.pop(name, None)
        for update in response.update.update:
            self.heard["duplicates"] += update.duplicates
            name, place = self._split(update.path)
            leaves = self._entries.setdefault(name, {})
            if _COMPARED.fullmatch(place):
                leaves[place] = str(gnmi.value(update.val))

    def _split(self, path):
        _, entry, *below = path.elem
        steps = (e.name.rpartition(":")[2] + (f"={e.key['ip']}" if e.key else "") for e in below)
        return entry.key["name"], "/".join(steps)

    def _interrupt(self):
        self._client.__exit__()
