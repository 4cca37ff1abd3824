"""A program that reads lldpd through liblldpctl: `python reader.py SOCKET`.

lldpd's socket carries its C structures, which only its own library can read. That library blocks,
and trusts what it is sent, so it runs in a process of its own. Nothing of ypbridge is imported, to
keep that process small. lldpcli would not do: Debian lets only the group adm run it.

Each line of input is answered with one line of JSON, in which bytes are written as Latin-1. An
empty line of output says that a neighbour has changed. It ends with its input, or with lldpd.
"""

import ctypes
import json
import os
import queue
import resource
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import POINTER, c_char_p, c_int, c_long, c_size_t, c_void_p
from typing import Any, NoReturn

LIBRARY = "liblldpctl.so.4"

# The numbers of lldpctl_key_t, which are part of the library's binary interface.
_NEIGHBORS, _MANAGEMENT, _TLVS = 1200, 1807, 5000
_SETTINGS = {"interval": (0, int), "paused": (10, int), "hold": (4007, int)}
_CHASSIS = {
    "chassis-id-type": (1801, int),
    "chassis-id": (1802, bytes),
    "system-name": (1803, str),
    "system-description": (1804, str),
    "capabilities": (1805, int),
    "enabled-capabilities": (1806, int),
}
_PORT = {
    "name": (1100, str),
    "port-description": (1205, str),
    "status": (1207, int),
    "frame-out": (4000, int),
    "frame-in": (4001, int),
    "frame-discard": (4002, int),
    "tlv-unknown": (4003, int),
}
_NEIGHBOR = {
    "protocol": (1201, int),
    "changed": (1202, int),
    "port-id-type": (1203, int),
    "port-id": (1204, bytes),
    "port-description": (1205, str),
    "hidden": (1206, int),
    "ttl": (1209, int),
}
_ITS_CHASSIS = 1208
_ADDRESS = {"address": (3000, str), "interface-number": (30001, int)}
_TLV = {"oui": (5003, bytes), "subtype": (5004, int), "value": (5005, bytes)}

_Callback = ctypes.CFUNCTYPE(None, c_int, c_void_p, c_void_p, c_void_p)
#: Every function that is called, with its result and arguments. None of them changes lldpd.
_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "new_name": (c_void_p, c_char_p, c_void_p, c_void_p, c_void_p),
    "last_error": (c_int, c_void_p),
    "strerror": (c_char_p, c_int),
    "watch_callback2": (c_int, c_void_p, _Callback, c_void_p),
    "watch": (c_int, c_void_p),
    "get_configuration": (c_void_p, c_void_p),
    "get_local_chassis": (c_void_p, c_void_p),
    "get_interfaces": (c_void_p, c_void_p),
    "get_port": (c_void_p, c_void_p),
    "atom_get": (c_void_p, c_void_p, c_int),
    "atom_get_int": (c_long, c_void_p, c_int),
    "atom_get_str": (c_char_p, c_void_p, c_int),
    "atom_get_buffer": (c_void_p, c_void_p, c_int, POINTER(c_size_t)),
    "atom_iter": (c_void_p, c_void_p),
    "atom_iter_next": (c_void_p, c_void_p, c_void_p),
    "atom_iter_value": (c_void_p, c_void_p, c_void_p),
    "atom_dec_ref": (None, c_void_p),
}

_output = threading.Lock()


def _say(line: str) -> None:
    with _output:
        print(line, flush=True)


def _fail(reason: str) -> NoReturn:
    _say(json.dumps({"error": reason}))
    os._exit(1)


def _library() -> ctypes.CDLL:
    """The system's, or else the one that was installed with the lldpcli on the PATH."""
    try:
        return ctypes.CDLL(LIBRARY)
    except OSError:
        import shutil  # These two take more than a megabyte.
        from pathlib import Path

        program = shutil.which("lldpcli")
        beside = Path(program).parents[1].glob(f"lib*/**/{LIBRARY}") if program else ()
        return ctypes.CDLL(str(next(iter(beside), LIBRARY)))


def _load() -> dict[str, Callable[..., Any]]:
    try:
        library = _library()
        functions = {name: library[f"lldpctl_{name}"] for name in _FUNCTIONS}
    except (OSError, AttributeError) as error:
        _fail(f"cannot be read without the library of lldpd 1.0.8 or later: {error}")
    for name, function in functions.items():
        function.restype, *arguments = _FUNCTIONS[name]
        function.argtypes = arguments
    return dict(functions)


class _Connection:
    def __init__(self, functions: dict[str, Callable[..., Any]], address: bytes) -> None:
        self._call = functions
        self._handle = functions["new_name"](address, None, None, None)

    def subscribe(self) -> None:
        self._callback = _Callback(lambda *_: _say(""))
        if self._call["watch_callback2"](self._handle, self._callback, None) < 0:
            self._give_up()

    def watch(self) -> None:
        while self._call["watch"](self._handle) >= 0:
            pass

    def read(self) -> dict[str, Any]:
        with self._asked("get_configuration", self._handle) as settings:
            state = self._fields(settings, _SETTINGS)
        with self._asked("get_local_chassis", self._handle) as chassis:
            state |= self._chassis(chassis)
        with self._asked("get_interfaces", self._handle) as interfaces:
            return state | {"interfaces": [self._port(each) for each in self._each(interfaces)]}

    def _port(self, interface: int) -> dict[str, Any]:
        with self._asked("get_port", interface) as port:
            neighbors = [self._neighbor(each) for each in self._within(port, _NEIGHBORS)]
            return self._fields(port, _PORT) | {"neighbors": neighbors}

    def _neighbor(self, port: int) -> dict[str, Any]:
        tlvs = [self._fields(each, _TLV) for each in self._within(port, _TLVS)]
        with self._asked("atom_get", port, _ITS_CHASSIS) as chassis:
            return self._fields(port, _NEIGHBOR) | self._chassis(chassis) | {"tlvs": tlvs}

    def _chassis(self, chassis: int) -> dict[str, Any]:
        addresses = [self._fields(each, _ADDRESS) for each in self._within(chassis, _MANAGEMENT)]
        return self._fields(chassis, _CHASSIS) | {"addresses": addresses}

    def _fields(self, atom: int, wanted: dict[str, Any]) -> dict[str, Any]:
        found, size = {}, c_size_t()
        for name, (key, kind) in wanted.items():
            if kind is int:
                if (number := self._call["atom_get_int"](atom, key)) >= 0:
                    found[name] = number
            elif kind is str:
                if (text := self._call["atom_get_str"](atom, key)) is not None:
                    found[name] = text.decode("latin-1")
            elif start := self._call["atom_get_buffer"](atom, key, size):
                found[name] = ctypes.string_at(start, size.value).decode("latin-1")
        return found

    @contextmanager
    def _asked(self, function: str, *arguments: int) -> Iterator[int]:
        if not (atom := self._call[function](*arguments)):
            self._give_up()
        yield atom
        self._call["atom_dec_ref"](atom)

    def _within(self, atom: int, key: int) -> Iterator[int]:
        if listed := self._call["atom_get"](atom, key):
            yield from self._each(listed)
            self._call["atom_dec_ref"](listed)

    def _each(self, listed: int) -> Iterator[int]:
        position = self._call["atom_iter"](listed)
        while position:
            with self._asked("atom_iter_value", listed, position) as atom:
                yield atom
            position = self._call["atom_iter_next"](listed, position)

    def _give_up(self) -> NoReturn:
        reason = self._call["strerror"](self._call["last_error"](self._handle))
        _fail(f"gives no answer that its library can read: {reason.decode('latin-1')}")


def _start(work: Callable[[], None]) -> None:
    """In a thread, so that the end of the input is seen even while lldpd hangs."""

    def run() -> None:
        try:
            work()
        finally:
            os._exit(1)

    threading.Thread(target=run, daemon=True).start()


def main() -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    functions, address = _load(), os.fsencode(sys.argv[1])
    questions = queue.SimpleQueue[bytes]()

    def answer() -> None:
        events, connection = _Connection(functions, address), _Connection(functions, address)
        events.subscribe()  # First, so that no change falls between a reading and the events.
        _start(events.watch)
        while questions.get():
            _say(json.dumps(connection.read()))

    _start(answer)
    for line in sys.stdin.buffer:
        questions.put(line)
    os._exit(0)


if __name__ == "__main__":
    main()
