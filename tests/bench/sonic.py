"""One sample of a large SONiC switch, beside a script that only reads it and dumps it as JSON."""

import itertools
import json
import signal
import statistics
import tempfile
import time
from pathlib import Path

import redis

from bench.process import cpu_seconds
from support import gnmi, netns, sonic_gnmi
from support.agent import Agent
from support.sonic import CONFIG, COUNTERS, SonicRedis

PORTS, QUEUES, PORT_COUNTERS = 512, 8, 100
ROUNDS = 7
PATHS = "COUNTERS/Ethernet*", "COUNTERS/Ethernet*/Queues"

_PORT_FIELDS = [f"SAI_PORT_STAT_IF_IN_COUNTER_{n:03}_PKTS" for n in range(PORT_COUNTERS)]
_QUEUE_FIELDS = [
    f"SAI_QUEUE_STAT_{name}" for name in ("PACKETS", "BYTES", "DROPPED_PACKETS", "DROPPED_BYTES")
]


def _rows():
    """By its name in a reply, each row's key in Redis and its fields."""
    rows = {}
    for port in range(PORTS):
        rows[f"etp{port}"] = f"COUNTERS:oid:0x1{port:04}", _PORT_FIELDS
        for queue in range(QUEUES):
            name, oid = f"etp{port}:{queue}", f"oid:0x15{port:04}{queue}"
            rows[name] = f"COUNTERS:{oid}", _QUEUE_FIELDS
            rows[f"{name}:periodic"] = f"PERIODIC_WATERMARKS:{oid}", [sonic_gnmi.WATERMARK]
    return rows


def _names():
    ports = {f"Ethernet{n}": f"oid:0x1{n:04}" for n in range(PORTS)}
    pairs = itertools.product(range(PORTS), range(QUEUES))
    queues = {f"Ethernet{n}:{queue}": f"oid:0x15{n:04}{queue}" for n, queue in pairs}
    return {
        COUNTERS: {"COUNTERS_PORT_NAME_MAP": ports, "COUNTERS_QUEUE_NAME_MAP": queues},
        CONFIG: {f"PORT|Ethernet{n}": {"alias": f"etp{n}"} for n in range(PORTS)},
    }


def _script(client, rows):
    pipeline = client.pipeline(transaction=False)
    for key, _ in rows.values():
        pipeline.hgetall(key)
    return json.dumps(dict(zip(rows, pipeline.execute(), strict=True)))


def sample_cpu():
    """The median CPU seconds of the agent and of the script. Every counter moves each time."""
    rows, port, numbers = _rows(), netns.free_port(), itertools.count(10**11)
    with tempfile.TemporaryDirectory() as name:
        server = SonicRedis(Path(name), Path(name, "socket"))
        server.start()
        try:
            server.load(_names())
            arguments = "--source", "sonic", "--sonic-db", server.file
            arguments += "--gnmi", f"127.0.0.1:{port}", "--insecure"

            def move_counters():
                moved = {
                    key: dict(zip(fields, numbers, strict=False)) for key, fields in rows.values()
                }
                server.load({COUNTERS: moved})

            move_counters()
            with (
                Agent(Path(name), *arguments, config={}) as agent,
                gnmi.Client(port) as client,
                redis.Redis(
                    unix_socket_path=server.socket, db=COUNTERS, decode_responses=True, protocol=2
                ) as reader,
            ):
                return _rounds(agent, client, reader, rows, move_counters)
        finally:
            server.stop()


def _rounds(agent, client, reader, rows, move_counters):
    stream = sonic_gnmi.subscribe(client, "COUNTERS_DB", *PATHS, mode="SAMPLE", seconds=1)
    sonic_gnmi.until_sync(stream)
    own, theirs, sample, dumped, spent = [], [], [], "null", 0
    for _ in range(4 * ROUNDS):
        # The agent stands still meanwhile, so that its next sample finds every row changed.
        agent.process.send_signal(signal.SIGSTOP)
        try:
            # A sample that was under way at the last stop is not the whole of one, nor correct.
            got = {name: row for each in sample for name, row in sonic_gnmi.content(each).items()}
            if got == json.loads(dumped):
                own.append(spent)
            if len(own) == ROUNDS:
                return statistics.median(own), statistics.median(theirs)
            move_counters()
            began = time.process_time()
            dumped = _script(reader, rows)
            theirs.append(time.process_time() - began)
        finally:
            written_ns, began = time.time_ns(), cpu_seconds(agent.process.pid)
            agent.process.send_signal(signal.SIGCONT)
        sample = []
        while len(sample) < len(PATHS):
            if (notification := stream.next()).timestamp > written_ns:
                sample.append(notification)
        spent = cpu_seconds(agent.process.pid) - began
    raise AssertionError(f"only {len(own)} samples had what the script read")
