"""Gives each interface the description in the file of its name, in the folder $YPBRIDGE_LABELS."""

import asyncio
import os
from pathlib import Path

from ypbridge.engine.source import Source, SourceUnavailable
from ypbridge.engine.store import OPERATIONAL, Rank
from ypbridge.model.interfaces import INTERFACE_TABLE, clean_name, clean_text


class LabelsSource(Source):
    async def start(self, engine):
        self.table = engine.schema.node(INTERFACE_TABLE)
        # An overlay adds to the interfaces that exist, and creates none.
        self.layer = engine.store.layer(OPERATIONAL, Rank.PLATFORM, overlay=True)

    def serves(self, datastore, table):
        return datastore == OPERATIONAL and table.path == INTERFACE_TABLE

    async def refresh(self, datastore, tables, counters):
        try:
            entries = await asyncio.to_thread(read_labels)
        except OSError as error:
            raise SourceUnavailable(f"cannot read the labels: {error}") from error
        self.layer.replace(self.table, entries)


def read_labels():
    entries = {}
    for file in Path(os.environ.get("YPBRIDGE_LABELS", "/etc/ypbridge/labels")).iterdir():
        name = clean_name(os.fsencode(file.name))
        entries[(name,)] = {"name": name, "description": clean_text(file.read_bytes().strip())}
    return entries
