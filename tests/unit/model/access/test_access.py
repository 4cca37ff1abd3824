"""What the comparison with sysrepo (tests/system/lab) cannot show."""

import copy

import pytest

from support.shop import DATA, flat, nacm, select, shop_schema
from ypbridge.auth.policy import AccessPolicy
from ypbridge.model.access.rights import AccessRules, check_rules, exportable
from ypbridge.model.errors import DataError
from ypbridge.model.filters.selection import PathSelection
from ypbridge.model.filters.subtree import SubtreeSelection
from ypbridge.model.filters.xpath import XPathSelection

ITEM = "/shop:shop/item"


def deny(path):
    return {"path": path, "action": "deny"}


def rules(*entries, **more):
    return AccessRules(shop_schema(), nacm(*entries, **more))


def path(text):
    return PathSelection(shop_schema(), text)


def test_a_selection_with_nothing_hidden_is_returned_itself():
    selection = path("/shop:shop/clerk")
    assert rules(deny(ITEM)).restrict(selection, "viewer") is selection
    assert rules(deny("/")).restrict(selection, "root") is selection
    assert exportable(selection) is selection
    elsewhere = {"module-name": "shop-web", "action": "deny"}
    assert (
        rules(elsewhere, {"action": "permit"}, deny("/")).restrict(selection, "viewer") is selection
    )


def test_equal_effective_rules_share_an_identity():
    def identity(user, *entries):
        return rules(*entries, users=["a", "b"]).restrict(path(ITEM), user).identity

    price, elsewhere = deny(f"{ITEM}/price"), deny("/shop:shop/clerk")
    assert identity("a", price) == identity("b", elsewhere, price) != identity("a", elsewhere)
    assert identity("a", deny(f"{ITEM}[name=$USER]")) != identity("b", deny(f"{ITEM}[name=$USER]"))


@pytest.mark.parametrize(
    "probe",
    [
        lambda: XPathSelection(shop_schema(), f"{ITEM}[supply/cost > 5]"),
        lambda: XPathSelection(shop_schema(), f"{ITEM}[/shop:safe/code = 1234]"),
        lambda: SubtreeSelection(shop_schema(), {"shop:shop": {"item": {"supply": {"cost": 1}}}}),
    ],
)
def test_filters_cannot_probe_hidden_data(probe):
    selection = probe()
    restricted = rules().restrict(selection, "viewer")
    assert select(selection)
    assert select(restricted) == select(exportable(selection)) == {}
    assert (restricted.context, restricted.tables) == (selection.context, selection.tables)


def test_users_of_one_filter_do_not_share_what_it_prepared():
    selection = XPathSelection(shop_schema(), f"{ITEM}[/shop:safe/code = 1234]/name")
    viewer = rules().restrict(selection, "viewer")
    viewer.prepare(DATA)
    selection.prepare(DATA)
    assert viewer.project(selection.tables[0], ("a",), {"name": "a"}, None) is None
    assert viewer.project(selection.tables[0], ("apple",), {"name": "apple"}, None) is None


def test_a_restricted_selection_keeps_its_target():
    restricted = rules().restrict(path(f"{ITEM}/supply"), "viewer")
    assert restricted.target(restricted.tables[0], ("apple",)) == "item[name='apple']/supply"


def test_an_entry_whose_key_is_hidden_is_left_out():
    visible = rules(deny(f"{ITEM}[name='apple']/name")).prune("viewer", DATA)
    assert [item["name"] for item in visible["shop:shop"]["item"]] == ["bread", "knife"]


def test_a_module_is_hidden_where_it_augments_a_permitted_one():
    access = rules({"module-name": "shop-web", "action": "deny"}, {"action": "permit"})
    hidden = flat(DATA).keys() - flat(access.prune("viewer", DATA)).keys()
    assert hidden == {f"{ITEM}[name='apple']/shop-web:page/title"}


def test_a_container_that_holds_only_hidden_data_does_not_show():
    assert "supply" not in rules().prune("viewer", DATA)["shop:shop"]["item"][2]


def test_a_refused_write_names_its_place_but_no_hidden_key():
    access = rules(deny(f"{ITEM}[name='knife']"), write_default="permit")
    changed = copy.deepcopy(DATA)
    changed["shop:shop"]["item"][2]["price"] = 1
    with pytest.raises(DataError, match=r"item\[name='knife'\]/price: 'viewer' may not update"):
        access.check_write("viewer", DATA, changed)
    del changed["shop:shop"]["item"][2]
    with pytest.raises(DataError, match="may not delete") as refusal:
        access.check_write("viewer", DATA, changed)
    assert (refusal.value.path, refusal.value.tag) == (ITEM, "access-denied")


def test_without_rules_only_root_writes_and_kills_sessions(schema):
    access, kill = AccessRules(schema, {}), schema.node("/ietf-netconf:kill-session")
    access.check_write("root", {}, nacm())
    access.check_execute("root", kill)
    with pytest.raises(DataError, match="may not create"):
        access.check_write("operator", {}, nacm())
    with pytest.raises(DataError, match="may not run"):
        access.check_execute("operator", kill)


def test_reading_and_leaving_need_no_permission_to_execute(schema):
    access = AccessRules(schema, nacm(exec_default="deny"))
    for name in ("get", "get-config", "close-session"):
        access.check_execute("viewer", schema.node(f"/ietf-netconf:{name}"))
    with pytest.raises(DataError, match="may not run"):
        access.check_execute("viewer", schema.node("/ietf-netconf:lock"))


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("/shop:shop/itme", "did you mean 'item'"),
        (f"{ITEM}[nmae='a']", "did you mean 'name'"),
        (f"{ITEM}[name=a]", "character 16"),
        ("", "character 1"),
    ],
)
def test_a_rule_that_could_never_match_is_refused(written, cause):
    with pytest.raises(DataError, match=rf"rule\[name='r0'\]/path: .*{cause}"):
        check_rules(shop_schema(), nacm(deny(written)))


def test_the_policy_tells_of_changed_rules_only_and_keeps_counting():
    policy, calls = AccessPolicy(), []
    policy.listeners.append(lambda: calls.append(policy.rules))
    for running in (nacm(), nacm() | DATA, nacm(deny(ITEM))):
        policy.update(shop_schema(), running)
        with pytest.raises(DataError):
            policy.rules.check_write("viewer", {}, DATA)
    assert len(calls) == 2
    assert policy.counters()["denied-data-writes"] == 3
