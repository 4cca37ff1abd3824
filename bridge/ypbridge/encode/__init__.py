"""Instance data as JSON, XML and CBOR."""

from pathlib import Path
from weakref import WeakKeyDictionary

from ypbridge.encode.codec import Codec
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Schema

ENCODINGS = ("json", "xml", "cbor", "cbor-sids")

_codecs: WeakKeyDictionary[Schema, dict[tuple[str, Path | None], Codec]] = WeakKeyDictionary()


def codec_for(schema: Schema, encoding: str, sid_folder: Path | None = None) -> Codec:
    """The one codec for this schema and encoding. `sid_folder` holds users' `.sid` files."""
    known = _codecs.setdefault(schema, {})
    key = encoding, sid_folder if encoding == "cbor-sids" else None
    if key not in known:
        known[key] = _create(schema, *key)
    return known[key]


def _create(schema: Schema, encoding: str, sid_folder: Path | None) -> Codec:
    if encoding == "json":
        from ypbridge.encode.json_codec import JsonCodec

        return JsonCodec(schema)
    if encoding == "xml":
        from ypbridge.encode.xml_codec import XmlCodec

        return XmlCodec(schema)
    if encoding in ENCODINGS:
        from ypbridge.encode.cbor_codec import CborCodec
        from ypbridge.encode.sids import load_sids

        return CborCodec(schema, load_sids(sid_folder) if encoding == "cbor-sids" else None)
    raise DataError(f"no encoding {encoding!r}: there are {', '.join(ENCODINGS)}")
