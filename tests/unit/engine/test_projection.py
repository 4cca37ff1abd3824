"""A filter selects the same row by row as it does of the whole document, and in linear time."""

import copy
import random

import pytest

from support import plant
from support.clock import ManualClock, settle
from support.engine import in_loop
from support.gnmi_router import schema_with
from support.plant import HALL, RACK, SHAPE
from ypbridge.engine.core import Engine
from ypbridge.engine.documents import document
from ypbridge.engine.feed import Trigger
from ypbridge.engine.slices import sliced
from ypbridge.engine.store import OPERATIONAL, Rank
from ypbridge.model.access.rights import AccessRules
from ypbridge.model.counters import NO_COUNTERS
from ypbridge.model.data.tree import assemble, rows
from ypbridge.model.filters.subtree import SubtreeSelection
from ypbridge.model.filters.xpath import XPathSelection
from ypbridge.model.filters.xpath.evaluate import Evaluation

PORT = f"{RACK}/port"
XPATHS = [
    f"{HALL}[state='up']/floor/rack[state='down']/port[state='up']/note",
    f"{HALL}[cooling]",
    f"{HALL}[not(cooling)]/floor",
    f"{HALL}[floor]/state",
    f"{HALL}[floor and cooling]/job",
    f"{HALL}[contains(cooling, 'p')]/floor",
    f"{HALL}[cooling/fan]/floor/rack/lock",
    f"{HALL}[floor/rack/port/state='up']",
    f"{HALL}[floor/rack[lock]/port]/cooling",
    f"{HALL}[.//note='p']/state",
    f"{HALL}[tag='u']/job",
    f"{HALL}[count(*) > 5]/state",
    f"{HALL}[job[1]/note='p']/floor",
    f"{HALL}/job[1]",
    f"{HALL}/job[last()]/note",
    f"{HALL}/job[note='p']/following-sibling::job",
    f"{HALL}/job[preceding-sibling::job/note='q']",
    f"{HALL}/job[name=../cooling/fan/name or note=../cooling/note]",
    f"{HALL}/*[note]",
    f"{HALL}/*/*[note='p']",
    f"{HALL}/cooling[note='p']/fan",
    f"{HALL}/cooling[fan]/note",
    f"{HALL}/floor[rack/lock]",
    f"{HALL}/state[../floor/rack]",
    f"{RACK}[lock]/port",
    f"{RACK}[not(port)]",
    f"{RACK}[slot > 12]/state",
    f"{RACK}[state=../../state]",
    f"{RACK}[count(../rack) > 1]/port",
    f"{RACK}[../../job]/port",
    f"{PORT}[state=../state]",
    f"{PORT}[../port/state='down']",
    f"{PORT}[ancestor::hall/cooling]",
    f"{PORT}[ancestor::*[state='down']]/note",
    f"{PORT}[contains(.., 'p')]",
    f"{PORT}[state='up']/..",
    f"{PORT}[note]/../../../state",
    f"{PORT}[note='p']/ancestor::hall/job",
    f"{PORT}/note[.='p']",
    f"{PORT}/note/text()",
    f"{PORT}[note=/plant:plant/annex/note]",
    f"({PORT} | {HALL}/job)[note='q']",
    f"({PORT} | {HALL}/state)[../state='up']",
    f"({RACK} | {HALL})[.//port/note='p']/state",
    f"{PORT}[state='up'] | {HALL}[state='down']/cooling | /plant:plant/annex/shed",
    "//plant:note[.='q']",
    "//plant:lock/..",
    "//plant:*[plant:state='up']/plant:note",
    "/plant:plant/step[2]",
]
SUBTREES = [
    {"state": "up", "floor": {"rack": [{"state": "down", "port": [{"note": {}}]}]}},
    {"floor": {"rack": [{"row": "x", "port": [{"state": "up"}]}, {"row": "y", "lock": {}}]}},
    {"floor": {"rack": [{"lock": {"note": "p"}, "port": {}}]}},
    {"cooling": {"note": "p"}},
    {"cooling": {"note": "p", "fan": [{"note": "q"}]}, "job": [{"name": {}}]},
    {"tag": "u", "job": {}},
    {"name": "a", "floor": {}},
]


def of_the_whole(schema, selection, whole):
    selection = copy.copy(selection)
    if selection.context:
        selection.prepare(whole)
    contents = []
    for table in selection.tables:
        values = (selection.project(table, *row, NO_COUNTERS) for row in rows(table, whole).items())
        if found := [value for value in values if value is not None]:
            contents.append((table, found if table.keys else found[0]))
    return assemble(contents)


def facts(found):
    return SHAPE.facts(plant.from_json(found))


def change(chance, tree):
    """Gives one node anywhere new content."""
    path = chance.choice([path for path in SHAPE.facts(tree) if not SHAPE.is_key(path)])
    inner = path if path[-1][1] and chance.random() < 0.6 else path[:-1]
    name = chance.choice(plant.CHILDREN[inner[-1][0]])
    if name not in SHAPE.keys:
        SHAPE.put(tree, (*inner, (name, None)), plant.random_content(chance, name))
        return
    there = list(SHAPE.reach(tree, (*inner, (name, None))) or ())
    if there and name != "hall" and chance.random() < 0.4:
        SHAPE.put(tree, (*inner, (name, chance.choice(there))), None)
        return
    for _ in range(chance.choice([1] * 12 + [150]) if name in ("port", "fan") else 1):
        key = plant.random_key(chance, name)
        key = (f"m{chance.randrange(999)}",) if name in ("port", "fan") else key
        SHAPE.put(tree, (*inner, (name, key)), plant.random_content(chance, name, key))


def plant_engine():
    engine = Engine(schema_with(module="plant"), ManualClock())
    return engine, engine.store.layer(OPERATIONAL, Rank.KERNEL)


@pytest.mark.parametrize("seed", range(3))
@in_loop
async def test_rows_make_what_the_filter_selects_of_the_whole_document(seed):
    (engine, layer), chance = plant_engine(), random.Random(seed)
    schema, tree = engine.schema, {"plant": {"mark": "0", "hall": {}}}
    for name in "abc":
        tree["plant"]["hall"][name,] = plant.random_content(chance, "hall", (name,))
    filters = {text: XPathSelection(schema, text) for text in XPATHS}
    for hall in SUBTREES:
        filters[str(hall)] = SubtreeSelection(schema, {"plant:plant": {"hall": [hall]}})
    rules = AccessRules(schema, plant.nacm(chance.sample(sorted(plant.DENIALS), seed % 3)))
    trigger = Trigger(on_change=True, sync=False)
    feeds = {
        name: engine.open(OPERATIONAL, rules.restrict(selection, "viewer"), trigger)
        for name, selection in filters.items()
    }
    for step in range(25):
        change(chance, tree)
        whole = plant.as_json(tree)
        layer.replace_tables(schema.node("/plant:plant").tables, whole)
        await settle()
        readable = rules.prune("viewer", whole)
        for name, feed in feeds.items():
            view, selection = feed.view, filters[name]
            await view.settle()
            held = await sliced(document(view.items, selection.tables, set(selection.nested)))
            assert facts(held) == facts(of_the_whole(schema, selection, readable)), (step, name)
    await engine.stop()


def write_fans(engine, layer, count):
    fans = [{"name": f"n{number}"} for number in range(count)]
    hall = {"name": "a", "state": "up", "cooling": {"fan": fans}}
    layer.put(engine.schema.node(HALL), ("a",), hall)
    return hall


@pytest.fixture
def evaluations(monkeypatch):
    """Has an item for each time that an expression is evaluated."""
    made, select = [], Evaluation.select
    monkeypatch.setattr(Evaluation, "select", lambda *given: made.append(1) or select(*given))
    return made


@in_loop
async def test_a_long_list_that_decides_is_gone_through_once_and_not_cut_short(evaluations):
    engine, layer = plant_engine()
    hall = write_fans(engine, layer, 20_000)
    selection = XPathSelection(engine.schema, f"{HALL}[cooling/fan[name='n19999' or note]]")
    assert await engine.read(OPERATIONAL, selection) == {"plant:plant": {"hall": [hall]}}
    assert len(evaluations) == 1


@in_loop
async def test_asking_for_a_presence_container_makes_no_entry_in_it_matter(evaluations):
    engine, layer = plant_engine()
    write_fans(engine, layer, 500)
    selection = XPathSelection(engine.schema, f"{HALL}[cooling and not(power)]")
    feed = engine.open(OPERATIONAL, selection, Trigger(on_change=True, sync=False))
    await feed.started()
    evaluations.clear()
    layer.put(engine.schema.node(f"{HALL}/cooling/fan"), ("a", "new"), {"name": "new"})
    assert (len(evaluations), [each.key for each in await feed.next()]) == (1, [("a", "new")])
    await engine.stop()


@pytest.mark.parametrize(
    ("expression", "goes"),
    [
        (f"{HALL}/cooling/fan[../../state='up' or name!='n0']", [("a", "n0")]),
        (f"{HALL}[state='up']", [("a",)]),
        (f"{HALL}[cooling/fan/name='n1']", [("a",)]),
    ],
)
@in_loop
async def test_of_a_large_entry_just_that_is_deleted_which_stops_matching(expression, goes):
    engine, layer = plant_engine()
    hall = write_fans(engine, layer, 500)
    selection = XPathSelection(engine.schema, expression)
    feed = engine.open(OPERATIONAL, selection, Trigger(on_change=True, sync=False))
    await feed.started()
    told = []
    feed.view.watch(lambda old, new, _: told.append(old.key) if new is None else None)
    if "n1" in expression:
        layer.delete(engine.schema.node(f"{HALL}/cooling/fan"), ("a", "n1"))
    else:
        layer.put(engine.schema.node(HALL), ("a",), hall | {"state": "down"})
    await feed.view.settle()
    assert told[:1] == goes == [each.key for each in await feed.next()]
    await engine.stop()
