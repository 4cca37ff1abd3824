"""XML that needs no schema node: text, namespaces, and members known by their JSON form alone."""

import re
from collections.abc import Mapping
from typing import Any

from ypbridge.encode.fills import Parts
from ypbridge.encode.xml_prefixes import prefixes
from ypbridge.model.counters import Slot
from ypbridge.model.data.tree import Tree, text

#: Followed by its name, the namespace of a module that the schema lacks.
UNKNOWN_MODULE = "urn:ypbridge:unknown-module:"

_XML_NAMESPACE = b"http://www.w3.org/XML/1998/namespace"
_SPECIAL = re.compile("[&<>\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
# A parser would turn a raw CR into LF. The other special characters have no form in XML 1.0.
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"}
_NAME = re.compile(r"[A-Za-z_][\w.-]*", re.ASCII)
# Before the name stands a module or, in a subtree filter, a namespace that no module has.
_MEMBER = re.compile(rf"(?:\{{(\S+)\}}|([^@\s]\S*):)?({_NAME.pattern})", re.ASCII)


def escape(value: str) -> bytes:
    """Text as the content of an element."""
    return _SPECIAL.sub(_replacement, value).encode()


def _replacement(found: re.Match[str]) -> str:
    return _ESCAPES.get(found[0], "\ufffd")


def _attribute_value(value: str) -> bytes:
    return escape(value).replace(b'"', b"&quot;").replace(b"\n", b"&#10;").replace(b"\t", b"&#9;")


class Markup:
    def __init__(self, namespaces: Mapping[str, str]) -> None:
        self._namespaces = {module: _attribute_value(uri) for module, uri in namespaces.items()}

    def default_namespace(self, module: str) -> bytes:
        return b' xmlns="%b"' % self._namespace(module)

    def declarations(self, value: str) -> bytes:
        """Binds each module name that a value uses as a prefix."""
        return b"".join(
            b' xmlns:%b="%b"' % (prefix.encode(), self._namespaces[prefix])
            for prefix in prefixes(value)
            if prefix in self._namespaces
        )

    def write_unknown(
        self, member: str, tree: Tree, out: Parts, is_filter: bool = False, is_top: bool = True
    ) -> None:
        """Writes one member of a tree. One that is no YANG name has no XML form.

        At the top of a subtree filter a bare name gets no namespace, and so means any module.
        """
        if (found := _MEMBER.fullmatch(member)) is None:
            return
        module, name, value = found[2], found[3].encode(), tree[member]
        undeclared = b' xmlns=""' if is_filter and is_top else b""
        start = b"<" + name + (self.default_namespace(module) if module else undeclared)
        beside = tree.get(f"@{member}")
        start_of_leaf = start + self._attributes(beside, is_filter)
        # In a subtree filter, an empty array selects the node.
        for content in (value or [None]) if isinstance(value, list) else (value,):
            if isinstance(content, dict):
                out.append(start + self._attributes(content.get("@") or beside, is_filter) + b">")
                for inner in content:
                    self.write_unknown(inner, content, out, is_filter, is_top=False)
            elif isinstance(content, Slot):
                out += start_of_leaf, b">", content
            else:
                scalar = "" if content is None else text(content)
                out += start_of_leaf, self.declarations(scalar), b">", escape(scalar)
            out.append(b"</%b>" % name)

    def _namespace(self, module: str) -> bytes:
        return self._namespaces.get(module) or _attribute_value(
            UNKNOWN_MODULE + module if _NAME.fullmatch(module) else module
        )

    def _attributes(self, annotations: Any, is_filter: bool) -> bytes:
        """RFC 7952 §5.1."""
        written: dict[tuple[bytes, bytes], bytes] = {}
        for key, value in annotations.items() if isinstance(annotations, dict) else ():
            if (found := _MEMBER.fullmatch(key)) is None or key == "xmlns":
                continue
            module, name = found[1] or found[2], found[3].encode()
            uri = self._namespace(module) if module else b""
            prefix = b"xml:" if uri == _XML_NAMESPACE else b""
            if uri and not prefix:
                number = len(written)
                prefix = b'xmlns:_%d="%b" _%d:' % (number, uri, number)
            written.setdefault(
                (uri, name), b' %b%b="%b"' % (prefix, name, _attribute_value(text(value)))
            )
        if is_filter and annotations and not written:
            # An attribute match selects nothing (RFC 6241 §6.2.2), so to drop it would select more.
            return b' annotation="malformed"'
        return b"".join(written.values())
