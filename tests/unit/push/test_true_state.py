"""Whatever the terms, and however they are modified, an RFC 8641 receiver ends with the truth."""

import copy
import itertools
import random

import pytest
from lxml import etree

from support.clock import ManualClock, settle
from support.engine import in_loop
from support.yang_push import LEAF_LIST, Receiver
from ypbridge.auth.policy import AccessPolicy
from ypbridge.engine.core import Engine
from ypbridge.engine.store import RUNNING, Author, Rank
from ypbridge.model.schema.library import bundled_schema
from ypbridge.push.classic.rpcs import ClassicRpcs
from ypbridge.push.dynamic import Registry, Subscriber
from ypbridge.push.publisher import Publisher
from ypbridge.transport.link import Link, LinkState

NACM = "ietf-netconf-acm:nacm"
LISTS = f"/{NACM}/rule-list"
KEYS = {"rule-list": ("name",), "rule": ("name",), "group": LEAF_LIST}
ON_CHANGE = "ietf-yang-push:on-change"
XPATH = "ietf-yang-push:datastore-xpath-filter"
OWN = "ietf-yang-push-noti-filter:excluded-self-change"
#: Each with what it selects, given the name of a rule list and a node in that.
FILTERS = {
    LISTS: lambda name, node: True,
    f"{LISTS}[name='a']": lambda name, node: name == "a",
    f"{LISTS}[name!='a']": lambda name, node: name != "a",
    f"{LISTS}/group | {LISTS}/name": lambda name, node: node != "rule",
    f"{LISTS}/rule | {LISTS}/name": lambda name, node: node != "group",
}


def as_xml(name, value):
    element = etree.Element(name)
    if not isinstance(value, dict):
        element.text = value
        return element
    for member, content in value.items():
        parts = content if isinstance(content, list) else [content]
        element.extend(as_xml(member, part) for part in parts)
    return element


def apply(receiver, operation, target, value=None, *position):
    name = target.rpartition("/")[2].partition("=")[0]
    receiver.apply(operation, target, value and [as_xml(name, value)], *position)


def as_value(element):
    if not len(element):
        return element.text
    value = {}
    for child in element:
        if child.tag in KEYS:
            value.setdefault(child.tag, []).append(as_value(child))
        else:
            value[child.tag] = as_value(child)
    return value


class Session(Link):
    """One subscription on running, its receiver, and beside that the truth."""

    ready = True

    async def begin(self):
        self.state = LinkState.ACTIVE
        self.clock, self.me, self.other = ManualClock(), Author("root"), Author("root")
        self.engine = Engine(bundled_schema(), self.clock)
        publisher, policy = Publisher(), AccessPolicy()
        await self.engine.add_source(publisher)
        policy.update(self.engine.schema, {})
        self.layer = self.engine.store.layer(RUNNING, Rank.CONFIGURATION)
        self.rpcs = ClassicRpcs(Registry(publisher, policy))
        self.subscriber = Subscriber("session", "root", self.me, self, lambda _: None)
        self.truth = Receiver(KEYS, ["rule-list", "rule"])
        self.receiver = Receiver(KEYS, ["rule-list", "rule"])
        self.filter, self.terms = LISTS, {}
        #: The time of each patch, the period that then held, and its edits.
        self.patches = []
        self.inbox = []
        self.history = []
        return self

    def send(self, message, *, lifecycle=False):
        self.inbox.append(message)
        if edits := etree.fromstring(message).findall(".//{*}yang-patch/{*}edit"):
            told = [(each.findtext("{*}operation"), each.findtext("{*}target")) for each in edits]
            period = self.terms.get("dampening-period", 0) / 100
            self.patches.append((self.clock.monotonic(), period, told))
            self.history.append(self.patches[-1])
        return True

    async def close(self):
        pass

    def read(self):
        while self.inbox:
            kind = self.receiver.receive(self.inbox.pop(0))
            assert kind != "subscription-terminated"
            assert kind != "push-update" or self.terms.get("sync-on-start", True)

    async def wait(self, seconds):
        await self.clock.advance(seconds)
        self.read()

    async def establish(self, xpath=LISTS, **terms):
        self.filter, self.terms = xpath, {k.replace("_", "-"): v for k, v in terms.items()}
        request = {"ietf-yang-push:datastore": "ietf-datastores:running", XPATH: xpath}
        self.history.append(("establish", xpath, terms))
        self.id = await self.rpcs.establish(self.subscriber, request | {ON_CHANGE: {**self.terms}})
        self.receiver.root = self.selected(self.truth.root)
        await self.wait(0.001)

    async def modify(self, xpath=None, **terms):
        self.read()
        terms = {name.replace("_", "-"): value for name, value in terms.items()}
        self.terms |= terms
        self.history.append(("modify", xpath, terms))
        request = self.id | ({XPATH: xpath} if xpath else {}) | {ON_CHANGE: terms}
        await self.rpcs.modify(self.subscriber, request)
        if xpath and not self.terms.get("sync-on-start", True):
            self.follow_filter(xpath)
        self.filter = xpath or self.filter

    def follow_filter(self, xpath):
        """With no sync, a subscriber reads what is new to it, and forgets what is not selected."""
        before, self.filter = FILTERS[self.filter], xpath
        self.receiver.root = self.selected(self.receiver.root)
        for entry in self.selected(self.truth.root).iterfind("*/rule-list"):
            name = entry.findtext("name")
            if not before(name, "name"):
                self.receiver.apply("replace", f"{LISTS}={name}", [entry])
            elif news := [node for node in entry if not before(name, node.tag)]:
                for held in self.receiver.root.iterfind(f"*/*[{{*}}name='{name}']"):
                    held.extend(copy.deepcopy(news))
        order = [entry.findtext("name") for entry in self.truth.root.iterfind("*/rule-list")]
        if not all(before(name, "name") for name in order):
            for top in self.receiver.root:
                names = {entry: entry.findtext("{*}name") for entry in top}
                top[:] = sorted(top, key=lambda e, n=names: [*order, n[e]].index(n[e]))

    def selected(self, root):
        root, selects = copy.deepcopy(root), FILTERS[self.filter]
        for entry in root.findall("*/*"):
            name = entry.findtext("{*}name")
            entry[:] = [node for node in entry if selects(name, etree.QName(node).localname)]
            if not len(entry):
                entry.getparent().remove(entry)
        return root

    def edit(self, author, *edit):
        self.read()
        self.history.append(("own" if author is self.me else "other", *edit))
        apply(self.truth, *edit)
        values = map(as_value, self.truth.root.iterfind("*/rule-list"))
        document = {NACM: {"rule-list": list(values)}}
        self.layer.replace_tables([self.engine.schema.node(LISTS)], document, author)
        if author is self.me and self.terms.get(OWN) == "enable":
            # It knows what it has done, though perhaps not yet to what.
            self.receiver.strict = False
            apply(self.receiver, *edit)
            self.receiver.root = self.selected(self.receiver.root)

    def states(self):
        self.truth.root = self.selected(self.truth.root)
        sides = self.receiver.state(), self.truth.state()
        return [{path: v for path, v in side.items() if len(path) > 1} for side in sides]

    def random_edit(self, chance):
        name, rule, word = chance.choice("aab"), chance.choice("xyz"), chance.choice(["p", "q/,"])
        entry = self.truth.root.find(f"*/rule-list[name='{name}']")
        place, fresh = f"{LISTS}={name}", {"name": rule, "comment": word}
        if entry is None:
            return "create", place, {"name": name} | chance.choice([{}, {"rule": [fresh]}])
        group = chance.choice("gh")
        has_group = group in [each.text for each in entry.iterfind("group")]
        rules = [each.findtext("name") for each in entry.iterfind("rule")]
        points = [("after", f"{place}/rule={each}") for each in rules if each != rule]
        position = chance.choice([("first",), ("last",), *points])
        leaf = chance.choice(["comment", "module-name"])
        has_leaf = entry.find(f"rule[name='{rule}']/{leaf}") is not None
        edits = [
            ("delete", place),
            *[("delete", f"{place}/group={group}")] * 2 * has_group,
            *[("create", f"{place}/group={group}", group)] * 2 * (not has_group),
        ]
        if rule not in rules:
            return chance.choice(edits + [("insert", f"{place}/rule={rule}", fresh, *position)] * 8)
        edits += [("delete", f"{place}/rule={rule}")]
        edits += [("delete", f"{place}/rule={rule}/{leaf}")] * 2 * has_leaf
        edits += [("move", f"{place}/rule={rule}", None, *position)] * 3 * (len(rules) > 1)
        return chance.choice(edits + [("replace", f"{place}/rule={rule}/{leaf}", word)] * 4)


async def random_history(session, chance):
    """Returns the kinds of change that were excluded."""
    excluded = chance.choice([[], [], [], ["replace"], ["move"], ["delete"], ["create", "insert"]])
    session.receiver.strict = not excluded

    def modifiable():
        own = chance.choice(["enable", "disable"])
        return {"dampening_period": chance.choice([0, 50, 100, 100]), OWN: own}

    for _ in range(chance.randrange(8)):
        session.edit(session.other, *session.random_edit(chance))
    terms = modifiable() | ({"excluded_change": excluded} if excluded else {})
    await session.establish(chance.choice([*FILTERS]), sync_on_start=chance.random() < 0.4, **terms)
    for _ in range(chance.randrange(4, 25)):
        if chance.random() < 0.15:
            terms = dict(chance.sample(sorted(modifiable().items()), chance.randrange(3)))
            await session.modify(chance.choice([None, *FILTERS]), **terms)
            await session.wait(0.001)
            continue
        edit = session.random_edit(chance)
        session.edit(chance.choice([session.me, session.other]), *edit)
        await session.wait(chance.choice([0, 0.02, 0.02, 0.02, 0.3, 1.1]))
    await session.wait(1.1)
    await session.engine.stop()
    return excluded


def structure(state):
    return {path for path in state if path[-1][1] is not None}


def check(session, excluded):
    held, true = session.states()
    orders = {
        path for path in {**held, **true} if path[-1] in (("rule", None), ("rule-list", None))
    }
    if not excluded:
        assert held == true
    elif excluded == ["replace"]:
        assert held.keys() == true.keys()
    elif excluded == ["move"]:
        assert all(held.get(path, 0) == true.get(path, 0) for path in {*held, *true} - orders)
    elif excluded == ["delete"]:
        assert all(held.get(path, 0) == true[path] for path in true.keys() - orders)
    else:
        assert structure(held) <= structure(true)
    assert not {kind for *_, told in session.patches for kind, _ in told} & {*excluded}
    for (earlier, *_), (later, period, _) in itertools.pairwise(session.patches):
        assert round(later - earlier, 6) >= period


@pytest.mark.parametrize("first", range(0, 600, 100))
@in_loop
async def test_the_receiver_ends_with_the_true_state_and_gets_one_patch_a_period(first):
    for seed in range(first, first + 100):
        session = await Session().begin()
        try:
            check(session, await random_history(session, random.Random(seed)))
        except AssertionError as error:
            error.add_note("\n".join([f"seed {seed}", *map(str, session.history)]))
            raise


async def in_a_period(**terms):
    """A subscription without sync, just after a patch."""
    session = await Session().begin()
    for name in "ab":
        rules = [{"name": "x", "comment": "p"}, {"name": "y", "comment": "p"}]
        session.edit(session.other, "create", f"{LISTS}={name}", {"name": name, "rule": rules})
    await session.establish(sync_on_start=False, dampening_period=100, **terms)
    session.edit(session.other, "create", f"{LISTS}=a/group=g", "g")
    await session.wait(0.1)
    assert len(session.patches) == 1
    return session


async def next_patch(session):
    await session.wait(0.8)
    assert len(session.patches) == 1
    await session.wait(3)
    ((_, _, told),) = session.patches[1:]
    return [(kind, target.removeprefix(LISTS)) for kind, target in told]


@in_loop
async def test_a_waiting_change_outlives_a_wider_filter_and_nothing_else_is_sent():
    session = await in_a_period(xpath=f"{LISTS}[name='a']")
    session.edit(session.other, "replace", f"{LISTS}=a/rule=x/comment", "q")
    await session.modify(LISTS)
    assert await next_patch(session) == [("replace", "=a/rule=x/comment")]


@in_loop
async def test_a_narrower_filter_deletes_nothing():
    session = await in_a_period()
    for name in "ab":
        session.edit(session.other, "replace", f"{LISTS}={name}/rule=x/comment", "q")
    await session.modify(f"{LISTS}[name='a']")
    assert await next_patch(session) == [("replace", "=a/rule=x/comment")]


@in_loop
async def test_many_changes_make_one_patch_when_own_changes_are_excluded():
    session = await in_a_period(**{OWN: "enable"})
    for number in range(70):
        session.edit(session.other, "create", f"{LISTS}={number}", {"name": str(number)})
    for number in range(64, 70):
        session.edit(session.me, "delete", f"{LISTS}={number}")
    assert len(await next_patch(session)) == 64


@in_loop
async def test_each_node_that_changed_back_is_reported_beside_exclusions():
    session = await in_a_period(excluded_change=["move"])
    for rule, comment in ("xq", "xp", "yq"):
        session.edit(session.other, "replace", f"{LISTS}=a/rule={rule}/comment", comment)
    assert sorted(await next_patch(session)) == [("replace", f"=a/rule={n}/comment") for n in "xy"]


@in_loop
async def test_an_entry_that_was_deleted_and_made_again_is_reported_as_created():
    session = await in_a_period(excluded_change=["replace", "delete"])
    session.edit(session.other, "delete", f"{LISTS}=b")
    session.edit(session.other, "create", f"{LISTS}=b", {"name": "b"})
    assert await next_patch(session) == [("create", "=b")]


@in_loop
async def test_an_excluded_change_starts_no_period():
    session = await in_a_period(excluded_change=["replace"])
    await session.wait(5)
    session.edit(session.other, "replace", f"{LISTS}=a/rule=x/comment", "q")
    await session.wait(0.1)
    session.edit(session.other, "delete", f"{LISTS}=b")
    await settle()
    assert session.patches[-1][2] == [("delete", f"{LISTS}=b")]
