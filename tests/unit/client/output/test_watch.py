"""The table of interfaces, and the readable lines, from any vendor's stream."""

import contextlib
import json

from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from support.captures import Inbox, envelope
from support.paths import shared
from ypbridge.client.decode.message import Address, Message
from ypbridge.client.output.lines import Describer
from ypbridge.client.output.watch import InterfaceTable
from ypbridge.client.receive.capture import replay
from ypbridge.model.errors import FilterError


def message(body):
    return Message("udp-notif", Address("192.0.2.1", 1), 0, "json", json.dumps(body).encode(), 0)


def rows(messages):
    table, console = InterfaceTable(), Console(width=200, color_system=None)
    for each in messages:
        table.take(each)
    with console.capture() as shown:
        console.print(table.render(None, ""))
    return [line.split() for line in shown.get().splitlines()[2:-1]]


def push_update(*names):
    entries = [{"name": name, "oper-status": "up"} for name in names]
    data = {"ietf-interfaces:interfaces": {"interface": entries}}
    return message(envelope(0, "ietf-yang-push:push-update", datastore_contents=data))


def test_a_vendors_own_model_fills_the_table():
    [capture] = shared("data/udp-notif").glob("6wind*cbor.pcap")
    inbox = Inbox()
    list(replay(str(capture), inbox))
    expected = capture.with_name(f"{capture.stem}-udp-notif.json").read_text().splitlines()[-2]
    octets = int(expected.partition('"in-octets":')[2].partition(",")[0])
    [row] = rows(inbox.messages)
    assert row[:2] == ["ens192", f"{octets:,}"]


def test_rfc_8641_collections_may_be_spread_over_messages_and_still_remove_entries():
    rounds = [push_update(name) for name in ("a", "b", "a", "b", "a")]
    assert [row[0] for row in rows(rounds)] == ["a", "b"]
    assert [row[0] for row in rows([*rounds, push_update("a")])] == ["a"]


def test_yang_patch_edits_apply_in_either_path_syntax():
    edits = [
        {"operation": "delete", "target": "/ietf-interfaces:interfaces/interface=a%2F1"},
        {
            "operation": "replace",
            "target": "/ietf-interfaces:interfaces/interface[name='b']/oper-status",
            "value": {"ietf-interfaces:oper-status": "down"},
        },
    ]
    patch = {"yang-patch": {"edit": edits}}
    change = message(envelope(1, "ietf-yang-push:push-change-update", datastore_changes=patch))
    assert rows([push_update("a/1", "b"), change]) == [["b", "down"]]


WORDS = st.sampled_from(
    [
        *("name", "interface", "interfaces", "in-octets", "value", "target", "data", "target-path"),
        *("", "/", "...", "interface[name=r'.*']", "/interfaces", "a=b", "[", "\x1b", "\ud800"),
    ]
)
VALUES = st.recursive(
    WORDS | st.none() | st.booleans() | st.integers(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=12,
)


@given(VALUES, VALUES, VALUES)
def test_no_notification_breaks_the_table_or_reaches_the_terminal_raw(one, two, three):
    record = {"target-path": one, "data": two, "target": one, "value": two, "operation": three}
    bodies = [
        one,
        envelope(one, hostname=two, time=three, id=three),
        envelope(1, path_prefix="/interfaces", snapshot_type=three, updates=[record, three]),
        envelope(2, "push-update", datastore_contents={"interfaces": {"interface": two}}),
        envelope(3, "push-change-update", datastore_changes={"yang-patch": {"edit": record}}),
    ]
    table, describer = InterfaceTable(), Describer()
    for each in map(message, bodies):
        assert describer.line(each).isprintable()
        with contextlib.suppress(FilterError):
            table.take(each)
    assert all(str(cell).isprintable() for c in table.render(9, "").columns for cell in c.cells)
