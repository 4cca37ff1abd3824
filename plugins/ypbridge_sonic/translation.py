"""Redis tables as OpenConfig entries, hash by hash, while somebody selects those."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ypbridge.engine.core import Engine
from ypbridge.engine.store import OPERATIONAL, Layer, Rank
from ypbridge.model.data.tree import Key, Tree
from ypbridge.model.schema.nodes import Node
from ypbridge_sonic.fields import Fields, Malformed
from ypbridge_sonic.follower import Follower, Row
from ypbridge_sonic.layout import Asic
from ypbridge_sonic.session import Pacer, Session
from ypbridge_sonic.switch import Followers, Switch


class Entry(NamedTuple):
    #: That of its YANG table.
    path: str
    key: Key
    value: Tree


@dataclass(frozen=True)
class Table:
    """One Redis table. Each has a layer, so the store merges what several say of one thing."""

    database: str
    name: bytes
    #: The entries for a hash, from the rest of its key and its content. Raises Malformed.
    translate: Callable[[bytes, Fields], Iterable[Entry]]
    #: The entries that hold those, outermost first. They are there while any hash is.
    frame: Sequence[Entry] = ()
    #: Whether it only adds to the entries of other tables.
    is_overlay: bool = False


class _Translator(Follower):
    def __init__(self, asic: Asic, engine: Engine, tables: Sequence[Table]) -> None:
        names = {t.database: [x.name for x in tables if x.database == t.database] for t in tables}
        super().__init__(asic, names, engine.clock)
        self._store = engine.store
        # Below what the daemons say themselves, for SONiC copies that only now and then.
        self.layers = [
            engine.store.layer(OPERATIONAL, Rank.KERNEL, overlay=table.is_overlay)
            for table in tables
        ]
        self._writers = {
            (table.database, table.name): _Writer(table, layer)
            for table, layer in zip(tables, self.layers, strict=True)
        }
        self._changed: dict[Row, Fields] = {}

    def take(self, row: Row, content: Fields) -> None:
        self._changed[row] = content

    async def publish(self, session: Session, sampled: set[str]) -> None:
        pacer = Pacer()
        for row in list(self._changed):
            writer, content = self._writers[row.database, row.table], self._changed.pop(row)
            try:
                entries = list(writer.table.translate(row.name, content)) if content else []
            except Malformed as error:
                key = row.separator.join(filter(None, (row.table, row.name)))
                self.complain(row, f"{row.database} {key!r} is left out: {error}")
                entries = []
            with self._store.together():
                writer.write(row.name, entries, self._store.schema.all_tables)
            await pacer.pause()


class _Writer:
    def __init__(self, table: Table, layer: Layer) -> None:
        self.table = table
        self._layer = layer
        self._written: dict[bytes, set[tuple[str, Key]]] = {}

    def write(self, name: bytes, entries: list[Entry], nodes: Mapping[str, Node]) -> None:
        """A router's own modules may lack some of the tables."""
        layer, places = self._layer, {(path, key) for path, key, _ in entries}
        gone = self._written.pop(name, set()) - places
        if entries:
            self._written[name] = places
            for path, key, value in self.table.frame:
                if path in nodes:
                    layer.put_own(nodes[path], key, value)
        elif not self._written:
            gone |= {(path, key) for path, key, _ in self.table.frame[:1]}
        for path, key, value in entries:
            if path in nodes:
                layer.put(nodes[path], key, value)
        for path, key in gone:
            if path in nodes:
                layer.delete(nodes[path], key)


def translation(
    switch: Switch, engine: Engine, paths: Sequence[str], tables: Sequence[Table]
) -> Followers[Follower]:
    """The part that reads these tables when a YANG table at one of the `paths` is selected."""
    return Followers(switch, paths, lambda asic: _Translator(asic, engine, tables))
