"""More changes than the agent can follow one by one, and names that are hard to carry."""

import os

from support.netns import ip, ip_batch
from support.rehearsal import Churn, add_pairs, repeating

NAMES = ["a'b\"c", "[x=1]", "<&>]]>", "\\é{0}", "c\x01\x1b", "*", "a,b=c;", os.fsdecode(b"bad\xff")]
DESCRIPTION = os.fsdecode(b' 100% <up> & "it\'s" ]]>]]> \n#5\n %s\t\r\x02\xfe\xc3\xbc ')


def test_a_burst_that_overflows_the_netlink_socket_loses_no_state(rehearsal):
    churn = Churn(50)
    rehearsal.everyone().start().agree()
    with rehearsal.frozen():
        ip_batch(f"link set eth{n % 50} mtu {1280 + n // 50}" for n in range(10_000))
        # The socket is full by now, so these are lost for certain.
        ip_batch(["link del p-eth49", "link set p-eth48 name renamed", "link add late type bridge"])
        ip("link add eth49 type veth peer name p-eth49")
    rehearsal.agent.wait_for_log("netlink events were lost")
    rehearsal.agree()
    assert not any(rehearsal.restarts().values())
    # Now while it runs. A receiver slower than the burst may be ended, and start again.
    ip("link set renamed name p-eth48")
    with repeating(churn):
        ip_batch(f"link set eth{n % 10} mtu {2000 + n // 10}" for n in range(10_000))
    rehearsal.agree()
    assert rehearsal.agent.log.count("events were lost") <= 2


def test_a_thousand_interfaces_come_and_go_during_collections(rehearsal):
    add_pairs(50)
    rehearsal.everyone()
    rehearsal.subscribe(rehearsal.udp("both"), period=20, on_change={})
    rehearsal.start().agree()
    collector = rehearsal.observers["both"]
    add_pairs(500, "first", group=1)
    before = collector.heard["complete"]
    assert len(rehearsal.agree()) == 1101
    rehearsal.wait(lambda: collector.heard["complete"] > before)
    # Its sync is under way, and cannot end, while the interfaces in it are deleted.
    late = rehearsal.observers["gnmi"]
    late.close()
    late.heard.clear()
    late.open()
    rehearsal.wait(lambda: "duplicates" in late.heard)
    late.flowing.clear()
    ip("link del group 1")
    add_pairs(20, "first")
    late.flowing.set()
    assert len(rehearsal.agree()) == 141
    assert not any(rehearsal.restarts().values())


def test_odd_names_and_descriptions_are_created_renamed_and_deleted_everywhere(rehearsal):
    for encoding in ("xml", "cbor", "cbor-sids"):
        rehearsal.subscribe(rehearsal.udp(encoding, encoding))
    rehearsal.gnmi("gnmi-json", encoding="JSON")
    rehearsal.gnmi("gnmi-json-ietf", encoding="JSON_IETF")
    rehearsal.everyone().start().agree()
    for number, name in enumerate(NAMES):
        ip("link", "add", "name", name, "group", "1", "type", "veth", "peer", "name", f"p{number}")
        ip("link", "set", "dev", name, "up")
    assert {"bad\\xff", "c\\x01\\x1b", "<&>]]>"} < rehearsal.agree().keys()
    for name in NAMES:
        ip("link", "set", "dev", name, "alias", DESCRIPTION)
    assert "\\x02\\xfeü" in rehearsal.agree()["*"]["description"]
    for name in NAMES:
        ip("link", "set", "dev", name, "down")
        ip("link", "set", "dev", name, "name", f"{name}'")
    rehearsal.agree()
    ip("link del group 1")
    assert list(rehearsal.agree()) == ["lo"]
    assert not any(rehearsal.restarts().values())
