"""Answers of bgpd that a lab with two routers does not give."""

from support.answers import PEER, bgp_answer, bgp_neighbors
from ypbridge.model.schema.library import bundled_schema
from ypbridge_bgp import BgpSource, identities
from ypbridge_bgp.sessions import Sessions

DOWN = {name: value for name, value in PEER.items() if "Epoch" not in name} | {"bgpState": "Active"}


def state(sessions=None, peer=PEER, **changes):
    answer = bgp_answer({"192.0.2.2": peer | changes})
    return bgp_neighbors(sessions or Sessions(), answer)["192.0.2.2"]["state"]


def test_clearing_is_idle():
    assert state(bgpState="Clearing")["session-state"] == "IDLE"


def test_an_as_in_dotted_notation_is_a_number():
    assert state(remoteAs="1.10")["peer-as"] == 65546


def test_only_what_both_ends_offer_counts():
    (neighbor,) = bgp_neighbors(Sessions(), bgp_answer({"192.0.2.2": PEER})).values()
    names = [name.split(":")[1] for name in neighbor["state"]["supported-capabilities"]]
    assert names == ["ASN32", "MPBGP"]
    assert [each["state"]["active"] for each in neighbor["afi-safis"]["afi-safi"]] == [True, False]


def test_the_time_of_the_last_change_does_not_waver():
    sessions = Sessions()
    first = state(sessions)["last-established"]
    assert first == "1700000000000000000"
    assert state(sessions, bgpTimerUpEstablishedEpoch=1_700_000_001)["last-established"] == first
    for milliseconds in (5000, 6000):
        down = state(sessions, DOWN, connectionsDropped=2, lastResetTimerMsecs=milliseconds)
        assert down["last-established"] == "1700000095000000000"


def test_bytes_that_are_no_text_spoil_nothing():
    answer = bgp_answer({"192.0.2.2": PEER}).replace(b"spine", b"a\xff\\u0001<")
    (neighbor,) = bgp_neighbors(Sessions(), answer).values()
    assert neighbor["state"]["description"] == "a\\xff\\x01<"


def test_unnumbered_neighbours_keep_keys_of_their_own():
    def keys(**addresses):
        peers = {name: PEER | {"bgpNeighborAddr": each} for name, each in addresses.items()}
        found = bgp_neighbors(sessions, bgp_answer(peers))
        return {each["transport"]["state"]["local-address"]: key for key, each in found.items()}

    sessions = Sessions()
    first = keys(swp2="fe80::2", swp3="fe80::2", swp4="none")
    assert first["swp2"] == "fe80::2"
    assert len(set(first.values())) == 3
    later = keys(swp1="fe80::2", swp2="none", swp3="fe80::2", swp4="fe80::4")
    assert later == first | {"swp1": later["swp1"], "swp4": "fe80::4"}
    assert len(set(later.values())) == 4


def test_an_ipv6_address_has_no_dots():
    its, ours = "::ffff:192.0.2.2", "::ffff:c000:202"
    assert list(bgp_neighbors(Sessions(), bgp_answer({its: PEER}))) == [ours]


def test_every_identity_is_in_the_module():
    module = bundled_schema(BgpSource.modules).modules[identities.TYPES].file.read_text()
    names = [name for error in identities.ERRORS.values() for name in error if name]
    for table in (identities.FAMILIES, identities.CAPABILITIES):
        names += [name.split(":")[1] for name in table.values()]
    assert [name for name in names if f"identity {name} " not in module] == []
