"""A switch as sonic-gnmi's users see it: its tables, and a client that writes their paths."""

import re

from pygnmi.spec.v080 import gnmi_pb2

from support import gnmi
from support.sonic import APPL, CONFIG, COUNTERS, STATE

OCTETS, PACKETS = "SAI_PORT_STAT_IF_IN_OCTETS", "SAI_QUEUE_STAT_PACKETS"
WATERMARK = "SAI_QUEUE_STAT_SHARED_WATERMARK_BYTES"
HEADROOM = "SAI_INGRESS_PRIORITY_GROUP_STAT_XOFF_ROOM_WATERMARK_BYTES"
GONE = "a gNMI delete"


def port_counters(n):
    return {OCTETS: str(1000 + n), "SAI_PORT_STAT_IF_OUT_OCTETS": str(2**64 - 1)}


def queue_counters(n, queue):
    return {PACKETS: str(10 * n + queue)} | ({"PFC_WD_STATUS": "operational"} if queue else {})


def tables(*numbers):
    """Ports Ethernet<n> with the alias etp<n>/1, the queues 0 and 3, and a watchdog on the last."""
    content = {APPL: {}, STATE: {}, CONFIG: {"MAP_PFC_PRIORITY_TO_QUEUE|AZURE": {"2": "3"}}}
    maps = {f"COUNTERS_{kind}_NAME_MAP": {} for kind in ("PORT", "QUEUE", "PG")}
    counters = content[COUNTERS] = dict(maps)
    ports, queues, groups = maps.values()
    for n in numbers:
        name = f"Ethernet{n}"
        content[APPL][f"PORT_TABLE:{name}"] = {"oper_status": "up", "mtu": "9100"}
        content[CONFIG][f"PORT|{name}"] = {"alias": f"etp{n}/1"}
        content[CONFIG][f"PORT_QOS_MAP|{name}"] = {"pfc_enable": "2"}
        content[CONFIG][f"PFC_WD|{name}"] = {"action": "drop"}
        ports[name], groups[f"{name}:0"] = f"oid:0x1{n}", f"oid:0x3{n}"
        counters[f"COUNTERS:oid:0x1{n}"] = port_counters(n)
        counters[f"RATES:oid:0x1{n}"] = {"RX_BPS": f"{n}.5"}
        counters[f"PERIODIC_WATERMARKS:oid:0x3{n}"] = {HEADROOM: str(n)}
        for queue in (0, 3):
            queues[f"{name}:{queue}"] = f"oid:0x2{n}{queue}"
            counters[f"COUNTERS:oid:0x2{n}{queue}"] = queue_counters(n, queue)
        counters[f"PERIODIC_WATERMARKS:oid:0x2{n}3"] = {WATERMARK: "77", "other": "1"}
    return content


def path(written, origin=""):
    """As gnmic reads it: a slash within an element has a backslash before it."""
    names = [name.replace("\\/", "/") for name in re.split(r"(?<!\\)/", written) if name]
    return gnmi_pb2.Path(origin=origin, elem=[{"name": name} for name in names])


def _addressed(target, paths):
    origin = target if target == "sonic-db" else ""
    prefix = gnmi_pb2.Path(target="" if origin else target)
    return prefix, [path(each, origin) for each in paths]


def get_response(client, target, *paths):
    """`target` may be the origin sonic-db."""
    prefix, paths = _addressed(target, paths)
    return client.call("Get", gnmi_pb2.GetRequest(prefix=prefix, path=paths, encoding="JSON_IETF"))


def get(client, target, written):
    (notification,) = get_response(client, target, written).notification
    return content(notification)


def subscribe(client, target, *paths, mode="ON_CHANGE", seconds=0, **fields):
    """`mode` is that of the list, or that of each path of a stream."""
    prefix, paths = _addressed(target, paths)
    is_stream = mode not in ("ONCE", "POLL")
    terms = {"mode": mode, "sample_interval": round(seconds * gnmi.SECOND)} if is_stream else {}
    listed = [gnmi_pb2.Subscription(path=each, **terms) for each in paths]
    return client.subscribe(*listed, prefix=prefix, mode="STREAM" if is_stream else mode, **fields)


def content(notification):
    """Its one value, or GONE."""
    assert len(notification.update) + len(notification.delete) == 1, notification
    return GONE if notification.delete else gnmi.value(notification.update[0].val)


def until_sync(stream):
    return list(map(content, iter(stream.next, None)))


def poll(stream):
    stream.send(gnmi_pb2.SubscribeRequest(poll={}))
    return until_sync(stream)


def next_other_than(stream, *known):
    for _ in range(gnmi.TIMEOUT):
        if (value := content(stream.next())) not in known:
            return value
    raise AssertionError(f"still {known}")
