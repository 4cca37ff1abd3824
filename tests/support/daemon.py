"""Another daemon on the router, written with sysrepo's own Python binding.

It takes one JSON command a line, `[method, argument...]`, and answers each with one line.
"""

import ctypes
import json
import sys
import threading

import sysrepo
from _sysrepo import ffi, lib


class Daemon:
    def __init__(self, connection):
        self.connection = connection
        self.running = connection.start_session("running")
        self.operational = connection.start_session("operational")
        self.provided = {}
        self.requests = 0
        self.changes = []
        self.authors = []
        self.answering = threading.Event()
        self.answering.set()

    def push(self, values):
        for path, value in values.items():
            if value is None:
                self.operational.delete_item(path)
            else:
                self.operational.set_item(path, value)
        self.operational.apply_changes()

    def configure(self, path, value):
        self.running.set_item(path, value)
        self.running.apply_changes()

    def provide(self, module, path, data, merge=False):
        def answer(_xpath, _private):
            self.requests += 1
            self.answering.wait()
            return self.provided[path]

        known = path in self.provided
        self.provided[path] = data
        if not known:
            self.running.subscribe_oper_data_request(
                module, path, answer, strict=True, oper_merge=merge
            )

    def has_pushed(self, xpath):
        """Whether anybody has pushed data there."""
        try:
            return bool(self.operational.get_data(xpath, no_subs=True))
        except sysrepo.SysrepoNotFoundError:
            return False

    def count_requests(self):
        return self.requests

    def hang(self):
        self.answering.clear()

    def resume(self):
        self.answering.set()

    def watch(self, module, datastore):
        def note(_event, _request, changes, _private):
            self.changes += [[c.xpath, getattr(c, "value", None)] for c in changes]

        getattr(self, datastore).subscribe_module_change(module, None, note, done_only=True)

    def audit(self):
        """Listens to `netconf-config-change`, as netopeer2 does for a client that subscribes."""

        def note(_path, kind, content, _time, _private):
            if kind == "realtime":
                self.authors.append([content["changed-by"]["username"], content["datastore"]])

        module = "ietf-netconf-notifications"
        self.running.subscribe_notification(module, f"/{module}:netconf-config-change", note)

    def audited(self):
        return self.authors

    def seen(self):
        return self.changes

    def lock(self):
        assert lib.sr_lock(self.running.cdata, ffi.NULL, 0) == 0

    def new_session_id(self):
        with self.connection.start_session() as session:
            pointer = ctypes.c_void_p(int(ffi.cast("uintptr_t", session.cdata)))
            return ctypes.CDLL("libsysrepo.so.8").sr_session_get_id(pointer)


def main():
    with sysrepo.SysrepoConnection() as connection:
        daemon = Daemon(connection)
        for line in sys.stdin:
            method, *arguments = json.loads(line)
            print(json.dumps(getattr(daemon, method)(*arguments), default=str), flush=True)
        daemon.resume()
        daemon.running.stop()
        daemon.operational.stop()


if __name__ == "__main__":
    main()
