"""Sources in a bare engine, whose loop runs on a thread so that tests can be plain functions."""

import asyncio
import contextlib
import json
import subprocess
import threading

from ypbridge.engine.clock import Clock
from ypbridge.engine.core import Engine
from ypbridge.engine.store import OPERATIONAL
from ypbridge.model.data.rows import graft
from ypbridge.model.filters.selection import PathSelection
from ypbridge.model.interfaces import INTERFACE_TABLE
from ypbridge.model.schema.library import bundled_file, bundled_schema

TIMEOUT = 60


class HurriedClock(Clock):
    """The real clock, with intervals made longer by adding to `ahead`."""

    ahead = 0

    def monotonic(self):
        return super().monotonic() + self.ahead


class BareEngine:
    def __init__(self, *sources, clock=None):
        #: Each change of the store after the start, as the name and the entry or None.
        self.changes = []
        #: The entries as the changes alone have left them, with no collection's help.
        self.entries = {}
        self._rows = {}
        self._last = None
        self._changed = threading.Condition()
        self._engine = Engine(bundled_schema({m for each in sources for m in each.modules}), clock)
        table = self._engine.schema.node(INTERFACE_TABLE)
        for each in (table, *table.nested):
            self._engine.store.listen(OPERATIONAL, each, self._record)
        self._errors = []
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(lambda _, context: self._errors.append(context))
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        try:
            for source in sources:
                self._submit(self._engine.add_source(source)).result(TIMEOUT)
        except BaseException:
            self.__exit__()
            raise
        self.changes.clear()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._submit(self._engine.stop()).result(TIMEOUT)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        assert not self._errors

    def collect(self):
        """The entries of one collection, by name."""
        document = self.get(INTERFACE_TABLE)
        entries = document.get("ietf-interfaces:interfaces", {}).get("interface", [])
        return {entry["name"]: entry for entry in entries}

    def get(self, path):
        selection = PathSelection(self._engine.schema, path)
        return self._submit(self._engine.read(OPERATIONAL, selection)).result(TIMEOUT)

    def until(self, holds):
        """Waits until this is true of the entries. One that is missing counts as not yet."""

        def check():
            with contextlib.suppress(KeyError):
                return holds(self.entries)

        with self._changed:
            assert self._changed.wait_for(check, TIMEOUT), str(self.changes[-3:])[:4000]

    @property
    def deleted(self):
        return [name for name, entry in self.changes if entry is None]

    @contextlib.contextmanager
    def stalled(self):
        """Holds the event loop still."""
        entered, released = threading.Event(), threading.Event()
        self._loop.call_soon_threadsafe(lambda: (entered.set(), released.wait()))
        assert entered.wait(TIMEOUT)
        try:
            yield
        finally:
            released.set()

    def _submit(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop)

    def _record(self, table, key, _old, new, write):
        is_own = table.owner is None
        entry = self._engine.store.merged(OPERATIONAL, INTERFACE_TABLE, key[:1], nested=False)
        with self._changed:
            value = entry and entry.materialized()
            rows = self._rows.setdefault(key[0], {})
            if not is_own:
                rows.setdefault(table, {})[key] = new and new.value
            for nested, entries in rows.items() if value else ():
                if listed := [each for each in entries.values() if each]:
                    value = graft(value, nested, listed, nested.owner)
            if self.changes and self._last == (write.number, key[0]):
                self.changes.pop()
            self._last = write.number, key[0]
            self.changes.append((key[0], value))
            if value is None:
                del self.entries[key[0]], self._rows[key[0]]
            else:
                self.entries[key[0]] = value
            self._changed.notify_all()


def assert_valid(entries, folder):
    """Has libyang check the entries as a whole operational datastore."""
    file = folder / "interfaces.json"
    document = {"ietf-interfaces:interfaces": {"interface": list(entries.values())}}
    file.write_text(json.dumps(document, ensure_ascii=False), encoding="utf-8")
    modules = [bundled_file(name) for name in ("ietf-interfaces", "ietf-ip", "iana-if-type")]
    command = ["yanglint", "-t", "data", "-p", modules[0].parent, *modules, file]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stderr
