"""Whatever happens to lists within lists, gNMI, Lite, RFC 8641 and the store tell the truth.

The truth is the test's own tree. Receivers and expectations use nothing of the agent's.
"""

import logging
import random
import time
from collections import Counter
from functools import cache

import pytest

from support import plant, receivers
from support.gnmi import TIMEOUT, on
from support.gnmi_router import Keys, Router, schema_with
from support.plant import EVERYTHING, SHAPE, SMALL, TOP
from support.receivers import EXISTS, ClassicReceiver, GnmiReceiver, LiteReceiver
from support.rehearsal import repeating
from ypbridge.encode import ENCODINGS, codec_for
from ypbridge.engine.store import OPERATIONAL, Author
from ypbridge.model.filters.selection import PathSelection
from ypbridge.push.classic import rpcs
from ypbridge.push.dynamic import LiteRpcs, Registry, Subscriber
from ypbridge.transport.link import Link, LinkState

ROUNDS, STEPS = 2, 14
MARK = (*TOP, ("mark", None))
YP = "ietf-yang-push"
NARROW_WINDOW = [("grpc.http2.bdp_probe", 0), ("grpc.http2.lookahead_bytes", 1024)]


class Moment:
    """The truth between two changes."""

    def __init__(self, tree, denials):
        self.everything = SHAPE.facts(tree)
        self.facts = plant.permitted(self.everything, denials)
        self._views = {}

    def view(self, wanted):
        if id(wanted) not in self._views:
            self._views[id(wanted)] = plant.selected(self.facts, wanted)
        return self._views[id(wanted)]

    def lacks(self, record, wanted, *, may_hide):
        facts = self.view(wanted) if wanted.tests_values else self.facts
        facts = facts if may_hide else self.everything
        name, key = record.path[-1]
        if key and name in SHAPE.leaf_lists:
            return key[0] not in facts.get((*record.path[:-1], (name, None)), ())
        return not any(map(record.covers, facts))

    def hides(self, path):
        return path in self.everything and path not in self.facts

    def is_large(self, entry, wanted):
        return nested_entries(self.view(wanted), entry) > SMALL


def nested_entries(facts, entry=()):
    return sum(p[-1][1] is not None and p[: len(entry)] == entry != p for p in facts)


def entries_above(path):
    return [path[:depth] for depth in range(1, len(path)) if path[depth - 1][1]]


class Plant:
    """The truth, and a source that tells the store of each change in one of the ways it may."""

    def __init__(self, chance, router):
        self.chance, self.router, self.layer = chance, router, router.rig.layer
        self.tree, self.denials = {"plant": {"mark": "0"}}, []
        self.moments, self.story = [Moment(self.tree, [])], []

    def change(self, how):
        self.story.append((how.__name__, how()))
        self.moments.append(Moment(self.tree, self.denials))

    def random_change(self):
        ways = [self.put, self.put_own, self.delete, self.resize] * 3
        ways += [self.reorder, self.reorder, self.children_first, self.rewrite, self.change_rules]
        self.change(self.chance.choice(ways))

    def put(self, path=None):
        path = path or self._some_entry()
        SHAPE.put(self.tree, path, content := plant.random_content(self.chance, *path[-1]))
        self.layer.put(*self._address(path), plant.as_json(content))
        return path

    def put_own(self):
        path = self._some_entry(("hall", "rack"), existing=True)
        if (entry := SHAPE.reach(self.tree, path)) is None:
            return self.put(path)
        name = self.chance.choice(sorted({*plant.CHILDREN[path[-1][0]]} - {"floor", *SHAPE.keys}))
        old, new = entry.pop(name, None), plant.random_content(self.chance, name)
        fans = old.get("fan", {}) if name == "cooling" and old else {}
        if new is not None:
            entry[name] = new | {"fan": fans} if name == "cooling" else new
        self.layer.put_own(*self._address(path), plant.as_json(entry, lists=False))
        for key in fans if new is None else ():
            self.layer.delete(*self._address((*path, ("cooling", None), ("fan", key))))
        return path, name

    def delete(self, path=None):
        path = path or self._some_entry(existing=True)
        SHAPE.put(self.tree, path, None)
        self.layer.delete(*self._address(path))
        return path

    def resize(self):
        """Brings the number of entries in a parent to just below or above the limit."""
        path = self._some_entry(("rack", "port", "port", "fan", "job", "shed"))
        if path[-1][0] == "hall":
            return self.put(path)
        parent = self.chance.choice(entries_above(path) or [path[:-1]])
        goal = self.chance.choice([3, SMALL - 1, SMALL, SMALL + 1, SMALL + 1, SMALL + 6])
        siblings = SHAPE.reach(self.tree, (*path[:-1], (path[-1][0], None)), make=True)
        for _ in range(2 * SMALL):
            excess = nested_entries(SHAPE.facts(SHAPE.reach(self.tree, parent))) - goal
            if not excess or (excess > 0 and not siblings):
                break
            name = path[-1][0]
            self.moments.append(Moment(self.tree, self.denials))
            if excess > 0:
                self.delete((*path[:-1], (name, self.chance.choice(list(siblings)))))
            elif (key := plant.random_key(self.chance, name)) not in siblings:
                self.put((*path[:-1], (name, key)))
        return path, parent, goal

    def reorder(self):
        path = self._some_entry(SHAPE.ordered)
        name, key = path[-1]
        holder = SHAPE.reach(self.tree, path[:-1])
        entries = holder.get(name, {})
        moved = entries.pop(key, None) or plant.random_content(self.chance, name, key)
        listed = list(entries.items())
        listed.insert(self.chance.randint(0, len(listed)), (key, moved))
        holder[name] = dict(listed[::-1] if self.chance.random() < 0.2 else listed)
        table, parent = self._address((*path[:-1], (name, None)))
        values = {parent + key: plant.as_json(entry) for key, entry in holder[name].items()}
        self.layer.replace(table, values, parent=parent)
        return path

    def children_first(self):
        """Ports that are written before their rack show only with it."""
        path = self._some_entry(("rack",))
        if path[-1][0] != "rack" or SHAPE.reach(self.tree, path) is not None:
            return self.delete(path)
        SHAPE.put(self.tree, path, rack := plant.random_content(self.chance, *path[-1]))
        for key, port in rack["port"].items():
            self.layer.put(*self._address((*path, ("port", key))), plant.as_json(port))
        self.layer.put_own(*self._address(path), plant.as_json(rack, lists=False))
        return path

    def rewrite(self):
        """As a datastore does: a whole document, with a new annex."""
        SHAPE.put(self.tree, (*TOP, ("annex", None)), plant.random_content(self.chance, "annex"))
        tables = self.router.engine.schema.node("/plant:plant").tables
        self.layer.replace_tables(tables, plant.as_json(self.tree))
        return self.tree["plant"].get("annex")

    def change_rules(self):
        self.denials = self.chance.sample(sorted(plant.DENIALS), self.chance.randrange(3))
        self.router.configure(plant.nacm(self.denials))
        return self.denials

    def mark(self):
        self.tree["plant"]["mark"] = mark = str(len(self.moments))
        self.layer.put(*self._address(MARK), mark)

    def _some_entry(self, lists=tuple(SHAPE.keys), *, existing=False):
        """The path of an entry whose parent exists."""
        facts = SHAPE.facts(self.tree)
        name = self.chance.choice(lists)
        found = [path for path in facts if path[-1][0] == name and path[-1][1]]
        if found and (existing or self.chance.random() < 0.4):
            return self.chance.choice(found)
        above = {"shed": "annex", "fan": "cooling", "job": "hall", "rack": "hall", "port": "rack"}
        parents = [path for path in facts if path[-1][0] == above.get(name)]
        if name in above and not parents:
            name = "step" if lists is SHAPE.ordered else "hall"
        way = (("floor", None),) if name == "rack" else ()
        parent = self.chance.choice(parents) if name in above else TOP
        return (*parent, *way, (name, plant.random_key(self.chance, name)))

    def _address(self, path):
        table = self.router.engine.schema.node("/plant:" + "/".join(name for name, _ in path))
        return table, tuple(part for _, key in path for part in key or ())


class Watcher:
    """One subscription's receiver, and the rules that all it is told must obey."""

    def __init__(self, truth, receiver, wanted, label, *, prompt):
        self.truth, self.receiver, self.wanted, self.prompt = truth, receiver, wanted, prompt
        self.label = f"{label} of {wanted.ypath or wanted.xpath or wanted.subtree}"
        #: It has had everything before this moment.
        self.since = len(truth.moments) - 1
        self.seen = Counter()
        receiver.watch = self.check

    def check(self, record):
        verb, path, content = record
        moments, wanted = self.truth.moments[self.since :], self.wanted
        self.seen[verb] += 1
        is_gnmi = isinstance(self.receiver, GnmiReceiver)
        if verb == "delete":
            is_true = any(m.lacks(record, wanted, may_hide=not is_gnmi) for m in moments)
            assert is_true, f"{self.label}: {path} is deleted, but exists"
            return
        if is_gnmi and path != MARK:
            value = EXISTS if content == {} else content
            is_true = any(moment.view(wanted).get(path) == value for moment in reversed(moments))
            assert is_true, f"{self.label}: {path} was never {value!r} for this user"
        if wanted is EVERYTHING and not isinstance(self.receiver, ClassicReceiver):
            for parent in entries_above(path if path[-1][1] else path[:-1]):
                held = SHAPE.reach(self.receiver.tree, parent) or {}
                is_own = entries_above(path)[-1] == parent and not path[-1][1]
                assert is_own or "state" in held, f"{self.label}: {path} is before its parent"
        if isinstance(self.receiver, LiteReceiver):
            self._check_size(path, content, moments)

    def _check_size(self, path, content, moments):
        parents = entries_above(path)
        if path[-1][1]:
            size = nested_entries(SHAPE.facts(content))
            assert size <= SMALL, f"{self.label}: {path} is sent whole, with {size} entries"
            self.seen["whole"] += size > 0
        elif self.wanted is not EVERYTHING:
            # The rest of a YPath follows the entry that is sent.
            parents = parents[:-1]
        for parent in parents if self.wanted.ypath in (None, EVERYTHING.ypath) else ():
            is_large = any(moment.is_large(parent, self.wanted) for moment in moments)
            assert is_large, f"{self.label}: {parent} is small, but {path} is sent alone"
            self.seen["part"] += 1

    def difference(self):
        now, held = self.truth.moments[-1], self.receiver.facts()
        expected, stale = now.view(self.wanted), set()
        if isinstance(self.receiver, GnmiReceiver):
            # gNMI has no order, and what the rules come to hide just stops there.
            expected = {p: v for p, v in expected.items() if not isinstance(v, list) and p != MARK}
            shown = plant.permitted(held, self.truth.denials)
            stale = {p[:depth] for p in held.keys() - shown.keys() for depth in range(len(p))}
            # It may know a presence container only from the leaves in it, which are then deleted.
            implied = {
                p for p in held if p[-1][0] in SHAPE.presence
            } - self.receiver.empty_containers
            stale |= {p for p in implied if any(m.hides(p) for m in self.truth.moments)}
            held = {p: v for p, v in shown.items() if not isinstance(v, list) and p != MARK}
        wrong = [p for p in {**expected, **held} if held.get(p) != expected.get(p)]
        wrong = [p for p in wrong if p in expected or not self._is_shell(p, held[p], stale)]
        return [f"{self.label}: {p} is {held.get(p)}, not {expected.get(p)}" for p in wrong[:3]]

    def _is_shell(self, path, value, stale):
        """What led to something selected may stay, until it goes itself."""
        now, wanted = self.truth.moments[-1], self.wanted
        if value != EXISTS and not SHAPE.is_key(path):
            return False
        holder = path if value == EXISTS else path[:-1]
        # What is above the end of a path is only the way to it, and no data.
        is_path = wanted.ypath and not isinstance(self.receiver, ClassicReceiver)
        if is_path and not wanted.selects(dict(holder), holder, now.facts):
            return True
        return holder in stale or (holder in now.facts and wanted.whole not in dict(holder))


class Session(Link):
    """A slow one takes small messages, and one part of a collection at each turn."""

    def __init__(self, receiver, decode, *, slow):
        super().__init__()
        self.state, self.receiver, self.decode = LinkState.ACTIVE, receiver, decode
        self.slow, self.inbox = slow, []
        self.message_bytes = 1500 if slow else self.message_bytes

    @property
    def ready(self):
        return not (self.slow and self.inbox)

    def send(self, message, *, lifecycle=False):
        self.inbox.append(message)
        return True

    async def close(self):
        pass

    def read(self, *, to_the_end):
        while self.inbox:
            self.receiver.receive(self.decode(self.inbox.pop(0)))
            if to_the_end or not self.inbox:
                self.give_turns()
            if self.slow and not to_the_end:
                return


class Trial:
    def __init__(self, seed, router, encoding, sid_folder):
        self.router, self.chance = router, random.Random(seed)
        self.truth = Plant(self.chance, router)
        self.watchers, self.sessions, self.streams = [], [], {}
        sids = receivers.sid_names(sid_folder)
        self.decode = lambda payload: receivers.decode(payload, encoding, sids)
        # Only dynamic subscriptions have a user, and NETCONF would hold them to XML.
        router.publisher.codec = lambda _: codec_for(router.engine.schema, encoding, sid_folder)
        self.registry = Registry(router.publisher, router.policy)

    def lite(self, wanted, *, slow=False, **trigger):
        kind = "ypath" if wanted.ypath else "xpath" if wanted.xpath else "subtree"
        request = {
            "name": f"s{len(self.sessions)}",
            "encoding": "ietf-yp-lite:xml",
            "target": {kind.replace("ypath", "path"): getattr(wanted, kind)},
            "update-trigger": {name.replace("_", "-"): terms for name, terms in trigger.items()},
        }
        prompt = not slow and "periodic" not in trigger
        self._establish(LiteRpcs, request, LiteReceiver(SHAPE), wanted, slow, prompt)

    def classic(self, wanted, trigger="on-change", **terms):
        kind = "xpath" if wanted.xpath else "subtree"
        request = {
            f"{YP}:datastore": "ietf-datastores:operational",
            f"{YP}:datastore-{kind}-filter": getattr(wanted, kind),
            f"{YP}:{trigger}": {name.replace("_", "-"): value for name, value in terms.items()},
        }
        self._establish(rpcs.ClassicRpcs, request, ClassicReceiver(SHAPE), wanted, False, not terms)

    def gnmi(self, wanted, mode="ON_CHANGE", *, slow=False, **terms):
        client = self.router.client("viewer", options=NARROW_WINDOW if slow else ())
        paths = [on(wanted.gnmi, mode, **terms)]
        paths += [on("/plant:plant/mark", mode, **terms)] * (wanted is not EVERYTHING)
        label, prompt = f"gNMI {mode} {slow=}", mode == "ON_CHANGE" and not slow
        watcher = Watcher(self.truth, GnmiReceiver(SHAPE), wanted, label, prompt=prompt)
        self.watchers.append(watcher)
        stream = self.streams[watcher] = client.subscribe(*paths, encoding="JSON_IETF")
        while (notification := stream.next()) is not None:
            watcher.receiver.receive(notification)

    def _establish(self, front, request, receiver, wanted, slow, prompt):
        label = f"{front.__name__} {list(request.values())[-1]} {slow=}"
        self.watchers.append(Watcher(self.truth, receiver, wanted, label, prompt=prompt))
        self.sessions.append(session := Session(receiver, self.decode, slow=slow))
        subscriber = Subscriber(label, "viewer", Author("viewer"), session, lambda _: None)
        self.router.run(front(self.registry).establish(subscriber, request))

    def step(self):
        """One change, or several close together. Then the prompt receivers must be right."""
        truth, prompt = self.truth, [each for each in self.watchers if each.prompt]
        for watcher in prompt:
            watcher.receiver.records.clear()
        count = self.chance.choice([1, 1, 1, 2, 5])
        for _ in range(count):
            self.router.call(truth.random_change)
            self._pass(self.chance.choice([0, 0, 0.004, 0.02]))
        self.agree(prompt, 0.11)
        for watcher in prompt if count == 1 and truth.story[-1][0] == "delete" else ():
            deletes = [each for each in watcher.receiver.records if each.verb == "delete"]
            assert len(deletes) <= 1 or watcher.wanted.tests_values, f"{watcher.label}: {deletes}"

    def agree(self, watchers, seconds):
        """Lets time pass until they are right. Some filters are evaluated in a thread."""
        everyone = watchers is self.watchers
        self._pass(seconds, to_the_end=everyone)
        self.router.call(self.truth.mark)
        self.truth.moments.append(Moment(self.truth.tree, self.truth.denials))
        pushed = [each for each in watchers if each not in self.streams]
        for patience in range(40):
            self._pass(seconds, to_the_end=everyone)
            if not (pushed := [each for each in pushed if each.difference()]):
                break
            time.sleep(patience / 200)
        assert not pushed, "\n".join(line for each in pushed for line in each.difference())
        for watcher in filter(self.streams.__contains__, watchers):
            if watcher.prompt:
                self._catch_up(watcher)
                continue
            with repeating(lambda _: self._pass(0.1, to_the_end=True), pause=0.1):
                self._catch_up(watcher)
        for watcher in watchers:
            # A collection that is under way may still tell of an earlier moment.
            watcher.since = len(self.truth.moments) - 1 if watcher.prompt else watcher.since

    def check_store(self):
        engine = self.router.engine
        whole = PathSelection(engine.schema, "/plant:plant")
        stored = plant.from_json(self.router.run(engine.read(OPERATIONAL, whole)))
        assert SHAPE.facts(stored) == self.truth.moments[-1].everything

    def _catch_up(self, watcher):
        receiver, mark = watcher.receiver, self.truth.tree["plant"]["mark"]
        deadline = time.monotonic() + TIMEOUT
        try:
            while SHAPE.reach(receiver.tree, MARK) != mark or watcher.difference():
                assert time.monotonic() < deadline
                receiver.receive(self.streams[watcher].next())
        except Exception as error:
            error.add_note("\n".join([watcher.label, *watcher.difference()]))
            raise

    def _pass(self, seconds, *, to_the_end=False):
        self.router.advance(seconds)
        for session in self.sessions:
            self.router.call(session.read, to_the_end=to_the_end)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    plant.write_sids(made := tmp_path_factory.mktemp("agreement"))
    return made


@cache
def keys_in(folder):
    return Keys(folder)


@pytest.mark.parametrize("seed", range(8))
def test_every_front_and_the_store_agree_with_the_truth(seed, folder, caplog, monkeypatch):
    if is_split := seed // len(ENCODINGS) % 2:
        monkeypatch.setattr(rpcs, "MAX_DYNAMIC_UPDATE_BYTES", 1500)
    with Router(keys_in(folder), schema=schema_with(module="plant")) as router:
        trial = Trial(seed, router, ENCODINGS[seed % len(ENCODINGS)], folder)
        try:
            run(trial, seed, is_split)
        except Exception as error:
            error.add_note("\n".join(map(str, trial.truth.story[-5:])))
            raise
    assert [each.getMessage() for each in caplog.records if each.levelno >= logging.WARNING] == []
    assert all(trial.watchers[0].seen[what] for what in ("whole", "part", "delete", "collect"))


def run(trial, seed, is_split):
    truth, router = trial.truth, trial.router
    router.call(router.configure, plant.nacm([]))
    for how in (truth.rewrite, *[truth.put] * 8, truth.resize, truth.resize):
        router.call(truth.change, how)
    some = [kind[seed % len(kind)] for kind in (plant.PATHS, plant.SUBTREES, plant.XPATHS)]
    for wanted in (EVERYTHING, *some):
        trial.lite(wanted, on_change={})
        trial.classic(wanted)
        if wanted.gnmi:
            trial.gnmi(wanted)
    one, other, third = trial.chance.sample([EVERYTHING, *some], 3)
    trial.lite(EVERYTHING, slow=True, on_change={})
    trial.lite(one, slow=True, on_change={}, periodic={"period": 300})
    trial.lite(other, periodic={"period": 200})
    trial.classic(EVERYTHING, dampening_period=70)
    trial.classic(third, dampening_period=40)
    if not is_split:  # RFC 8641 cannot say what a split collection lacks.
        trial.classic(one, "periodic", period=200)
    trial.gnmi(EVERYTHING, slow=True)
    sampled = trial.chance.choice([each for each in (EVERYTHING, *plant.PATHS) if each.gnmi])
    trial.gnmi(sampled, "SAMPLE", sample_interval=1, suppress_redundant=True)
    for _ in range(ROUNDS):
        for _ in range(STEPS):
            trial.step()
        trial.agree(trial.watchers, 1.1)
        trial.check_store()


@pytest.mark.parametrize("way", ["hidden", "deleted"])
def test_a_presence_container_in_a_large_entry_goes_with_its_list(way, folder):
    hall, denial = (*TOP, ("hall", ("a",))), f"{plant.HALL}/cooling"
    fans = {(f"n{number}",): {"name": f"n{number}"} for number in range(5 * SMALL)}
    only_fans = plant.Filter(
        lambda at, *_: "fan" in at, *[f"{denial}/fan"] * 2, gnmi=f"{denial}/fan"
    )
    with_jobs = plant.Filter(
        lambda at, *_: "fan" in at or "job" in at, xpath=f"{denial}/fan | {plant.HALL}/job"
    )

    def write(**more):
        SHAPE.put(truth.tree, hall, entry := {"name": "a", "state": "up"} | more)
        truth.layer.put(*truth._address(hall), plant.as_json(entry))

    def hidden():
        truth.denials = [denial]
        router.configure(plant.nacm(truth.denials))

    with Router(keys_in(folder), schema=schema_with(module="plant")) as router:
        trial = Trial(0, router, "json", folder)
        truth = trial.truth
        router.call(truth.mark)
        router.call(truth.change, lambda: write(job=fans, cooling={"fan": fans}))
        for wanted in (EVERYTHING, only_fans, with_jobs, plant.PATHS[1]):
            trial.lite(wanted, on_change={})
            trial.classic(wanted)
            if wanted.gnmi and way == "deleted":
                trial.gnmi(wanted)
        trial.agree(trial.watchers, 0.11)
        router.call(truth.change, hidden if way == "hidden" else lambda: write(job=fans))
        trial.agree(trial.watchers, 0.11)
        assert {each.label: each.seen["delete"] for each in trial.watchers} == {
            each.label: 1 for each in trial.watchers
        }
        router.call(truth.change, truth.change_rules if way == "hidden" else truth.mark)
        router.call(truth.change, lambda: truth.delete(hall))
        trial.agree(trial.watchers, 0.11)


def test_an_entry_that_loses_a_great_many_at_once_is_not_deleted_until_it_goes(folder):
    hall = (*TOP, ("hall", ("a",)))
    many = {(f"n{number}",): {"name": f"n{number}"} for number in range(5 * SMALL)}
    rack = {("x", "1"): {"row": "x", "slot": "1", "port": many}}
    wanted = plant.Filter(lambda at, *_: "port" in at, xpath="//plant:port")

    def write(**more):
        SHAPE.put(truth.tree, hall, entry := {"name": "a", "state": "up"} | more)
        truth.layer.put(*truth._address(hall), plant.as_json(entry))

    with Router(schema=schema_with(module="plant")) as router:
        trial = Trial(0, router, "json", folder)
        truth = trial.truth
        router.call(truth.change, lambda: write(floor={"rack": rack}))
        trial.lite(wanted, on_change={})
        trial.classic(wanted)
        trial.classic(wanted, dampening_period=10)
        come_and_go = (lambda: write(floor={"rack": rack}), write)
        for changes in ((), [write], come_and_go, [lambda: truth.delete(hall)]):
            for change in changes:
                router.call(truth.change, change)
            trial.agree(trial.watchers, 0.11)
        assert [each.receiver.facts() for each in trial.watchers] == [{}] * 3
