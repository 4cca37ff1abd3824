"""Small documents that would take minutes to read are refused."""

import pytest

from ypbridge.model.data.xmldata import parse_xml
from ypbridge.model.errors import DataError


def declarations(count):
    return " ".join(f'xmlns:p{n}="urn:{n}"' for n in range(count))


def test_an_element_has_a_bounded_number_of_attributes():
    def document(count):
        return f"""<a><b {" ".join(f'x{n}="1"' for n in range(count))}/></a>""".encode()

    assert len(parse_xml(document(256))[0].attrib) == 256
    with pytest.raises(DataError, match="at most 256 attributes"):
        parse_xml(document(257))


def test_many_namespaces_are_refused_only_around_many_elements():
    many = declarations(5000)
    assert len(parse_xml(f"<a><b {many}/>{'<c/>' * 2000}</a>".encode())) == 2001
    with pytest.raises(DataError, match="too many namespaces"):
        parse_xml(f"<a {many}>{'<c/>' * 2000}</a>".encode())
