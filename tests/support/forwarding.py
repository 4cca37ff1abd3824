"""Routes and MAC tables as `ip` and `bridge` print them, and the agent's in that form."""

import asyncio
import contextlib
import json
import subprocess
import time
from collections import Counter
from pathlib import Path

from support.netns import ip_json
from support.sources import TIMEOUT, BareEngine
from ypbridge.engine.feed import Trigger
from ypbridge.engine.store import MAX_ENTRIES, OPERATIONAL
from ypbridge.model.filters.selection import PathSelection

INSTANCES = "/openconfig-network-instance:network-instances/network-instance"
AFTS = f"{INSTANCES}/afts"
GNMI_INSTANCE = "/network-instances/network-instance[name=default]"
GNMI_AFTS = f"{GNMI_INSTANCE}/afts"

_ORIGINS = {
    "kernel": "DIRECTLY_CONNECTED",
    "boot": "STATIC",
    "static": "STATIC",
    "bgp": "BGP",
    "isis": "ISIS",
}


class InstanceEngine(BareEngine):
    """For one source of the default instance."""

    def __init__(self, source, container, max_entries=MAX_ENTRIES):
        super().__init__(source)
        self.source = source
        #: The keys of the rows that have changed.
        self.touched = []
        self._container = container
        self._engine.store.max_entries = max_entries

    def read(self, container=None):
        document = self._run(self._engine.read(OPERATIONAL, self._selection(container)))
        return next(iter(document.values()))["network-instance"][0] if document else {}

    def subscribe(self, on_change=True):
        """Returns what ends the subscription. Nobody reads it, so a periodic one collects once."""

        async def begin():
            trigger = Trigger(on_change=True) if on_change else Trigger(period_ns=10**12)
            feed = self._engine.open(OPERATIONAL, self._selection(None), trigger)
            await self._engine.read(OPERATIONAL, self._selection(None))
            await feed.started()
            feed.view.watch(lambda old, new, _: self.touched.append((old or new).key))
            return feed

        feed = self._run(begin())
        return lambda: self._loop.call_soon_threadsafe(feed.close)

    def until(self, holds):
        """Waits until this is true of the instance in the store. It asks the source for nothing."""

        async def stored():
            return self._engine.store.merged(OPERATIONAL, INSTANCES, ("default",)).materialized()

        deadline = time.monotonic() + TIMEOUT
        while time.monotonic() < deadline:
            with contextlib.suppress(KeyError):
                if holds(self._run(stored())):
                    return
            self.pass_time(0.01)
        raise AssertionError(str(self._run(stored()))[:6000])

    def pass_time(self, seconds):
        self._run(asyncio.sleep(seconds))

    def _selection(self, container):
        below = self._container if container is None else container
        return PathSelection(self._engine.schema, f"{INSTANCES}/{below}".rstrip("/"))

    def _run(self, coroutine):
        return self._submit(coroutine).result(TIMEOUT)


def memberships():
    """How many rtnetlink sockets of this namespace have joined a group."""
    rows = [line.split() for line in Path("/proc/thread-self/net/netlink").read_text().splitlines()]
    return sum(row[1] == "0" and int(row[3], 16) != 0 for row in rows[1:])


def kernel_routes():
    """By prefix, the origin and the hops (gateway, link, weight) of the first live route."""
    objects = {each["id"]: each for each in ip_json("nexthop")}
    found = {}
    for version, bits, anywhere in ((4, 32, "0.0.0.0/0"), (6, 128, "::/0")):
        for route in ip_json(f"-{version} -d route"):
            prefix = anywhere if route["dst"] == "default" else route["dst"]
            if "nhid" in route:
                members = objects[route["nhid"]].get("group", [{"id": route["nhid"]}])
                paths = [member | objects[member["id"]] for member in members]
            else:
                paths = route.get("nexthops", [route]) if route["type"] == "unicast" else [{}]
            hops = {_hop(path) for path in paths if "dead" not in path.get("flags", ())}
            origins = _ORIGINS | {"ospf": "OSPF" if version == 4 else "OSPF3"}
            entry = None if route["type"] == "throw" else (origins.get(route["protocol"]), hops)
            if hops and not {"tos", "from"} & route.keys():
                found.setdefault(prefix if "/" in prefix else f"{prefix}/{bits}", entry)
    return {prefix: entry for prefix, entry in found.items() if entry}


def _hop(path):
    if "blackhole" in path:
        path = {}
    gateway = path.get("gateway") or path.get("via", {}).get("host")
    return gateway, path.get("dev"), path.get("weight", 1)


def routes_in(instance):
    """Checks that the summary agrees, and that no group or next hop is missing or unused."""
    afts = instance.get("afts", {})
    hops = {e["index"]: e for e in afts.get("next-hops", {}).get("next-hop", ())}
    groups = {
        group["id"]: {e["index"]: int(e["state"]["weight"]) for e in group["next-hops"]["next-hop"]}
        for group in afts.get("next-hop-groups", {}).get("next-hop-group", ())
    }
    assert {index for members in groups.values() for index in members} == hops.keys()
    found, used = {}, set()
    for family in ("ipv4", "ipv6"):
        counts = Counter()
        for entry in afts.get(f"{family}-unicast", {}).get(f"{family}-entry", ()):
            origin = entry["state"].get("origin-protocol")
            group = entry["state"]["openconfig-aft-network-instance:next-hop-group"]
            used.add(group)
            counts.update([origin] if origin else [])
            found[entry["prefix"]] = (
                origin and origin.removeprefix("openconfig-policy-types:"),
                {
                    (hops[index]["state"].get("ip-address"), _link(hops[index]), weight)
                    for index, weight in groups[group].items()
                },
            )
        summary = afts.get("openconfig-aft-summary:aft-summaries", {}).get(f"{family}-unicast", {})
        assert counts == {
            each["origin-protocol"]: int(each["state"]["counters"]["aft-entries"])
            for each in summary.get("protocols", {}).get("protocol", ())
        }
    assert used == groups.keys()
    return found


def _link(holder):
    return holder.get("interface-ref", {}).get("state", {}).get("interface")


def bridge(command):
    done = subprocess.run(["bridge", *command.split()], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def kernel_stations():
    """By address and VLAN, the port and the type of entry."""
    return {
        (each["mac"], each.get("vlan", 1)): (
            each["ifname"],
            "STATIC" if each["state"] in ("static", "permanent") else "DYNAMIC",
        )
        for each in json.loads(bridge("-j fdb"))
        if "master" in each
    }


def stations_in(instance):
    entries = instance.get("fdb", {}).get("mac-table", {}).get("entries", {}).get("entry", ())
    vlans = instance.get("vlans", {}).get("vlan", ())
    assert {entry["vlan"] for entry in entries} == {vlan["vlan-id"] for vlan in vlans}
    return {
        (e["mac-address"], e["vlan"]): (_link(e.get("interface", {})), e["state"]["entry-type"])
        for e in entries
    }
