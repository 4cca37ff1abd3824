"""An edit gets the same answer whatever its author cannot see."""

import copy

import pytest

from support.shop import DATA, nacm, shop_schema
from ypbridge.model.access.rights import AccessRules
from ypbridge.model.data.apply import Edit, Insert, apply_edits
from ypbridge.model.errors import DataError
from ypbridge.model.syntax.ypath import Step, parse_ypath

ITEM = "/shop:shop/item"
APPLE, KNIFE = f"{ITEM}[name='apple']", f"{ITEM}[name='knife']"
CLERK = "/shop:shop/clerk"
OPERATIONS = ("merge", "replace", "create", "delete", "remove", "none")


def deny(path, operations="*"):
    return {"path": path, "access-operations": operations, "action": "deny"}


def edit(operation, path, value=None, insert=None):
    path, _, member = path.partition(" = ")
    *steps, last = parse_ypath(path)
    last = Step(last.name, ((".", member),)) if member else last
    return Edit(operation, (*steps, last), value, insert)


def world(*edits):
    return apply_edits(shop_schema(), copy.deepcopy(DATA), edits)


def answer(configuration, before, request):
    rules = AccessRules(shop_schema(), configuration)
    try:
        rules.check_edits("viewer", before, [request])
        rules.check_write("viewer", before, apply_edits(shop_schema(), before, [request]))
    except DataError as error:
        return error.tag, str(error)
    return "ok", ""


#: What a rule hides, a request's path and value, and an edit after which that is a wrong guess.
GUESSES = [
    (f"{ITEM}/price", f"{APPLE}/price", 3, edit("merge", f"{APPLE}/price", 4)),
    (f"{ITEM}/price", f"{APPLE}/price", 3, edit("remove", f"{APPLE}/price")),
    (KNIFE, KNIFE, {}, edit("remove", KNIFE)),
    (KNIFE, f"{KNIFE}/price", 20, edit("remove", KNIFE)),
    (KNIFE, f"{KNIFE}/supply", {}, edit("remove", KNIFE)),
    (KNIFE, f"{KNIFE}/name", "knife", edit("remove", KNIFE)),
    (f"{ITEM}/sale", f"{APPLE}/sale", {}, edit("remove", f"{APPLE}/sale")),
    (f"{ITEM}/supply", f"{APPLE}/supply", {"cost": 1}, edit("remove", f"{APPLE}/supply")),
    (f"{ITEM}/tag", f"{APPLE}/tag = red", None, edit("remove", f"{APPLE}/tag = red")),
    (f"{ITEM}/tag", f"{APPLE}/tag", ["red", "sweet"], edit("remove", f"{APPLE}/tag = red")),
    (f"{ITEM}/stock", f"{ITEM}/stock[site='south']", None, edit("remove", f"{ITEM}/stock")),
    (f"{ITEM}/price", f"{ITEM}/price", None, edit("remove", f"{ITEM}/price")),
    ("/shop:safe", "/shop:safe/code", "1234", edit("merge", "/shop:safe/code", "0")),
    ("/shop:safe", "/shop:safe", {}, edit("remove", "/shop:safe")),
]


@pytest.mark.parametrize("others", ["permit", "deny"])
@pytest.mark.parametrize(("hidden", "path", "value", "difference"), GUESSES)
def test_a_right_guess_and_a_wrong_one_get_one_answer(hidden, path, value, difference, others):
    configuration = nacm(deny(hidden), write_default=others)
    rules, other = AccessRules(shop_schema(), configuration), world(difference)
    assert other != DATA and rules.prune("viewer", other) == rules.prune("viewer", DATA)
    for operation in OPERATIONS:
        request = edit(operation, path, value)
        assert answer(configuration, DATA, request) == answer(configuration, other, request)


@pytest.mark.parametrize("operation", ["merge", "replace"])
@pytest.mark.parametrize("rights", ["", "create", "delete", "create delete"])
def test_a_guess_inside_a_readable_entry_is_refused(operation, rights):
    lacking = " ".join({"read", "create", "update", "delete"} - set(rights.split()))
    configuration = nacm(deny(f"{CLERK}/phone", lacking), write_default="permit")
    right, wrong = (
        answer(configuration, DATA, edit(operation, f"{CLERK}[name='viewer']", {"phone": guess}))
        for guess in ("200", "201")
    )
    assert right == wrong and right[0] == "access-denied"


def test_a_hidden_key_hides_its_entry_from_edits():
    configuration = nacm(deny(f"{KNIFE}/name", "read"))
    request = edit("merge", f"{KNIFE}/price", 20)
    assert answer(configuration, DATA, request) == answer(
        configuration, world(edit("remove", KNIFE)), request
    )


@pytest.mark.parametrize(
    "probe",
    [
        edit("merge", f"{CLERK}[name='new']", {}, Insert("after", (("name", "operator"),))),
        edit("merge", f"{CLERK}[name='viewer']", {}, Insert("first")),
    ],
)
def test_an_insert_does_not_find_hidden_entries(probe):
    hidden = f"{CLERK}[name='operator']"
    configuration = nacm(deny(hidden), deny(CLERK, "update"), write_default="permit")
    without = world(edit("remove", hidden))
    assert answer(configuration, DATA, probe) == answer(configuration, without, probe)


def test_a_reader_cannot_find_hidden_nodes_by_replacing_or_removing_their_parent():
    without = world(edit("remove", f"{KNIFE}/supply"))
    visible = {"kind": "shop:tool", "price": 20}
    for request in (edit("replace", KNIFE, visible), edit("remove", f"{KNIFE}/supply")):
        assert answer(nacm(), DATA, request) == answer(nacm(), without, request)


@pytest.mark.parametrize(
    "wanted",
    [
        edit("merge", f"{KNIFE}/price", 20),
        edit("merge", KNIFE, {"price": 21}),
        edit("replace", f"{KNIFE}/tag", ["sharp"]),
        edit("create", f"{ITEM}[name='milk']", {"price": 1}),
        edit("remove", f"{ITEM}/price"),
        edit("delete", KNIFE),
    ],
)
def test_who_may_write_but_not_read_still_writes(wanted):
    configuration = nacm(deny(ITEM, "read"), {"action": "permit"})
    assert answer(configuration, DATA, wanted) == ("ok", "")


def test_one_leaf_of_a_hidden_entry_can_be_left_to_a_writer():
    price = {"path": f"{KNIFE}/price", "access-operations": "update", "action": "permit"}
    configuration = nacm(price, deny(ITEM))
    assert answer(configuration, DATA, edit("merge", KNIFE, {"price": 1})) == ("ok", "")


def test_what_can_be_read_gets_the_usual_answers():
    assert answer(nacm(), DATA, edit("merge", APPLE, {"price": 3})) == ("ok", "")
    assert answer(nacm(), DATA, edit("create", APPLE, {}))[0] == "data-exists"
    assert answer(nacm(), DATA, edit("delete", f"{ITEM}[name='milk']"))[0] == "data-missing"
