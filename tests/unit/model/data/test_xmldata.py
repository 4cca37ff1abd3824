"""The XML parser's guards, prefixes in paths, and subtree filters."""

import pytest

from ypbridge.model.data.validate import normalize
from ypbridge.model.data.xmldata import MAX_XML_ELEMENTS, from_xml, parse_xml
from ypbridge.model.errors import DataError
from ypbridge.model.schema.library import bundled_schema

IETF = "urn:ietf:params:xml:ns:yang:ietf-"
TARGET = "ietf-yp-lite-config:datastore-telemetry/subscriptions/subscription/target"


def target(content):
    declarations = f'xmlns="{IETF}yp-lite-config" xmlns:i="{IETF}interfaces" xmlns:p="{IETF}ip"'
    element = parse_xml(f"<target {declarations}>{content}</target>".encode())
    return from_xml(bundled_schema(), bundled_schema().node(TARGET), element)


@pytest.mark.parametrize(
    ("data", "tag"),
    [
        (b"", "malformed-message"),
        (b"<a>", "malformed-message"),
        (b"<a/><b/>", "malformed-message"),
        (b"<p:a/>", "malformed-message"),
        (b"<a>&e;</a>", "malformed-message"),
        (b"<!DOCTYPE a><a/>", "malformed-message"),
        (b'<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>', "malformed-message"),
        ("<!DOCTYPE a><a/>".encode("utf-16"), "malformed-message"),
        (b"<a>" * 65 + b"</a>" * 65, "too-big"),
        (b"<a>" * 100_000, "too-big"),
        (b"<a>" + b"<b/>" * MAX_XML_ELEMENTS + b"</a>", "too-big"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_the_parser_refuses(data, tag):
    with pytest.raises(DataError) as caught:
        parse_xml(data)
    assert caught.value.tag == tag


def test_an_external_entity_is_not_read(tmp_path):
    (tmp_path / "private").write_text("contents")
    document = f'<!DOCTYPE a [<!ENTITY e SYSTEM "{tmp_path}/private">]><a>&e;</a>'
    with pytest.raises(DataError, match=r"^a document type declaration is not allowed$"):
        parse_xml(document.encode())


def test_xpath_gets_module_names_outside_its_literals():
    written = """ /i:interfaces/child::i:interface[i:name='i:x' or .="p:y"]/p:* """
    assert target(f"<xpath>{written}</xpath>") == {
        "xpath": "/ietf-interfaces:interfaces/child::ietf-interfaces:interface"
        """[ietf-interfaces:name='i:x' or .="p:y"]/ietf-ip:*"""
    }


def test_a_ypath_names_a_module_only_where_it_changes():
    written = r"/i:interfaces/i:interface[i:name=r'a\'/i:b']/p:ipv4/p:mtu"
    assert target(f"<path>{written}</path>") == {
        "path": r"/ietf-interfaces:interfaces/interface[name=r'a\'/i:b']/ietf-ip:ipv4/mtu"
    }


def test_a_declared_prefix_outranks_a_modules_own():
    tree = target(f'<datastore xmlns:ds="{IETF}ip">ds:running</datastore>')
    with pytest.raises(DataError, match="'ietf-ip:running' is not allowed"):
        normalize(bundled_schema(), bundled_schema().node(TARGET), tree)


def test_a_subtree_filter_takes_its_json_form():
    written = """<subtree><i:interfaces>
      <i:interface><i:name> eth0 </i:name><i:enabled>true</i:enabled><p:ipv4/></i:interface>
      <i:interface><i:type xmlns:t="urn:ietf:params:xml:ns:yang:iana-if-type">t:other</i:type>
      </i:interface></i:interfaces><top xmlns="urn:unknown"/></subtree>"""
    assert target(written)["subtree"] == {
        "ietf-interfaces:interfaces": {
            "interface": [
                {"name": "eth0", "enabled": True, "ietf-ip:ipv4": {}},
                {"type": "iana-if-type:other"},
            ]
        },
        "urn:unknown:top": {},
    }


def test_anydata_can_be_read_as_datastore_content():
    schema = bundled_schema()
    element = parse_xml(
        f"""<update xmlns="{IETF}yp-lite"><updates><target-path>interface</target-path><data>
        <interface xmlns="{IETF}interfaces"><name>7</name><if-index>7</if-index></interface>
        </data></updates></update>""".encode()
    )

    def interfaces(node, data):
        return from_xml(schema, schema.node("ietf-interfaces:interfaces"), data)

    [record] = from_xml(schema, schema.node("ietf-yp-lite:update"), element, interfaces)["updates"]
    assert record["data"] == {"interface": [{"name": "7", "if-index": 7}]}
