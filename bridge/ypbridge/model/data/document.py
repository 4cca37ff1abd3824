"""Reads a configuration as people and programs save it, in JSON, XML or YAML."""

import codecs
import json
import re
from typing import Any, Literal

from lxml import etree

from ypbridge.model.data.normalize import normalize
from ypbridge.model.data.scalars import SPACE, shown
from ypbridge.model.data.tree import Tree
from ypbridge.model.data.xmldata import (
    NETCONF_NAMESPACE,
    XmlSyntaxError,
    check_no_text,
    from_xml,
    parse_xml,
    split_tag,
)
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Schema

MAX_DOCUMENT_BYTES = 4 << 20
MAX_JSON_DEPTH = 64

Format = Literal["json", "xml", "yaml"]

# UTF-32 goes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Without a mark, the zeros round the first character, which is ASCII, tell the encoding.
_UNMARKED = (
    (re.compile(b"\0\0\0[^\0]"), "utf-32-be"),
    (re.compile(b"[^\0]\0\0\0"), "utf-32-le"),
    (re.compile(b"\0[^\0]"), "utf-16-be"),
    (re.compile(b"[^\0]\0"), "utf-16-le"),
)
_DECLARED_ENCODING = re.compile(rb"""\s*+<\?xml[^>]{0,80}?encoding\s*=\s*["']([\w.-]{1,40})["']""")
_DECLARATION = re.compile(r"\s*+<\?xml\s[^>]*+>")
_END_OF_MESSAGE = "]]>]]>"
_ROOT = "file"
_XML_EDITS = frozenset({"edit-config", "edit-data", "copy-config"})
_XML_WRAPPERS = _XML_EDITS | {"rpc", "rpc-reply", "data", "config"}
# No configuration in YAML begins with a slash, so that is JSON with a comment.
_JSON_START = re.compile(r"\s*+[{\[/]")
_JSON_WRAPPERS = frozenset({"ietf-restconf:data", "data", "config"})
_JSON_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"?|[\[\]{}]|NaN|Infinity', re.DOTALL)
_JSON_HINTS = (
    (re.compile(r"/[/*]|#"), "JSON has no comments"),
    (re.compile(r"['\u2018\u2019\u201c\u201d]"), "JSON needs plain double quotes"),
    (re.compile(r",\s*[\]}]"), "a comma must be followed by another item"),
)


def read_document(schema: Schema, data: bytes, expected: Format = "json") -> Tree:
    """The configuration in canonical form. Constraints between its nodes are not checked yet."""
    if len(data) > MAX_DOCUMENT_BYTES:
        limit = MAX_DOCUMENT_BYTES >> 20
        raise DataError(f"a configuration has at most {limit} MiB", tag="too-big")
    text = decode(data)
    if not text.strip(SPACE):
        return {}
    read = {"json": _read_json, "xml": _read_xml, "yaml": _read_yaml}[format_of(text, expected)]
    raw = read(schema, text)
    tree: Tree = normalize(schema, schema.root, raw, config_only=True, stored=True)
    return tree


def format_of(text: str, expected: Format) -> Format:
    """The content decides. What is `expected` counts for an empty text, and for YAML in braces."""
    if not text.strip(SPACE):
        return expected
    if text.lstrip(SPACE).startswith("<"):
        return "xml"
    if not _JSON_START.match(text):
        return "yaml"
    if expected == "yaml":
        try:
            parse_json(text)
        except DataError:
            return "yaml"
    return "json"


def has_comments(data: bytes, expected: Format) -> bool:
    """Raises DataError if the text is too broken to tell."""
    text = decode(data)
    if (found := format_of(text, expected)) == "yaml":
        from ypbridge.model.data import yamldata

        return yamldata.has_comments(text)
    return found == "xml" and "<!--" in text


def decode(data: bytes) -> str:
    """The text, in the encoding that the bytes mark, show or declare, or else in UTF-8."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(encoding, "replace")
        cause = f"this is not {encoding.upper()} text; save the file as UTF-8"
        raise _syntax_error(before, len(before), cause) from None
    except (LookupError, UnicodeError):
        raise DataError(f"the encoding {encoding!r} is unknown", tag="malformed-message") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def parse_json(data: bytes | str) -> Any:
    """Strict JSON, with no member given twice and a limit on depth."""
    text = data if isinstance(data, str) else decode(data)
    depth = 0
    for token in _JSON_TOKEN.finditer(text):
        if token[0] in ("NaN", "Infinity"):
            raise _syntax_error(text, token.start(), f"{token[0]} is not a number that JSON has")
        depth += (token[0] in ("[", "{")) - (token[0] in ("]", "}"))
        if depth > MAX_JSON_DEPTH:
            cause = f"nested more than {MAX_JSON_DEPTH} deep"
            raise _syntax_error(text, token.start(), cause, "too-big")
    try:
        return json.loads(text, object_pairs_hook=_unique_members)
    except _RepeatedMember:
        raise _repeated_member(text) from None
    except json.JSONDecodeError as error:
        raise _syntax_error(text, error.pos, _json_cause(text, error)) from None
    except ValueError:
        raise DataError("a number is too long", tag="malformed-message") from None


class _RepeatedMember(Exception):
    pass


def _unique_members(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        raise _RepeatedMember
    return members


def _repeated_member(text: str) -> DataError:
    """Finds the place, which the json module does not tell its hooks."""
    colon = re.compile(r"\s*:")
    open_objects: list[set[str]] = []
    for token in _JSON_TOKEN.finditer(text):
        if token[0] in ("[", "{"):
            open_objects.append(set())
        elif token[0] in ("]", "}"):
            open_objects.pop()
        elif colon.match(text, token.end()):
            name = json.loads(token[0])
            if name in open_objects[-1]:
                cause = f"{shown(name)} is given twice"
                return _syntax_error(text, token.start(), cause, "bad-element")
            open_objects[-1].add(name)
    raise AssertionError("the json module saw a repeated member")


def _json_cause(text: str, error: json.JSONDecodeError) -> str:
    # Python versions differ on whether they point at a trailing comma or past it.
    before = len(text[: error.pos].rstrip(SPACE)) - 1
    for pattern, hint in _JSON_HINTS:
        if pattern.match(text, error.pos) or (
            text[before:][:1] == "," and pattern.match(text, before)
        ):
            return hint
    if not text[error.pos :].strip(SPACE):
        return "the JSON ends too soon"
    return f"bad JSON: {error.msg[0].lower()}{error.msg[1:].removesuffix(' at')}"


def _syntax_error(text: str, offset: int, cause: str, tag: str = "malformed-message") -> DataError:
    line, column = text.count("\n", 0, offset) + 1, offset - text.rfind("\n", 0, offset)
    return DataError(f"line {line}, column {column}: {cause}", tag=tag)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    for zeros, encoding in _UNMARKED:
        if zeros.match(data):
            return encoding
    declared = _DECLARED_ENCODING.match(data)
    name = declared[1].decode().lower() if declared else "utf-8"
    # A declaration that could be read as ASCII is not in UTF-16, whatever it says.
    return "utf-8" if name.startswith("utf") else name


def _read_json(schema: Schema, text: str) -> Any:
    return _unwrapped(schema, parse_json(text))


def _read_yaml(schema: Schema, text: str) -> Any:
    # An agent whose file is not YAML does not carry the library.
    from ypbridge.model.data.yamldata import from_yaml, parse_yaml

    if not isinstance(document := parse_yaml(text), dict):
        reason = f"expected a configuration in JSON, XML or YAML, not {shown(document)}"
        raise DataError(reason, tag="malformed-message")
    return from_yaml(schema, schema.root, _unwrapped(schema, document))


def _unwrapped(schema: Schema, document: Any) -> Any:
    if isinstance(document, dict) and len(document) == 1:
        [(name, content)] = document.items()
        if name in _JSON_WRAPPERS and all(n.name != name for n in schema.root.children.values()):
            return content
    return document


def _read_xml(schema: Schema, text: str) -> Tree:
    parent = _parse_fragments(text)
    while len(parent) == 1 and _is_wrapper(schema, parent[0]):
        check_no_text(parent, "")
        parent = parent[0]
        if split_tag(parent)[1] in _XML_EDITS:
            parent = _content_of_edit(parent)
    check_no_text(parent, "")
    for element in parent.iter():
        if element.get(f"{{{NETCONF_NAMESPACE}}}operation") in ("delete", "remove"):
            reason = f"line {element.sourceline}: a configuration file cannot delete anything"
            raise DataError(reason, tag="bad-attribute")
    return from_xml(schema, schema.root, parent)


def _content_of_edit(edit: etree._Element) -> etree._Element:
    place = f"line {edit.sourceline}: <{split_tag(edit)[1]}>"
    contents = [*edit.findall("{*}config"), *edit.findall("{*}source/{*}config")]
    if len(contents) != 1:
        raise DataError(f"{place} must hold one <config>", tag="missing-element")
    if (edit.findtext("{*}default-operation") or "").strip(SPACE) == "none":
        reason = f"{place} has the default-operation none, so it is not a whole configuration"
        raise DataError(reason, tag="bad-element")
    return contents[0]


def _parse_fragments(text: str) -> etree._Element:
    """Parses any number of top-level elements, as the children of a made-up root."""
    if declaration := _DECLARATION.match(text):
        # Blanked out, so that lines and columns stay true.
        text = re.sub(r"\S", " ", declaration[0]) + text[declaration.end() :]
    text = text.rstrip(SPACE).removesuffix(_END_OF_MESSAGE)
    try:
        return parse_xml(f"<{_ROOT}>{text}</{_ROOT}>".encode(errors="replace"))
    except XmlSyntaxError as error:
        if (doctype := text.find("<!DOCTYPE")) >= 0:
            raise _syntax_error(
                text, doctype, "a document type declaration is not allowed"
            ) from None
        cause = error.cause
        if cause.endswith(f" and {_ROOT}"):
            cause = re.sub(
                r".*mismatch: (\S+) line (\d+).*", r"<\1> of line \2 is not closed", cause
            )
        column = error.column - (len(_ROOT) + 2 if error.line == 1 else 0)
        # An error in the made-up end tag is at the end of the text.
        width = len(text.split("\n")[min(error.line - 1, text.count("\n"))])
        raise XmlSyntaxError(cause, error.line, min(max(column, 1), width + 1)) from None


def _is_wrapper(schema: Schema, element: etree._Element) -> bool:
    namespace, name = split_tag(element)
    module = schema.by_namespace.get(namespace)
    return name in _XML_WRAPPERS and not (module and schema.root.find(f"{module.name}:{name}"))
