"""The gNMI front in this process, on a loop of its own, over data that the test writes."""

import asyncio
import contextlib
import threading
import time
from functools import cache
from pathlib import Path

from support import netns
from support.clock import ManualClock, settle
from support.engine import Rig
from support.gnmi import TIMEOUT, Client
from support.repository import eventually
from support.secure_receivers import make_identity
from ypbridge.auth.policy import AccessPolicy
from ypbridge.auth.state import StateDir
from ypbridge.auth.users import Users
from ypbridge.embedded import EmbeddedDatastore
from ypbridge.engine.core import Engine
from ypbridge.gnmi.server import GnmiSecurity, GnmiServer
from ypbridge.model.counters import Counters
from ypbridge.model.data.tree import key_of
from ypbridge.model.interfaces import statistics
from ypbridge.model.schema.library import bundled_schema, load_schema
from ypbridge.openconfig.mirror import InterfaceMirror
from ypbridge.push.publisher import Publisher

PASSWORD = "correct horse"
COUNTERS = ("in-octets", "in-unicast-pkts", "in-multicast-pkts", "in-errors")
BOOTED = "2026-01-01T00:00:00.000000Z"
#: A write that takes this long is to a client that does not read.
STALLED_SECONDS = 1.0
YANG = Path(__file__).with_name("yang")


@cache
def schema_with(folder=YANG, revision="2026-01-01", module="probe"):
    """The bundled schema and one more module."""
    listed = [
        {
            "name": each.name,
            "revision": each.revision,
            "feature": sorted(each.features),
            "conformance-type": "implement" if each.implemented else "import",
        }
        for each in bundled_schema().modules.values()
        if not each.name.startswith("openconfig-")
    ]
    added = {"name": module, "revision": revision, "conformance-type": "implement"}
    return load_schema([*listed, added], [folder])


class Keys:
    """An authority, the router's certificate, and the users `root` and `viewer`."""

    def __init__(self, folder):
        self.folder = folder
        self.ca = make_identity(folder, "ca")
        self.router = make_identity(folder, "router", self.ca)
        self.trust = Path(self.ca.cert).read_bytes()
        self.state = StateDir(folder / "state")
        self.state.open()
        self.users = Users(self.state)
        for name in ("root", "viewer"):
            self.users.add(name, PASSWORD)

    def security(self):
        cert, key = (Path(file).read_bytes() for file in self.router)
        return GnmiSecurity(Users(self.state), cert, key, None)


class Router:
    """Time stands still but for `advance`, unless another clock is given."""

    def __init__(self, keys=None, clock=None, host="127.0.0.1", schema=None, interop=False):
        self.port = netns.free_port()
        self.clock = clock or ManualClock()
        self._keys = keys
        self._interop = interop
        self._counters = {}
        self._running = {}
        self._writes = {}
        self._clients = contextlib.ExitStack()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.run(self._start(host, schema or schema_with()))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._clients.close()
        try:
            eventually(lambda: not self.status())
            self.run(self._stop())
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(TIMEOUT)

    def call(self, function, *arguments, **more):
        async def call():
            return function(*arguments, **more)

        return self.run(call())

    def client(self, user="root", password=PASSWORD, **more):
        secure = (self._keys.trust, (user, password)) if self._keys else ()
        return self._clients.enter_context(Client(self.port, *secure, **more))

    def status(self):
        return self.call(self.server.status)

    def advance(self, seconds):
        self.run(self.clock.advance(seconds))

    def put(self, name, more=None, **leaves):
        """Sets an interface, which is up and has counters unless the arguments say otherwise."""
        self.call(self.put_now, name, more, **leaves)
        self._let_flaps_pass()

    def put_now(self, name, more=None, **leaves):
        value = {"name": name, "oper-status": "up", "statistics": statistics(COUNTERS, BOOTED)}
        value |= (more or {}) | {leaf.replace("_", "-"): v for leaf, v in leaves.items()}
        value = {member: content for member, content in value.items() if content is not None}
        counters = self._counters.setdefault(name, Counters((0,) * len(COUNTERS)))
        self.rig.layer.put(self.rig.table, (name,), value, counters)

    def count(self, name, *numbers):
        self._counters[name].values = (*numbers, *(0,) * (len(COUNTERS) - len(numbers)))

    def delete(self, name):
        self.call(self.delete_now, name)
        self._let_flaps_pass()

    def delete_now(self, name):
        self._counters.pop(name, None)
        self.rig.delete(name)

    def put_other(self, table_path, value):
        table = self.engine.schema.node(table_path)
        self.call(self.rig.layer.put, table, key_of(table, value), value)
        self._let_flaps_pass()

    def running(self, *modules):
        return self.run(self.datastore.read_running(modules))

    def check(self, running):
        self.publisher.check(running)

    def configure(self, running):
        self._running = running
        self.policy.update(self.engine.schema, running)
        self.publisher.configure(running)

    def _let_flaps_pass(self):
        if isinstance(self.clock, ManualClock):
            self.advance(0.011)

    async def _start(self, host, schema):
        self.engine = Engine(schema, self.clock)
        self.policy, self.publisher, self.rig = AccessPolicy(), Publisher(), Rig()
        self.datastore = EmbeddedDatastore(None)
        self.datastore.application = self
        self.datastore.acted_on += ("probe",)
        self.engine.schema_listeners.append(
            lambda: self.policy.update(self.engine.schema, self._running)
        )
        for source in (self.publisher, self.rig, InterfaceMirror(), self.datastore):
            await self.engine.add_source(source)
        security = self._keys and self._keys.security()
        self.server = GnmiServer(
            self.engine, self.datastore, self.policy, (host, self.port), security, self._interop
        )
        if isinstance(self.clock, ManualClock):
            self._watch_writes()
        await self.server.start()

    def _watch_writes(self):
        """A client can have a response before gRPC says so here. Time must wait for that."""
        subscriptions = self.server._service.subscriptions
        serve = subscriptions.serve

        async def serve_watched(client, request, read, write):
            async def watched(response):
                done = self._loop.create_future()
                self._writes[done] = time.monotonic() + STALLED_SECONDS
                try:
                    await write(response)
                finally:
                    del self._writes[done]
                    done.set_result(None)

            await serve(client, request, read, watched)

        async def settle_writes():
            await settle()
            while (left := max(self._writes.values(), default=0) - time.monotonic()) > 0:
                await asyncio.wait(self._writes, timeout=left)
                await settle()

        subscriptions.serve, self.clock.settle = serve_watched, settle_writes

    async def _stop(self):
        await self.server.stop()
        await self.engine.stop()
