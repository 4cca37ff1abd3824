import random

import pytest

from support.gnmi import IETF, OC, Client, deletes, on, refusal, values
from support.gnmi_router import PASSWORD, YANG, Router, schema_with
from support.shop import nacm
from ypbridge.gnmi import login, subscribe

A, B = f"{IETF}[name=a]", f"{IETF}[name=b]"
NACM = "/ietf-netconf-acm:nacm"
ROUNDS = 80


def deny(path):
    return {"path": path, "access-operations": "read", "action": "deny"}


def set_rules(router, *rules, **more):
    router.client().set(replace={NACM: nacm(*rules)[NACM[1:]]}, **more)


@pytest.fixture
def router(secure_router):
    secure_router.put("a", description="secret")
    secure_router.put("b")
    return secure_router


def test_every_rpc_needs_a_login(router, keys):
    for metadata in ((), ("", ""), ("root",)):
        with Client(router.port, keys.trust, metadata) as client:
            assert refusal(client.capabilities)[0] == "UNAUTHENTICATED"
            assert refusal(client.get, IETF)[0] == "UNAUTHENTICATED"
            assert refusal(client.set)[0] == "UNAUTHENTICATED"
            assert refusal(client.once, IETF)[0] == "UNAUTHENTICATED"


def test_a_wrong_password_and_an_unknown_user_get_the_same_answer(router):
    wrong = refusal(router.client("root", "guess").capabilities)
    assert wrong == refusal(router.client("nobody").capabilities)
    assert wrong[0] == "UNAUTHENTICATED"


def test_there_is_no_plaintext_beside_tls(router):
    with Client(router.port, login=("root", PASSWORD)) as client:
        assert refusal(client.capabilities)[0] == "UNAVAILABLE"


def test_insecure_is_read_only_and_hides_the_access_rules():
    with Router() as router:
        client = router.client()
        assert refusal(client.set, delete=["/probe:types"])[0] == "PERMISSION_DENIED"
        assert client.once(NACM) == {}
        assert refusal(client.get, NACM, type="CONFIG")[0] == "NOT_FOUND"


def test_hidden_data_is_absent_from_every_read_and_from_the_view(router):
    set_rules(router, deny(f"{IETF}/description"), deny(f"{IETF}[name='b']"))
    viewer = router.client("viewer")
    for found in (viewer.get(IETF), viewer.once(IETF), viewer.get(OC), viewer.once(OC)):
        assert "a" in found.values()
        assert not {"secret", "b"} & set(found.values())
    assert refusal(viewer.get, B) == ("NOT_FOUND", f"{B}: there is no data")
    assert refusal(viewer.get, NACM, type="CONFIG")[0] == "NOT_FOUND"
    assert "secret" in router.client().get(OC).values()


def test_writes_need_a_rule(router):
    viewer, edit = router.client("viewer"), {"/probe:types/small": 1}
    assert refusal(viewer.set, update_=edit)[0] == "PERMISSION_DENIED"
    set_rules(router, {"module-name": "probe", "action": "permit"})
    viewer.set(update_=edit)
    assert router.running("probe") == {"probe:types": {"small": 1}}


@pytest.mark.parametrize("mode", ["ON_CHANGE", "SAMPLE"])
def test_new_rules_reach_a_running_stream_and_cause_no_deletes(router, mode):
    stream = router.client("viewer").subscribe(on(IETF, mode, suppress_redundant=True))
    assert stream.sync()[f"{A}/description"] == "secret"
    set_rules(router, deny(f"{IETF}/description"), deny(f"{IETF}[name='b']"))
    router.put("a", description="other")
    router.delete("b")
    router.advance(0.2)
    router.put("a", description="other", oper_status="down")
    router.advance(0.2)
    notification = stream.next()
    assert (values(notification), deletes(notification)) == ({f"{A}/oper-status": "down"}, [])
    set_rules(router)
    router.advance(0.2)
    assert values(stream.next()) == {f"{A}/description": "other"}
    assert deletes(stream.next()) == [B]


@pytest.mark.parametrize("mode", ["ON_CHANGE", "SAMPLE"])
@pytest.mark.parametrize("path", [IETF, OC])
def test_what_went_while_it_was_hidden_is_deleted_once_it_may_be_seen(router, path, mode):
    def change(status):
        router.put("c", oper_status=status)
        router.advance(0.2)
        stream.until(lambda state: status in [str(each).lower() for each in state.values()])

    viewer = router.client("viewer")
    stream = viewer.subscribe(on(path, mode))
    stream.sync()
    set_rules(router, deny(f"{IETF}/description"), deny(f"{IETF}[name='b']"))
    change("down")
    router.put("a")
    router.delete("b")
    change("dormant")
    set_rules(router, deny(f"{IETF}/description"))
    change("testing")
    assert "secret" in stream.state.values()
    assert "b" not in stream.state.values()
    set_rules(router)
    change("unknown")
    assert stream.state == viewer.once(path)


def test_what_went_while_it_was_hidden_is_deleted_after_its_module_changed(router, tmp_path):
    module = (YANG / "probe.yang").read_text().replace("2026-01-01", "2026-02-02")
    module = module.replace("leaf flag", "leaf extra { type uint8; } leaf flag")
    (tmp_path / "probe.yang").write_text(module)

    def change(small):
        router.put_other("/probe:types", {"small": small})
        stream.until(lambda state: state["/probe:types/small"] == small)

    router.put_other("/probe:types", {"small": 1, "words": "secret"})
    stream = router.client("viewer").subscribe("/probe:types")
    stream.sync()
    router.call(router.configure, nacm(deny("/probe:types/words")))
    change(2)
    router.call(router.engine.set_schema, schema_with(tmp_path, "2026-02-02"))
    change(3)
    assert stream.state["/probe:types/words"] == "secret"
    router.call(router.configure, nacm())
    change(4)
    assert "/probe:types/words" not in stream.state


@pytest.mark.parametrize("written", ["2001:db8::a", "2001:DB8:0::A"])
def test_a_rule_hides_an_ipv6_address_however_it_spells_it(router, written):
    addresses = [{"ip": "2001:db8::a"}, {"ip": "2001:db8::b"}]
    router.put("a", {"ietf-ip:ipv6": {"address": addresses}})
    set_rules(router, deny(f"{IETF}/ietf-ip:ipv6/address[ip='{written}']"))
    found = router.client("viewer").get(IETF).values()
    assert "2001:db8::b" in found and "2001:db8::a" not in found


def test_what_goes_between_its_return_to_view_and_its_report_is_deleted(router):
    viewer = router.client("viewer")
    stream = viewer.subscribe(on(IETF, "SAMPLE", sample_interval=1))
    stream.sync()
    set_rules(router, deny(f"{IETF}[name='a']"))
    router.put("c")
    router.advance(1)
    stream.until(lambda state: "c" in state.values())
    set_rules(router)
    router.advance(0.1)
    router.put("a", oper_status="down")
    router.advance(1)
    stream.until(lambda state: "down" in state.values())
    assert "secret" not in stream.state.values()


@pytest.mark.parametrize("mode", ["ON_CHANGE", "SAMPLE"])
def test_an_entry_deleted_between_its_return_to_view_and_its_report_is_deleted(router, mode):
    def settle(name):
        # An on-change entry rests after it was hidden, for as long as the clock stands still.
        router.call(router.put_now, name)
        router.advance(1.1 if mode == "SAMPLE" else 0)
        stream.until(lambda state: name in state.values())

    viewer = router.client("viewer")
    interval = {"sample_interval": 1} if mode == "SAMPLE" else {}
    stream = viewer.subscribe(on(IETF, mode, **interval))
    stream.sync()
    set_rules(router, deny(f"{IETF}[name='a']"))
    settle("c")
    set_rules(router)
    router.advance(0.001)
    router.delete("a")
    settle("d")
    settle("e")
    assert stream.state == viewer.once(IETF)


@pytest.mark.parametrize(
    "trigger",
    [
        {"mode": "ON_CHANGE"},
        {"mode": "ON_CHANGE", "heartbeat_interval": 0.1},
        {"mode": "SAMPLE"},
        {"mode": "SAMPLE", "suppress_redundant": True},
    ],
    ids=["on-change", "heartbeat", "sample", "suppressed"],
)
def test_a_client_catches_up_after_any_mix_of_changes_and_rules(router, trigger):
    chance = random.Random(1)
    hidable = [f"{IETF}[name='a']", f"{IETF}/description", f"{IETF}/ietf-ip:ipv4/address"]

    def change():
        name, ips = (
            chance.choice("ab"),
            chance.sample(["10.0.0.1", "10.0.0.2"], chance.randrange(3)),
        )
        ipv4 = {"mtu": 1500} | ({"address": [{"ip": ip} for ip in sorted(ips)]} if ips else {})
        description = chance.choice([None, "x", "y"])
        router.call(router.put_now, name, {"ietf-ip:ipv4": ipv4}, description=description)

    def set_hidden(paths):
        router.call(router.configure, nacm(*map(deny, paths)))

    steps = [
        change,
        change,
        lambda: router.call(router.delete_now, chance.choice("ab")),
        lambda: set_hidden(chance.sample(hidable, chance.randrange(3))),
        lambda: set_hidden([]),
        lambda: router.advance(chance.choice([0, 0.011, 0.11])),
    ]
    viewer = router.client("viewer")
    stream = viewer.subscribe(on(IETF, **trigger))
    stream.sync()
    for turn in range(ROUNDS):
        for _ in range(12):
            chance.choice(steps)()
        set_hidden([])
        router.advance(0)
        chance.choice(steps[:3])()
        # Two marks, since the deletes of a sample come after its updates.
        for mark in (f"{turn} first", f"{turn} second"):
            router.put("mark", description=mark)
            router.advance(0.11)
        stream.until(lambda state, mark=mark: mark in state.values())
        assert stream.state == viewer.once(IETF), f"in round {turn}"


@pytest.mark.parametrize("edit", ["update_", "delete"])
def test_an_edit_that_also_hides_its_data_does_not_show(router, edit):
    router.client().set(update_={"/probe:types/words": "old"})
    stream = router.client("viewer").subscribe("/probe:types")
    stream.sync()
    set_rules(router, deny("/probe:types/words"), **{edit: {"/probe:types/words": "new"}})
    router.client().set(update_={"/probe:types/small": 1})
    router.advance(0.2)
    notification = stream.next()
    assert (values(notification), deletes(notification)) == ({"/probe:types/small": 1}, [])


def test_a_real_delete_survives_a_change_of_rules(router):
    router.client().set(update_={"/probe:types": {"words": "x", "small": 1}})
    stream = router.client("viewer").subscribe("/probe:types")
    stream.sync()
    set_rules(router, deny("/probe:types/words"), delete=["/probe:types/small"])
    assert deletes(stream.next()) == ["/probe:types/small"]


def test_a_stream_sends_no_more_after_a_change_of_password(router, keys, monkeypatch):
    monkeypatch.setattr(login, "CHECK_SECONDS", 0)
    keys.users.add("operator", PASSWORD)
    stream = router.client("operator").subscribe(IETF)
    stream.sync()
    keys.users.add("operator", "another")
    router.put("c")
    assert stream.end() == ("UNAUTHENTICATED", "the login of 'operator' is no longer valid")
    assert stream.responses[-1].sync_response


def test_an_idle_stream_ends_when_its_user_is_removed(router, keys, monkeypatch):
    monkeypatch.setattr(subscribe, "IDLE_CHECK_SECONDS", 0.05)
    keys.users.add("operator", PASSWORD)
    stream = router.client("operator").subscribe(IETF, mode="POLL")
    stream.sync()
    keys.users.remove("operator")
    assert stream.end()[0] == "UNAUTHENTICATED"
