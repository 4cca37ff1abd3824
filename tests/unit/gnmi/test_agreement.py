"""Whatever happens to the interfaces, gNMI, Lite and the store end up with the same state."""

import random

import pytest

from support.agent import subscription, telemetry, udp_receiver
from support.gnmi import IETF, OC, on
from support.gnmi_router import Router
from ypbridge.engine.clock import Clock
from ypbridge.engine.store import OPERATIONAL

NAMES = ["a", "b", "c'd", 'e"f', "g\\h", "é<&"]
COUNTERS = ("-octets", "-pkts", "-errors")


def random_interface(chance):
    def maybe(content):
        return content if chance.random() < 0.6 else None

    def family(prefix):
        ips = chance.sample(range(1, 6), chance.randrange(4))
        listed = [{"ip": f"{prefix}{n}", "prefix-length": chance.choice([8, 24])} for n in ips]
        return {"mtu": chance.choice([1500, 9000])} | ({"address": listed} if listed else {})

    return {
        "oper-status": chance.choice(["up", "down"]),
        "description": maybe(chance.choice(["", "x", "y"])),
        "higher-layer-if": maybe(chance.sample(NAMES, chance.randint(1, 2))),
        "ietf-ip:ipv4": maybe(family("10.0.0.")),
        "ietf-ip:ipv6": maybe(family("fd00::")),
    }


def leaves(tree, at):
    for member, content in tree.items():
        if isinstance(content, dict):
            yield from leaves(content, f"{at}/{member}")
        elif member == "address":
            for entry in content:
                yield from leaves(entry, f"{at}/{member}[ip={entry['ip']}]")
        else:
            yield f"{at}/{member}", content


def flat(entries):
    return {p: v for entry in entries for p, v in leaves(entry, f"{IETF}[name={entry['name']}]")}


def without_counters(state):
    return {path: value for path, value in state.items() if not path.endswith(COUNTERS)}


@pytest.mark.parametrize("seed", range(8))
def test_the_state_rebuilt_from_gnmi_equals_that_from_lite_and_the_stores_own(seed, receiver):
    chance, current = random.Random(seed), {}

    def burst():
        for _ in range(chance.randint(1, 6)):
            name, kind = chance.choice(NAMES), chance.random()
            if kind < 0.25:
                current.pop(name, None)
                router.delete_now(name)
                continue
            fresh = random_interface(chance)
            kept = chance.sample(sorted(current.get(name, ())), 3 * (name in current))
            current[name] = fresh | {member: current[name][member] for member in kept}
            router.put_now(name, current[name])
            router.count(name, chance.getrandbits(chance.choice([6, 20, 64])))

    def stored():
        store = router.engine.store
        keys = store.entries(OPERATIONAL, router.rig.table)
        return flat(store.merged(OPERATIONAL, IETF, key).materialized() for key in keys)

    with Router(clock=Clock()) as router:
        client = router.client()
        router.call(router.configure, telemetry([udp_receiver(receiver.port)], [subscription()]))
        router.call(burst)
        changes, view, samples = (
            client.subscribe(each, encoding="JSON_IETF")
            for each in (IETF, OC, on(IETF, "SAMPLE", suppress_redundant=True))
        )
        for round_number in map(str, range(3)):
            for _ in range(25):
                router.call(burst)
            router.put("mark", description=round_number)
            expected = router.call(stored)
            still = without_counters(expected)
            samples.until(expected.__eq__)
            changes.until(lambda state, still=still: without_counters(state) == still)
            receiver.until(
                lambda _, still=still: (
                    without_counters(flat(receiver.mirror.entries.values())) == still
                )
            )
            afresh = without_counters(client.once(OC, encoding="JSON_IETF"))
            view.until(lambda state, afresh=afresh: without_counters(state) == afresh)
