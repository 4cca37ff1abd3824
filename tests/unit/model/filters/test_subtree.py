import pytest

from support.shop import DATA, flat, select, shop_schema
from ypbridge.model.counters import Counters, Slot
from ypbridge.model.data.xmldata import parse_xml, subtree_from_xml
from ypbridge.model.errors import FilterError, UnknownNodeError
from ypbridge.model.filters.subtree import MAX_FILTER_NODES, SubtreeSelection

SHOP = DATA["shop:shop"]
APPLE, BREAD, KNIFE = SHOP["item"]


def subtree(tree, **options):
    return SubtreeSelection(shop_schema(), tree, **options)


def in_shop(members, **options):
    return select(subtree({"shop:shop": members}, **options)).get("shop:shop")


def test_an_empty_filter_selects_nothing():
    assert subtree({}).tables == ()


@pytest.mark.parametrize("empty", [{}, [None], "", " \n", [{}], None])
def test_a_selection_node_selects_its_subtree(empty):
    assert in_shop(empty) == SHOP
    assert in_shop({"clerk": {"phone": empty}}) == {
        "clerk": [{"name": "operator", "phone": "100"}, {"name": "viewer", "phone": "200"}]
    }


@pytest.mark.parametrize(
    ("item", "expected"),
    [
        ({"name": "bread"}, [BREAD]),
        ({"name": " bread\n"}, [BREAD]),
        ({"price": "05"}, [BREAD]),
        ({"kind": "tool"}, [KNIFE]),
        ({"tag": "sweet", "price": 3}, [APPLE]),
        ({"tag": ["red", "sweet"]}, [APPLE]),
        ({"name": "bread", "price": 3}, None),
        ({"price": "cheap"}, None),
        ([{"name": "knife"}, {"price": 3}], [APPLE, KNIFE]),
        ({"tag": "red", "price": {}}, [{"name": "apple", "tag": ["red"], "price": 3}]),
        ({"price": 20, "sale": {}}, [{"name": "knife", "price": 20}]),
        ({"stock": {"count": 0}}, [{"name": "apple", "stock": APPLE["stock"][1:]}]),
        ({"sale": {"percent": 99}}, None),
        (
            [{"name": "apple", "price": {}}, {"name": "apple", "size": {}}],
            [{"name": "apple", "price": 3, "size": "small"}],
        ),
        ({"shop-web:page": {}}, [{"name": "apple", "shop-web:page": APPLE["shop-web:page"]}]),
        ({"@": {"colour": "red"}}, None),
        ({"price": {"@": {"currency": "x"}}}, None),
        ({"name": "apple", "@name": {"m:a": 1}}, None),
    ],
)
def test_content_matches_choose_entries_and_their_siblings_choose_parts(item, expected):
    assert in_shop({"item": item}) == (expected and {"item": expected})


def test_a_content_match_beside_a_list_decides_on_the_list():
    assert in_shop({"open": True}) == SHOP
    assert in_shop({"open": False, "item": {}}) is None
    assert in_shop({"day": "tue", "item": {"price": 20}}) == {"day": ["tue"], "item": [KNIFE]}
    assert [table.name for table in subtree({"shop:shop": {"open": True}}).context] == ["open"]


def test_a_filter_on_entries_needs_no_other_data():
    selection = subtree({"shop:shop": {"item": {"price": 3}}})
    assert ([table.name for table in selection.tables], selection.context) == (["item"], ())


def test_a_name_without_a_namespace_matches_any_module():
    assert list(flat(select(subtree({"shop": {"item": {"page": {}}}}))).values()) == [
        "apple",
        "An  apple",
    ]
    assert in_shop({"item": {"page": {}}}, strict=False) is None


def test_a_filter_in_xml_selects_the_same():
    xml = b"""<filter><shop xmlns="urn:example:shop">
      <item><kind xmlns:x="urn:example:shop">x:tool</kind></item>
      <item><name>bread</name><price/></item>
    </shop><safe xmlns="urn:example:shop"/></filter>"""
    assert select(subtree(subtree_from_xml(shop_schema(), parse_xml(xml)))) == {
        "shop:shop": {"item": [{"name": "bread", "price": 5}, KNIFE]},
        "shop:safe": DATA["shop:safe"],
    }


def test_a_misspelt_node_gets_the_nearest_name_or_selects_nothing():
    with pytest.raises(UnknownNodeError, match="under /shop:shop/item; did you mean 'price'"):
        in_shop({"item": {"prise": {}}})
    assert in_shop({"item": {"prise": 3}}, strict=False) is None
    assert in_shop({"item": {"name": "knife", "prise": {}}}, strict=False) == {
        "item": [{"name": "knife"}]
    }


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"item": "apple"}, "not a leaf"),
        ({"item": [["apple"]]}, "array directly inside"),
        ({"item": [{"name": "a"}] * MAX_FILTER_NODES}, "at most"),
    ],
)
def test_a_malformed_filter_is_refused(members, cause):
    with pytest.raises(FilterError, match=cause):
        in_shop(members)


def test_counters_are_matched_by_value_and_stay_slots(schema):
    tree = {"ietf-interfaces:interfaces": {"interface": {"statistics": {"in-errors": 7}}}}
    selection = SubtreeSelection(schema, tree)
    entry = {"name": "a", "statistics": {"in-errors": Slot(0, 32)}}
    results = [
        selection.project(selection.tables[0], ("a",), entry, Counters((n,))) for n in (6, 7)
    ]
    assert selection.reads_counters
    assert results == [None, entry]
