"""The header of UDP-notif (draft-ietf-netconf-udp-notif), for senders and receivers."""

import struct

VERSION = 1
MEDIA_TYPES = {"json": 1, "xml": 2, "cbor": 3, "cbor-sids": 3}

#: Version and media type, header length, message length, publisher id, message id.
HEADER = struct.Struct("!BBHII")
#: The same, then the segmentation option: type, length, and `number << 1 | last`.
SEGMENT_HEADER = struct.Struct("!BBHIIBBH")
SEGMENTATION_OPTION = 1
MAX_SEGMENTS = 1 << 15


def header(media_type: int, publisher: int, message_id: int, payload_bytes: int) -> bytes:
    """The header of a message that is not segmented."""
    size = HEADER.size
    return HEADER.pack(VERSION << 5 | media_type, size, size + payload_bytes, publisher, message_id)


def segment_header(
    media_type: int, publisher: int, message_id: int, payload_bytes: int, number: int, last: bool
) -> bytes:
    size = SEGMENT_HEADER.size
    return SEGMENT_HEADER.pack(
        VERSION << 5 | media_type,
        size,
        size + payload_bytes,
        publisher,
        message_id,
        SEGMENTATION_OPTION,
        size - HEADER.size,
        number << 1 | last,
    )
