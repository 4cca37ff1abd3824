"""sysrepo's own YANG-Push engine, the one that netopeer2 runs, through its C interface."""

import contextlib
import ctypes
import json
import os
import statistics
import subprocess
import tempfile
import time
from ctypes import byref, c_char_p, c_int, c_uint32, c_void_p
from pathlib import Path

from support.agent import INTERFACES, ypbridge

SR_DS_OPERATIONAL = 3
LYD_JSON = 2
LYD_PARSE_ONLY, LYD_PARSE_STRICT = 0x10000, 0x20000
LYD_PRINT_SHRINK = 2
TIMEOUT_MS = 60_000
MODULES = Path("/usr/share/yang/modules")


@contextlib.contextmanager
def repository():
    """A sysrepo repository with the agent's modules and RFC 8641's, for this process's children."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(SYSREPO_REPOSITORY_PATH=folder, SYSREPO_SHM_PREFIX=f"bench{os.getpid()}")
        ypbridge("setup", check=True)
        search = ":".join(map(str, MODULES.iterdir()))
        for name, feature in (("subscribed-notifications", "xpath"), ("yang-push", "on-change")):
            (file,) = MODULES.glob(f"sysrepo/ietf-{name}@*")
            subprocess.run(["sysrepoctl", "-s", search, "-i", file, "-e", feature], check=True)
        yield


class Sysrepo:
    """A daemon that pushes interfaces into the operational datastore."""

    def __init__(self):
        self._sr = ctypes.CDLL("libsysrepo.so.8")
        self._libc = ctypes.CDLL(None)
        self._sr.sr_acquire_context.restype = c_void_p
        self._connection, self._session = c_void_p(), c_void_p()
        self._call("sr_connect", 0, byref(self._connection))
        self._call("sr_session_start", self._connection, SR_DS_OPERATIONAL, byref(self._session))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._call("sr_disconnect", self._connection)

    def push(self, entries):
        document = json.dumps({"ietf-interfaces:interfaces": {"interface": entries}}).encode()
        tree, options = c_void_p(), LYD_PARSE_ONLY | LYD_PARSE_STRICT
        with self._context() as context:
            self._call("lyd_parse_data_mem", context, document, LYD_JSON, options, 0, byref(tree))
            self._call("sr_edit_batch", self._session, tree, b"merge")
            self._sr.lyd_free_all(tree)
        self._call("sr_apply_changes", self._session, TIMEOUT_MS)

    def collection_cpu(self, count, rounds):
        """CPU seconds of this process for one periodic update, printed as JSON."""
        with self._subscription("periodic", 1000, None, None) as pipe:
            self._read(pipe)
            before = time.process_time()
            updates = [self._read(pipe) for _ in range(rounds)]
            spent = time.process_time() - before
        assert all(update.count(b'"out-octets"') == count for update in updates)
        return spent / rounds

    def change_latency(self, names, rounds):
        """Median seconds from writing one leaf until its notification has been read."""
        excluded, samples = (c_int * 5)(), []
        with self._subscription("on_change", 0, 0, excluded, None, 0, byref(c_void_p())) as pipe:
            for number in range(rounds):
                leaf = f"{INTERFACES}[name='{names[number * 37 % len(names)]}']/description"
                text = f"change {number}".encode()
                start = time.perf_counter()
                self._call("sr_set_item_str", self._session, leaf.encode(), text, None, 0)
                self._call("sr_apply_changes", self._session, TIMEOUT_MS)
                notification = self._read(pipe)
                samples.append(time.perf_counter() - start)
                assert text in notification
        return statistics.median(samples)

    @contextlib.contextmanager
    def _subscription(self, trigger, *arguments):
        pipe, number = c_int(), c_uint32()
        target = self._session, SR_DS_OPERATIONAL, INTERFACES.encode()
        self._call(f"srsn_yang_push_{trigger}", *target, *arguments, byref(pipe), byref(number))
        yield pipe
        self._call("srsn_terminate", number, None)
        os.close(pipe.value)

    def _read(self, pipe):
        tree, text, timestamp = c_void_p(), c_char_p(), (ctypes.c_long * 2)()
        self._call("srsn_poll", pipe, TIMEOUT_MS)
        with self._context() as context:
            self._call("srsn_read_notif", pipe, context, timestamp, byref(tree))
            self._call("lyd_print_mem", byref(text), tree, LYD_JSON, LYD_PRINT_SHRINK)
            self._sr.lyd_free_all(tree)
        printed = text.value
        self._libc.free(text)
        return printed

    @contextlib.contextmanager
    def _context(self):
        yield c_void_p(self._sr.sr_acquire_context(self._connection))
        self._sr.sr_release_context(self._connection)

    def _call(self, function, *arguments):
        code = getattr(self._sr, function)(*arguments)
        assert code == 0, f"{function} returned {code}"
