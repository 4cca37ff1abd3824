import logging
import random

import pytest
from lxml import etree

from support.shop import DATA, flat, instances, select, shop_schema
from ypbridge.model.counters import Counters, Slot
from ypbridge.model.data.tree import text
from ypbridge.model.errors import FilterError, UnknownNodeError
from ypbridge.model.filters.selection import PathSelection
from ypbridge.model.filters.xpath import XPathSelection

ITEM = "/shop:shop/item"
INTERFACE = "/ietf-interfaces:interfaces/interface"
NAMES = "shop item item clerk name price stock count tag supply cost open day page * *"
AXES = (
    "child child child descendant descendant-or-self parent ancestor ancestor-or-self self "
    "following-sibling preceding-sibling following preceding"
)


def xpath(expression, **options):
    return XPathSelection(shop_schema(), expression, **options)


def names(expression):
    return [item["name"] for item in select(xpath(expression)).get("shop:shop", {}).get("item", [])]


class Libxml:
    """The data as XML without namespaces. A wrapper stands in for the root, which has two."""

    def __init__(self):
        self.elements = {"": etree.Element("root")}
        for path, node, value in instances(DATA):
            parent = max((p for p in self.elements if path.startswith(f"{p}/")), key=len)
            if not path.startswith("/shop:safe"):
                self.elements[path] = etree.SubElement(self.elements[parent], node.name)
                self.elements[path].text = text(value) if node.type else None
        top = self.elements.pop("")[0]
        copied = etree.fromstring(etree.tostring(top))
        self.paths = dict(zip(copied.iter(), self.elements, strict=True))
        self.tree = copied.getroottree()
        self.keys = {path for path, node, _ in instances(DATA) if node.name in node.parent.keys}

    def leaves(self, expression):
        """The paths of the leaves in the result, with the keys of the entries on the way."""
        found = self.tree.xpath(f"({expression})/descendant-or-self::node()[not(*)]")
        chosen = {self.paths[e.getparent() if isinstance(e, str) else e] for e in found}
        joined = " ".join(chosen)
        return chosen | {key for key in self.keys if key.rpartition("/")[0] in joined}


def generated_path(chance, depth):
    def step():
        test = chance.choice([*NAMES.split(), "node()", "text()"])
        plain = chance.random() < 0.55
        written = test if plain else f"{chance.choice(AXES.split())}::{test}"
        if chance.random() < 0.1:
            return ".."
        return written + (f"[{predicate()}]" if depth and chance.random() < 0.5 else "")

    def predicate():
        a, b = (generated_path(chance, depth - 1) for _ in range(2))
        sign = chance.choice(["=", "!=", "<", ">="])
        value = chance.choice(["5", "'sweet'", "'apple'", "true()", b, f"count({b})"])
        return chance.choice(
            [a, f"{a} {sign} {value}", f"not({a})", "1", "2", "last()", "position() > 1"]
        )

    starts = ["//", "//", "/shop/", "/shop/item/", "//stock/", *([""] * 9 if depth < 2 else [])]
    return chance.choice(starts) + "/".join(step() for _ in range(chance.randint(1, 2)))


def test_generated_expressions_select_what_libxml2_selects():
    witness, chance = Libxml(), random.Random(1)
    document = {"shop:shop": DATA["shop:shop"]}
    seen = {"local": 0, "across": 0}
    for _ in range(800):
        first, second = generated_path(chance, 2), generated_path(chance, 2)
        expression = chance.choice([first, first, f"{first} | {second}", f"({first})[2]"])
        try:
            selection = xpath(expression, strict=False)
        except FilterError as error:
            assert "too costly" in str(error)
            continue
        expected = witness.leaves(expression)
        assert set(flat(select(selection, document))) == expected, expression
        seen["across" if selection.context else "local"] += bool(expected)
    assert min(seen.values()) > 50, seen


@pytest.mark.parametrize(
    "value",
    [
        *("1 + 2 * 3 - -4", "7 mod -3", "-7 mod 3", "1 div 0", "-1 div 0", "0 div 0", "1 mod 0"),
        *("round(2.5)", "round(-2.5)", "floor(-1.5)", "ceiling(1.2)", "1 div round(-0.2)", ".5"),
        *("number(' 12 ')", "number('x')", "number(true())", "sum(stock/count)", "count(tag)"),
        *("substring(name, 1.5, 2.6)", "substring(name, 0, 3)", "substring(name, 0 div 0, 3)"),
        *("substring(name, -42, 1 div 0)", "substring(name, 3)", "substring-before(name, 'p')"),
        *("substring-after(name, 'p')", "substring-after(name, '')", "string-length(name)"),
        *("translate(name, 'ppa', 'XY')", "normalize-space(page/title)", "concat(1, 'a', price)"),
        *("starts-with(name, 'ap')", "contains(tag, 'sw')", "local-name(*[2])", "local-name()"),
        *("string(supply)", "tag = 'sweet'", "tag != tag", "price != price", "1 < 2 < 3"),
        *("true() = 'x'", "true() > 0.5", "'2' > '10'", "see = false()", "boolean(0 div 0)"),
        *("stock/count > stock/shelf", "lang('en')", "count(id('a'))", "1 or 1 div 0", "--1"),
    ],
)
def test_values_equal_libxml2s(value):
    expected = Libxml().tree.xpath("/shop/item")[0].xpath(f"string({value})")
    assert names(f"{ITEM}[name='apple'][string({value}) = '{expected}']") == ["apple"]
    assert names(f"{ITEM}[name='apple'][string({value}) != '{expected}']") == []


@pytest.mark.parametrize("identity", ["shop:tool", "s:tool", "tool"])
def test_an_identity_may_have_its_module_its_prefix_or_neither(identity):
    assert names(f"{ITEM}[kind='{identity}']") == ["knife"]
    assert names(f"{ITEM}[derived-from-or-self(kind, '{identity}')]") == ["knife"]


def test_current_is_the_root():
    assert names(f"{ITEM}[price = current()/shop:shop/clerk/pay/rate]") == ["bread", "knife"]


@pytest.mark.parametrize("expression", [f"count({ITEM})", "'text'", f"{ITEM}/price > 1"])
def test_what_is_no_node_set_selects_nothing(expression):
    selection = xpath(expression)
    assert (selection.tables, selection.is_node_set) == ((), False)


@pytest.mark.parametrize(
    ("expression", "tables", "context"),
    [
        (f"{ITEM}[price > 3]/stock[1]", ["item"], []),
        ("//stock[count = 0]/..", ["item"], []),
        ("//*[phone]/phone", ["clerk"], []),
        (f"{ITEM}/price | //phone", ["item", "clerk"], []),
        (f"{ITEM}[1]", ["item"], ["item"]),
        (f"{ITEM}[../open = 'true']", ["item"], ["open", "item"]),
    ],
)
def test_only_the_tables_that_matter_are_read(expression, tables, context):
    selection = xpath(expression)
    assert [table.name for table in selection.tables] == tables
    assert [table.name for table in selection.context] == context


def test_a_plain_path_is_the_same_selection_as_the_ypath():
    selection = xpath("/shop:shop/shop:item[shop:name=\"apple\"]/stock[site='north'][shelf='1']")
    ypath = PathSelection(shop_schema(), f"{ITEM}[name='apple']/stock[site='north',shelf='1']")
    assert selection.identity == ypath.identity
    assert selection.target(selection.tables[0], ()) == ypath.target(ypath.tables[0], ())


def test_counters_are_compared_by_value_and_selected_as_slots(schema):
    selection = XPathSelection(schema, f"{INTERFACE}/statistics[in-errors > 5]/in-octets")
    entry = {"name": "a", "statistics": {"in-octets": Slot(0, 64), "in-errors": Slot(1, 32)}}
    results = [
        selection.project(selection.tables[0], ("a",), entry, Counters((9, n))) for n in (5, 6)
    ]
    assert results == [None, {"name": "a", "statistics": {"in-octets": Slot(0, 64)}}]
    assert selection.reads_counters
    status = XPathSelection(schema, f"{INTERFACE}[enabled='true']/oper-status")
    assert not status.reads_counters and not status.wants_counters


@pytest.mark.parametrize(
    ("expression", "hint"),
    [
        ("/shop:shop/itme", "item"),
        (f"{ITEM}[prise > 1]", "price"),
        ("/s:shop", "shop:shop"),
        ("//cuont", "count"),
        (f"{ITEM}[derived-from(kind, 'shop:fod')]", "shop:food"),
    ],
)
def test_a_misspelt_name_gets_the_nearest_or_selects_nothing(expression, hint):
    with pytest.raises(UnknownNodeError, match=f"did you mean '{hint}'"):
        xpath(expression)
    assert select(xpath(expression, strict=False)) == {}


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        ("", "character 1.*a node's name"),
        (f"{ITEM}[", "a node's name"),
        (f"{ITEM}[name='a]", "quote is not closed"),
        (f"{ITEM}[name=$x]", "no variables"),
        (f"{ITEM}[contain(name, 'a')]", "did you mean 'contains'"),
        (f"{ITEM}[count(1)]", "must be a node-set"),
        (f"{ITEM}[not()]", "cannot take 0"),
        (f"{ITEM}/chlid::name", "did you mean 'child'"),
        (f"{ITEM} | 1", "must be a node-set"),
        (f"{ITEM}[re-match(name, '(')]", "bad regular expression"),
        (f"{ITEM}[re-match(name, name)]", "string in quotes"),
        ("(" * 30 + "/" + ")" * 30, "nested at most"),
        ("/" + " " * 5000, "at most 4096"),
        (ITEM + "[..//*" * 12 + "]" * 12, "too costly"),
        (ITEM + "[following::*" * 3 + "]" * 3, "too costly"),
    ],
)
def test_bad_expressions_are_refused_with_the_cause(expression, cause):
    with pytest.raises(FilterError, match=cause):
        xpath(expression)


def test_work_that_only_large_data_causes_is_cut_short_and_logged(caplog):
    stock = [{"site": "a", "shelf": n, "count": n} for n in range(2000)]
    document = {
        "shop:shop": {"item": [{"name": "big", "stock": stock}, DATA["shop:shop"]["item"][1]]}
    }
    with caplog.at_level(logging.WARNING):
        result = select(xpath(f"{ITEM}/stock[count = ../stock/count]"), document)
    assert [item["name"] for item in result["shop:shop"]["item"]] == ["bread"]
    assert "selects nothing" in caplog.text


@pytest.mark.parametrize("join", ["name = ../item/goes-with", "deref(goes-with)/../price"])
def test_a_join_of_many_entries_fits_the_budget(join):
    items = [{"name": f"i{n}", "price": 1, "goes-with": f"i{2 * n}"} for n in range(4000)]
    result = select(xpath(f"{ITEM}[{join}]/name"), {"shop:shop": {"item": items}})
    assert len(result["shop:shop"]["item"]) == 2000
