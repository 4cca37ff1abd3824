import pytest
from lxml import etree

from ypbridge.encode import codec_for
from ypbridge.encode.xml_prefixes import qualify
from ypbridge.model.data.xmldata import subtree_from_xml

SYS, EXTRA = "urn:example:sys?a&b", "urn:example:extra"


def element(schema, tree):
    return etree.fromstring(codec_for(schema, "xml").encode(tree))


def leaf(schema, name, value):
    (found,) = element(schema, {"sys:values": {name: value}})
    return found


def test_keys_come_first_in_the_order_of_the_key_statement(example):
    key = {"key-data": "AQ==", "index": 1, "name": "k"}
    (user,) = element(example, {"sys:system": {"user": [{"authorized-key": [key], "name": "b"}]}})
    names = [etree.QName(node).localname for node in user.iterdescendants()]
    assert names == ["name", "authorized-key", "name", "index", "key-data"]


def test_an_augmenting_node_is_in_its_own_namespace(example):
    system = element(example, {"sys:system": {"extra:notes": {"note": "n"}, "contact": "c"}})
    assert [etree.QName(node).namespace for node in system.iter()] == [SYS, EXTRA, EXTRA, SYS]


@pytest.mark.parametrize(
    ("name", "value", "text", "prefixes"),
    [
        ("kind", "sys:numbered", "sys:numbered", {"sys": SYS}),
        ("kind", "numbered", "sys:numbered", {"sys": SYS}),
        ("mixed", "sys:numbered", "sys:numbered", {"sys": SYS}),
        ("mixed", "sys:no such", "sys:no such", {}),
        ("mixed", "/sys:system/contact", "/sys:system/sys:contact", {"sys": SYS}),
        ("mixed", [None], None, {}),
        ("flag", False, "false", {}),
        (
            "target",
            "/sys:system/extra:notes/note",
            "/sys:system/extra:notes/extra:note",
            {"sys": SYS, "extra": EXTRA},
        ),
        (
            "select",
            "/sys:values[kind='extra:k' and u16<2]",
            "/sys:values[sys:kind='extra:k' and sys:u16<2]",
            {"sys": SYS, "extra": EXTRA},
        ),
    ],
)
def test_every_prefix_in_a_value_is_declared(example, name, value, text, prefixes):
    found = leaf(example, name, value)
    assert (found.text, found.nsmap) == (text, {None: SYS, **prefixes})


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("/a:x/y[k='/z[q]'][.='v']/b:z/w", "/a:x/a:y[a:k='/z[q]'][.='v']/b:z/b:w"),
        ("/a:x[b:p/q = 1 or r]/s", "/a:x[b:p/b:q = 1 or a:r]/a:s"),
        ("/a:x[and and div div 2 * mod]", "/a:x[a:and and a:div div 2 * a:mod]"),
        ("/a:x/*[not (y)]/child::z/text()", "/a:x/*[not (a:y)]/child::a:z/text()"),
        ("/a:x[../y = $USER]|/b:*/z", "/a:x[../a:y = $USER]|/b:*/b:z"),
        ("/x/y", "/x/y"),
    ],
)
def test_names_in_xpath_inherit_a_prefix_and_nothing_else_does(expression, expected):
    assert qualify(expression) == expected


def test_text_survives_parsing_or_is_replaced_where_xml_has_no_form_for_it(example):
    kept = " <a>&amp;]]>\"'\r\n\t\x7f\x85é\U0001f600 "
    assert leaf(example, "text", kept).text == kept
    assert leaf(example, "text", "a\0\x1b\udc80\ufffe\uffffb").text == "a" + "\ufffd" * 5 + "b"


def test_a_subtree_filter_is_written_without_a_schema(example):
    content = {"user": [{"name": "a<"}, {"name": "sys:numbered"}], "contact": [None], "a b": 1}
    system, other = leaf(example, "any", {"sys:system": content, "gone:x": {}})
    assert [(node.tag, node.text) for node in system.iterdescendants() if not len(node)] == [
        (f"{{{SYS}}}name", "a<"),
        (f"{{{SYS}}}name", "sys:numbered"),
        (f"{{{SYS}}}contact", None),
    ]
    assert system[1][0].nsmap["sys"] == SYS
    assert other.tag == "{urn:ypbridge:unknown-module:gone}x"


def test_a_subtree_filter_keeps_its_attributes_and_foreign_namespaces(example):
    written = (
        '<x xmlns="http://example.com/a?b&amp;c" xmlns:m="urn:m" m:id="&quot;&#10;" xml:lang="en">'
        '<y plain="1">text</y></x>'
    )
    original = etree.fromstring(written)
    (echoed,) = leaf(example, "any", subtree_from_xml(example, [original]))
    for before, after in zip(original.iter(), echoed.iter(), strict=True):
        assert (after.tag, after.text, after.items()) == (before.tag, before.text, before.items())
