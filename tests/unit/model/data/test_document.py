"""Configuration files as people save them."""

import json

import pytest

from support.paths import ROOT
from ypbridge.model.data.document import MAX_DOCUMENT_BYTES, read_document
from ypbridge.model.data.validate import validate_config
from ypbridge.model.errors import DataError
from ypbridge.model.schema.library import bundled_schema

EXAMPLES = ROOT / "examples"
TOP = "ietf-yp-lite-config:datastore-telemetry"
JSON = (EXAMPLES / "links.json").read_text()
XML = (EXAMPLES / "links.xml").read_text()
EXPECTED = json.loads(JSON)
NETCONF = 'xmlns="urn:ietf:params:xml:ns:netconf:base:1.0"'
NACM = '<nacm xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm">{}</nacm>'


def read(content):
    data = content if isinstance(content, bytes) else content.encode()
    return validate_config(bundled_schema(), read_document(bundled_schema(), data))


def refusal(content):
    with pytest.raises(DataError) as caught:
        read(content)
    return str(caught.value)


@pytest.mark.parametrize("text", [JSON, XML], ids=["json", "xml"])
@pytest.mark.parametrize("mark", ["", "\ufeff"], ids=["bare", "bom"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_every_unicode_encoding_gives_the_same(text, mark, encoding):
    assert read((mark + text.replace("\n", "\r\n")).encode(encoding)) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        f"<config>{XML}</config>",
        f"<config {NETCONF}>{XML}</config>",
        f"<data {NETCONF}>{XML}</data>",
        f'<data xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-nmda">{XML}</data>',
        f'<rpc-reply {NETCONF} message-id="1"><data>{XML}</data></rpc-reply>]]>]]>\n',
        f'\n<?xml version="1.0" encoding="UTF-16"?>\n<!-- note -->{XML}',
        XML.replace(">10003<", ">\n  10003\n<").replace(">127.0.0.1<", "> 127.0.0.1 <"),
        XML.replace(">10003<", ">100<!-- split -->03<").replace(">noc<", "><![CDATA[noc]]><"),
        XML.replace("ypl:json", "json"),
        f'{{"ietf-restconf:data": {JSON}}}',
        JSON.replace("ietf-yp-lite:json", "json"),
        JSON.replace("ietf-yp-lite:json", "ypl:json"),
        JSON.replace("10003", '"10003"').replace("1000}", "1000.0}"),
        JSON.replace('"receiver"', '"ietf-yp-lite-config:receiver"'),
        JSON.replace("ypbridge-transport:", ""),
        JSON.replace('[{"name": "noc"}]', '{"name": "noc"}'),
    ],
    ids=lambda text: str(abs(len(text))),
)
def test_other_spellings_give_the_same(text):
    assert text not in (JSON, XML)
    assert read(text) == EXPECTED


def test_xml_may_have_several_top_level_elements():
    text = XML + NACM.format("<read-default>deny</read-default>")
    assert read(text) == EXPECTED | {"ietf-netconf-acm:nacm": {"read-default": "deny"}}


def test_xml_is_read_in_the_encoding_it_declares():
    text = '<?xml version="1.0" encoding="ISO-8859-1"?>' + XML.replace(">links<", ">Zürich<")
    assert read(text.encode("latin-1"))[TOP]["subscriptions"]["subscription"][0]["name"] == "Zürich"


@pytest.mark.parametrize("text", ["", " \r\n", "\ufeff", "{}", "<config/>", "<!-- none -->"])
def test_an_empty_configuration_is_valid(text):
    assert read(text) == {}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{\n "a": 1\n "b": 2}', "line 3, column 2: bad JSON: expecting ','"),
        ('{"a": 1,\n}', "a comma must be followed by another item"),
        ("{\n // note\n}", "line 2, column 2: JSON has no comments"),
        ('{"a": {', "line 1, column 8: the JSON ends too soon"),
        ('{"a": {"b": 1,\n  "b": 2}}', "line 2, column 3: 'b' is given twice"),
        ('{"a": NaN}', "line 1, column 7: NaN is not a number"),
        ('{"a": ' + "9" * 5000 + "}", "too long"),
        ("[" * 100_000, "line 1, column 65: nested more than 64 deep"),
        ("[]", "expected an object, not an array"),
        (b'{\n"caf\xe9": 1}', "line 2, column 5: this is not UTF-8 text"),
        (b'<?xml version="1.0" encoding="klingon"?>', "'klingon' is unknown"),
        (b'<?xml version="1.0" encoding="hex"?>', "'hex' is unknown"),
        ("<config>\n  <a></b>\n</config>", "line 2, column 10: Opening and ending tag mismatch"),
        ("<config>\n", "line 1, column 9: <config> of line 1 is not closed"),
        ('<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>', "document type declaration is not allowed"),
        ("<a>" * 1000, "nested more than 64 deep"),
        (XML + "stray", "not the text 'stray'"),
        (b" " * (MAX_DOCUMENT_BYTES + 1), "at most 4 MiB"),
        (
            XML.replace(' xmlns="urn:ypbridge:yang:ypbridge-transport"', ""),
            "receiver[name='noc']: 'udp-notif-receiver' needs xmlns=\"urn:ypbridge:",
        ),
        (XML.replace("periodic>", "periodc>"), "'periodc'; did you mean 'periodic'?"),
        (XML.replace("<on-change/>", "<on-change/><on-change/>"), "'on-change' is given twice"),
        (
            XML.replace(
                "<on-change", f'<on-change {NETCONF.replace("=", ":n=")} n:operation="delete"'
            ),
            "cannot delete",
        ),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_file_is_refused_with_its_place(content, message):
    assert message in refusal(content)
