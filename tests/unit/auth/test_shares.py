import pytest

from ypbridge.auth.caller import Caller
from ypbridge.auth.shares import has_room

LIMIT = 64
OTHER = Caller("192.0.2.200", "other")


def grab(callers, held=()):
    """What is held once each of the callers has taken all it can get."""
    held = list(held)
    for caller in callers:
        while has_room(LIMIT, held, caller):
            held.append((caller, 1))
    return held


def test_a_lone_client_gets_the_whole_limit_and_no_more():
    assert len(grab(Caller(f"192.0.2.1:{port}", "a") for port in range(5))) == LIMIT


def test_a_collector_with_the_same_login_on_another_host_gets_in():
    assert has_room(LIMIT, grab([Caller("192.0.2.1", "a")]), Caller("192.0.2.2", "a"))


@pytest.mark.parametrize(
    "callers",
    [
        [Caller(f"192.0.2.{n}", "a") for n in range(100)],
        [Caller("192.0.2.1", claimed=f"name{n}") for n in range(100)],
        [Caller(f"[2001:db8::{n}]:1") for n in range(100)],
    ],
)
@pytest.mark.parametrize("taken", [0, 32, 63])
def test_neither_many_addresses_nor_many_names_take_the_reserve(callers, taken):
    held = grab(callers, [(Caller("192.0.2.201", "earlier"), taken)])
    assert has_room(LIMIT, held, OTHER, LIMIT // 8)


def test_all_together_are_bounded():
    assert len(grab(Caller(f"192.0.2.{n}", f"user{n}") for n in range(100))) == LIMIT * 3 // 2


def test_a_holding_that_has_outgrown_the_limit_leaves_the_reserve():
    grown = Caller("192.0.2.1", "a")
    assert has_room(LIMIT, [(grown, 10 * LIMIT)], OTHER)
    assert not has_room(LIMIT, [(grown, 10 * LIMIT)], Caller("192.0.2.2", "a"))
