"""`make soak`: churn, restarts, edits, clients that come and go. See docs/development.md."""

import argparse
import contextlib
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from bench.daemons import neighbourhood
from bench.process import children, resident_megabytes
from bench.soak_sources import Sources
from support import gnmi, netconf, netns
from support.forwarding import GNMI_AFTS
from support.observers import ClassicObserver, GnmiObserver, NetconfLiteObserver
from support.rehearsal import Churn, Rehearsal, repeating

ROUNDS = 10
#: Caches, thread pools and the allocator fill up in these.
WARM_UP_ROUNDS = 4
#: By how much the last round may exceed the highest of the warm-up.
ALLOWED = {
    "megabytes": 4,
    "objects": 2000,
    "descriptors": 0,
    "threads": 2,
    "tasks": 0,
    "children": 0,
}
PAIRS = 50


class Soak:
    def __init__(self, rehearsal, sources):
        self.done = Counter()
        self.churn = Churn(PAIRS)
        self._sources = sources
        self._rehearsal = rehearsal.everyone()
        rehearsal.subscribe(rehearsal.udp("periodic", "cbor"), period=200, on_change={})
        rehearsal.subscribe(rehearsal.udp("fickle-udp"))
        rehearsal.subscribe(rehearsal.https("fickle-https"), rehearsal.udp("beside"))
        rehearsal.subscribe(rehearsal.udp("edited"))
        rehearsal.start().agree()
        sources.open()
        sources.agree()

    def round(self, seconds):
        """Troubles the agent, lets it come to rest, and returns what it then holds."""
        steps = (self.churn, 0.1), (self._visit, 0.1), (self._edit, 0.5), (self._flicker, 2)
        steps += (self._sources.churn, 0.2), (self._sources.restart, 5)
        with contextlib.ExitStack() as threads:
            for step, pause in steps:
                threads.enter_context(repeating(step, pause))
            time.sleep(seconds)
        self._sources.refill()
        self._rehearsal.agent.reload(self._rehearsal.config())
        self._rehearsal.agree()
        self._sources.agree()
        # The lowest of several, since a collection or a closing connection may be under way.
        samples = []
        for _ in range(4):
            time.sleep(0.3)
            samples.append(self._usage())
        return {measure: min(sample[measure] for sample in samples) for measure in ALLOWED}

    def _usage(self):
        usage, started = self._rehearsal.usage(), children(self._rehearsal.agent.process.pid)
        megabytes = usage["megabytes"] + sum(map(resident_megabytes, started))
        return usage | {"megabytes": round(megabytes, 1), "children": len(started)}

    def _visit(self, _):
        """No two visitors select the same, so that whatever is kept for each would pile up."""
        rehearsal, number = self._rehearsal, self.done["clients"]
        self.done["clients"] += 1
        name = f"visitor{number}"
        if number % 6 == 0:
            with rehearsal.gnmi_client() as client:
                assert client.get(f"{gnmi.OC}[name=lo]/state")
                assert not client.once(f"{gnmi.IETF}[name={name}]")
                assert client.once(f"{GNMI_AFTS}/ipv4-unicast/ipv4-entry[prefix=10.0.1.0/24]")
            return
        if number % 6 == 1:
            request = netconf.classic_request(
                netconf.periodic(10), f"{netconf.LINKS}[if:name!='{name}']"
            )
            assert netconf.name_of(rehearsal.ask(request)) == "id"
            return
        visitor = (
            GnmiObserver(rehearsal.gnmi_client),
            GnmiObserver(rehearsal.gnmi_client, "JSON_IETF", interval=0.5),
            NetconfLiteObserver(rehearsal.netconf_port, name),
            ClassicObserver(rehearsal.netconf_port),
        )[number % 6 - 2]
        with contextlib.closing(visitor.open()):
            rehearsal.wait(lambda: visitor.faults or visitor.state())
            visitor.flowing.clear()  # It hangs up with messages on their way to it.
            time.sleep(0.1)
        assert not visitor.faults, visitor.faults

    def _edit(self, _):
        rehearsal, number = self._rehearsal, self.done["edits"]
        self.done["edits"] += 1
        if number % 3 == 0:
            config = rehearsal.config(hidden=[f"eth{number % PAIRS}"])
            assert "not reloaded" not in rehearsal.agent.reload(config)
        elif number % 3 == 1:
            rehearsal.describe_by_netconf("edited", f"edit {number}")
        else:
            rehearsal.describe_by_gnmi("edited", f"edit {number}")

    def _flicker(self, turn):
        self.done["outages"] += 1
        observer = self._rehearsal.observers[("fickle-udp", "fickle-https")[turn % 2]]
        observer.close()
        time.sleep(1)
        observer.open()


def growth(rounds):
    """What has not stayed flat."""
    highest = {
        measure: max(each[measure] for each in rounds[:WARM_UP_ROUNDS]) for measure in ALLOWED
    }
    return [
        f"{measure} grew from {highest[measure]} to {rounds[-1][measure]}"
        for measure, allowed in ALLOWED.items()
        if rounds[-1][measure] > highest[measure] + allowed
    ]


def main():
    parser = argparse.ArgumentParser(prog="make soak ARGS=...", description=__doc__)
    parser.add_argument("--minutes", type=float, default=10, help="of churn, without the rests")
    seconds = parser.parse_args().minutes * 60 / ROUNDS
    if not seconds > 0:
        parser.error("--minutes must be above 0")
    netns.enter_private_namespace()
    rounds = []
    with (
        tempfile.TemporaryDirectory() as folder,
        neighbourhood(Path(folder)) as daemons,
        Rehearsal(Path(folder), *daemons.flags) as rehearsal,
        contextlib.closing(Sources(rehearsal, daemons)) as sources,
    ):
        soak = Soak(rehearsal, sources)
        print("round", *(f"{measure:>11}" for measure in ALLOWED))
        for number in range(1, ROUNDS + 1):
            rounds.append(soak.round(seconds))
            print(f"{number:5}", *(f"{value:11}" for value in rounds[-1].values()), flush=True)
        restarts = rehearsal.restarts()
        steady = "udp", "https", "gnmi", "netconf-lite", "rfc8641", "periodic"
        failures = [
            *growth(rounds),
            *sources.failures(),
            *(f"{name} was interrupted" for name in steady if restarts[name]),
        ]
        counts = (f"{count:,} {what}" for what, count in (soak.done + sources.done).items())
        print(f"{soak.churn.commands:,} link commands", *counts, sep=", ")
    print("Every receiver had the true state after every round, and saw no silent gap.")
    print("\n".join(f"FAILED: {failure}" for failure in failures) or "Nothing grew.")
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
