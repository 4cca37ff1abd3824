"""Our access decisions and XPath results beside sysrepo's own."""

import copy
import random
import re

import pytest

from support.shop import DATA, FOLDER, MODULES, flat, instances, select, shop_schema
from support.witness import ask
from ypbridge.model.access.rights import AccessRules
from ypbridge.model.data.tree import text
from ypbridge.model.errors import DataError
from ypbridge.model.filters.selection import PathSelection
from ypbridge.model.filters.xpath import XPathSelection
from ypbridge.model.schema.nodes import Kind

RULE_SETS = 120
APPLE = "/shop:shop/item[name='apple']"
OPERATIONS = [
    *("/shop:ring", "/shop:close", "/shop-web:publish"),
    *(f"{APPLE}/restock", f"{APPLE}/discard", "/shop:shop/item[name='knife']/restock"),
]
# No rule names a key: sysrepo shows the entry even so, and we leave it out.
PATHS = [
    *("/", "/shop:shop", "/shop:shop/open", "/shop:shop/day", "/shop:shop/day[.='mon']"),
    *("/shop:shop/item", APPLE, "/shop:shop/item[name='knife']", "/shop:shop/item/price"),
    *(f"{APPLE}/price", f"{APPLE}/tag[.='red']", "/shop:shop/item/supply", f"{APPLE}/supply/cost"),
    *("/shop:shop/item/sale", "/shop:shop/item/stock", f"{APPLE}/stock[site='north'][shelf='1']"),
    *(f"{APPLE}/shop-web:page", "/shop:shop/item/restock", f"{APPLE}/discard", "/shop:shop/clerk"),
    *("/shop:shop/clerk[name=$USER]", "/shop:shop/clerk[name=$USER]/phone", "/shop:safe/code"),
    *("/shop:shop/clerk/pay", "/shop:safe"),
]
EDITS = [
    lambda shop: shop.update(open=False),
    lambda shop: shop.pop("open"),
    lambda shop: shop["day"].append("wed"),
    lambda shop: shop["day"].remove("mon"),
    lambda shop: shop["item"].append({"name": "milk", "price": 2}),
    lambda shop: shop["item"].append({"name": "milk", "supply": {"cost": 2}}),
    lambda shop: shop["item"].pop(0),
    lambda shop: shop["item"].pop(1),
    lambda shop: shop["item"][0].update(price=4),
    lambda shop: shop["item"][0]["supply"].update(cost=2),
    lambda shop: shop["item"][0]["stock"][0].update(count=1),
    lambda shop: shop["item"][0]["stock"].pop(0),
    lambda shop: shop["item"][0]["shop-web:page"].update(title="Apples"),
    lambda shop: shop["item"][0].pop("sale"),
    lambda shop: shop["item"][1].update(sale={}),
    lambda shop: shop["item"][1].update(supply={"source": "mill"}),
    lambda shop: shop["clerk"][1].update(phone="201"),
    lambda shop: shop["clerk"][1]["pay"].update(rate=6),
    lambda shop: shop["clerk"].reverse(),
]


@pytest.fixture
def shop(empty_repository):
    for module in MODULES:
        empty_repository.install((FOLDER / f"{module}.yang").read_text())
    return empty_repository


def generated_rule(chance, name):
    rule = {"name": name, "action": chance.choice(["permit", "deny"])}
    if chance.random() < 0.6:
        chosen = chance.sample(["create", "read", "update", "delete", "exec"], chance.randint(1, 4))
        rule["access-operations"] = " ".join(chosen)
    if chance.random() < 0.2:
        rule["module-name"] = chance.choice([*MODULES, "*"])
    kind = chance.choices(["path", "rpc-name", "notification-name", None], [14, 2, 1, 2])[0]
    targets = {"path": PATHS, "rpc-name": ["ring", "close", "*"]}
    return rule | ({kind: chance.choice(targets.get(kind, ["opened", "*"]))} if kind else {})


def generated_case(seed):
    chance = random.Random(seed)
    groups = {"a": ["operator"], "b": ["operator", "viewer"], "c": ["viewer"]}
    nacm = {
        "enable-nacm": chance.random() < 0.97,
        "groups": {"group": [{"name": g, "user-name": users} for g, users in groups.items()]},
        "rule-list": [
            {
                "name": f"l{number}",
                "group": chance.sample([*groups, "*"], chance.randint(1, 2)),
                "rule": [generated_rule(chance, f"r{n}") for n in range(chance.randint(1, 5))],
            }
            for number in range(chance.randint(1, 3))
        ],
    }
    for name in chance.sample(["read-default", "write-default", "exec-default"], 2):
        nacm[name] = chance.choice(["permit", "deny"])
    writes = [copy.deepcopy(DATA) for _ in range(8)]
    for changed, edit in zip(writes, chance.sample(EDITS, len(writes)), strict=True):
        edit(changed["shop:shop"])
    return {
        "rules": {"ietf-netconf-acm:nacm": nacm},
        "user": chance.choices(["operator", "viewer", "guest", "root"], [12, 12, 2, 1])[0],
        # Leaf by leaf: once a rule permits a subtree, sysrepo misses other modules' nodes in it.
        "reads": [path for path, node, _ in instances(DATA) if node.type and not is_key(node)],
        "operations": OPERATIONS,
        "writes": writes,
        "edits": [steps_to(changed) for changed in writes],
    }


def steps_to(changed):
    old, new = (
        {
            path: text(value) if node.kind is Kind.LEAF else None
            for path, node, value in instances(document)
            if not is_key(node)
        }
        for document in (DATA, changed)
    )
    steps = [("delete", path, None) for path in old if path not in new][:1]
    steps += [("set", path, value) for path, value in new.items() if old.get(path, 0) != value]
    return steps or [("move", "/shop:shop/clerk[name='operator']", None)]


def is_key(node):
    return node.name in node.parent.keys


def permitted(check, *arguments):
    try:
        check(*arguments)
    except DataError as error:
        assert error.tag == "access-denied"
        return False
    return True


def may(rules, user, path):
    node = shop_schema().node(re.sub(r"\[.*?]", "", path))
    keys = [(key,) for key in re.findall("'(.*?)'", path)]
    return permitted(rules.check_execute, user, node, keys)


@pytest.mark.timeout(600)
def test_decisions_equal_sysrepos_on_generated_rules(shop):
    cases = [generated_case(seed) for seed in range(RULE_SETS)]
    answers = []
    for start in range(0, RULE_SETS, 20):
        answers += ask(shop, "decisions", DATA, cases[start : start + 20])
    outcomes = set()
    for case, theirs in zip(cases, answers, strict=True):
        rules, user = AccessRules(shop_schema(), case["rules"]), case["user"]
        about = f"{user}: {case['rules']}"
        visible = flat(rules.prune(user, DATA))
        assert visible == {k: v for read in theirs["reads"] for k, v in flat(read).items()}, about
        streamed = select(rules.restrict(PathSelection(shop_schema(), "/"), user))
        assert flat(streamed) == visible, about
        assert [may(rules, user, path) for path in OPERATIONS] == theirs["operations"], about
        for changed, answer in zip(case["writes"], theirs["writes"], strict=True):
            assert permitted(rules.check_write, user, DATA, changed) == answer, (
                f"{steps_to(changed)} {about}"
            )
        outcomes |= {(kind, bool(each)) for kind in theirs for each in theirs[kind]}
    assert len(outcomes) == 6, "each kind of request must be both permitted and denied"


def test_yangs_xpath_functions_select_what_libyang_selects(shop):
    conditions = [
        "derived-from(kind, 'shop:food')",
        "derived-from-or-self(kind, 'shop:food')",
        "kind = 'shop:tool'",
        "enum-value(size) > 1",
        "bit-is-set(marks, 'cheap')",
        r"re-match(name, '\w+e') and not(re-match(name, 'a\S*'))",
        "deref(goes-with)/../price = 20",
        "deref(see) = 200",
        "shop-web:page/title",
        "price = ../clerk/pay/rate",
    ]
    xpaths = [f"/shop:shop/item[{condition}]/price" for condition in conditions]
    xpaths += [
        "/shop:shop/shop:*",
        "//count",
        "//shop-web:page/shop-web:*",
        "/shop:shop/item/tag[.='red']",
    ]
    for xpath, theirs in zip(xpaths, ask(shop, "selections", DATA, xpaths), strict=True):
        assert flat(theirs), xpath
        assert flat(select(XPathSelection(shop_schema(), xpath))) == flat(theirs), xpath
