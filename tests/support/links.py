"""A transport's link on a loop of its own, for tests that block, and namespaces to send to."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

from support import netns
from support.lite import TIMEOUT
from support.secure_receivers import poll
from ypbridge.transport import open_link
from ypbridge.transport.link import LinkState
from ypbridge.transport.settings import LinkSettings


class Sender:
    def __init__(self, port, host="127.0.0.1", encoding="json", **settings):
        #: Each state that the link has been in. While it is PROBING it is sent b"probe".
        self.states = []
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.call(self._open, LinkSettings(host, port, encoding, **settings))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self._loop.is_closed():
            return
        try:
            self.run(self.link.close())
            assert not asyncio.all_tasks(self._loop)
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    close = __exit__

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(TIMEOUT)

    def call(self, function, *arguments, **more):
        async def call():
            return function(*arguments, **more)

        return self.run(call())

    def send(self, message, **more):
        return self.call(self.link.send, message, **more)

    def wait(self, condition):
        """Polls, since a link tells nobody of a new `error`."""
        try:
            return poll(lambda: self.call(condition))
        except AssertionError as error:
            error.add_note(f"states {self.states}, error {self.link.error!r}")
            raise

    def active(self):
        self.wait(lambda: self.link.state is LinkState.ACTIVE)
        return self

    def error(self, containing=""):
        return self.wait(lambda: containing in (self.link.error or "") and self.link.error)

    def _open(self, settings):
        self.link = open_link(settings)
        self.link.listeners.append(self._changed)
        self._changed()

    def _changed(self):
        if self.states[-1:] != [self.link.state.value]:
            self.states.append(self.link.state.value)
            if self.link.state is LinkState.PROBING:
                self.link.send(b"probe", lifecycle=True)


class Namespace:
    """Another network namespace, which lasts as long as the thread that is in it."""

    def __init__(self):
        self._pool = ThreadPoolExecutor(1, initializer=netns.enter_private_namespace)
        self.id = self.call(threading.get_native_id)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        # Left to the kernel, their peers would vanish at some later moment.
        self.call(netns.delete_links)
        self._pool.shutdown()

    def call(self, function, *arguments, **more):
        return self._pool.submit(function, *arguments, **more).result()

    def ip(self, *commands):
        self.call(netns.ip_batch, commands)

    def attach(self, name, net, mtu=1500):
        """Joins it to the caller's namespace: that is 10.0.net.1 and fd00:net::1, and it is 2."""

        def set_up(host):
            return [
                f"addr add 10.0.{net}.{host}/24 dev {name}",
                f"addr add fd00:{net}::{host}/64 dev {name} nodad",
                f"addr add fe80::{host}/64 dev {name} nodad",
                f"link set {name} mtu {mtu} up",
            ]

        netns.ip_batch([f"link add {name} type veth peer name {name} netns {self.id}", *set_up(1)])
        self.ip(*set_up(2))
