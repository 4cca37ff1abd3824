"""The links' addresses and neighbours, and which of them the store has yet to be given."""

from itertools import islice

from ypbridge.engine.store import Layer
from ypbridge.model.data.tree import Tree
from ypbridge.model.interfaces import IPV4, IPV6
from ypbridge.model.schema.library import bundled_schema
from ypbridge.model.schema.nodes import Node
from ypbridge_netlink.messages import Row

#: A family, and `address` or `neighbor`.
ListName = tuple[str, str]

#: How many rows of one link are written before the other links get a turn.
_ROWS_PER_TURN = 64
_IPV6_ADDRESSES = IPV6, "address"
_LISTS = [(family, member) for family in (IPV4, IPV6) for member in ("address", "neighbor")]


class IpRows:
    def __init__(self, interfaces: Node) -> None:
        #: By link and list, each row by the kernel's identity for it.
        self.lists: dict[int, dict[ListName, dict[bytes, Tree]]] = {}
        self.ipv6_neighbors = 0
        self._tables = {name: _table(interfaces, name) for name in _LISTS}
        # One IPv4 address can be on a link several times. The first is reported.
        self._copies: dict[tuple[int, str], dict[bytes, Tree]] = {}
        self._unwritten: dict[int, dict[tuple[ListName, str], Tree | None]] = {}
        self._inoperative = set[int]()

    def count(self, ifindex: int) -> int:
        return sum(map(len, self.lists.get(ifindex, {}).values()))

    def set(self, row: Row) -> bool:
        """Returns whether it is news."""
        ifindex, name, entry = row.ifindex, (row.family, row.member), row.entry
        rows = self.lists.get(ifindex, {}).get(name, {})
        old = rows.get(row.identity)
        if old == entry:
            return False
        if entry is not None:
            rows[row.identity] = entry
            self.lists.setdefault(ifindex, {})[name] = rows
        else:
            del rows[row.identity]
            if not rows:
                del self.lists[ifindex][name]
                if not self.lists[ifindex]:
                    del self.lists[ifindex]
        if name == (IPV6, "neighbor"):
            self.ipv6_neighbors += (entry is not None) - (old is not None)
        ip = (entry or old or {})["ip"]
        if name == (IPV4, "address"):
            entry = self._first_copy(row, ip)
        self._unwritten.setdefault(ifindex, {})[name, ip] = entry
        return True

    def remove_link(self, ifindex: int) -> None:
        lists = self.lists.pop(ifindex, {})
        self.ipv6_neighbors -= len(lists.get((IPV6, "neighbor"), ()))
        for entry in lists.get((IPV4, "address"), {}).values():
            self._copies.pop((ifindex, entry["ip"]), None)
        self._unwritten.pop(ifindex, None)
        self._inoperative.discard(ifindex)

    def set_operational(self, ifindex: int, is_operational: bool) -> None:
        """RFC 8344: the IPv6 addresses of a link that is not operational are `inaccessible`."""
        if is_operational == (ifindex in self._inoperative):
            self._inoperative ^= {ifindex}
            for entry in self.lists.get(ifindex, {}).get(_IPV6_ADDRESSES, {}).values():
                self._unwritten.setdefault(ifindex, {})[_IPV6_ADDRESSES, entry["ip"]] = entry

    def write_all_again(self, ifindex: int) -> None:
        for name, rows in self.lists.get(ifindex, {}).items():
            unwritten = self._unwritten.setdefault(ifindex, {})
            firsts = {entry["ip"]: entry for entry in reversed(rows.values())}
            unwritten.update(((name, e["ip"]), firsts[e["ip"]]) for e in rows.values())

    def write(self, layer: Layer, ifindex: int, link_name: str) -> bool:
        """Writes some of one link's changed rows. False if more are left."""
        if (unwritten := self._unwritten.get(ifindex)) is None:
            return True
        # A dict that is emptied from the front gets slow, so a long one is taken from the back.
        is_long = len(unwritten) > _ROWS_PER_TURN
        for place in list(islice(reversed(unwritten) if is_long else unwritten, _ROWS_PER_TURN)):
            table, key = self._tables[place[0]], (link_name, place[1])
            if (entry := unwritten.popitem()[1] if is_long else unwritten.pop(place)) is None:
                layer.delete(table, key)
            elif ifindex in self._inoperative and entry.get("status") not in (None, "duplicate"):
                layer.put(table, key, entry | {"status": "inaccessible"})
            else:
                layer.put(table, key, entry)
        if not unwritten:
            self._unwritten.pop(ifindex, None)
        return not unwritten

    def _first_copy(self, row: Row, ip: str) -> Tree | None:
        copies = self._copies.setdefault((row.ifindex, ip), {})
        if row.entry is not None:
            copies[row.identity] = row.entry
        elif copies.pop(row.identity) and not copies:
            del self._copies[row.ifindex, ip]
        return next(iter(copies.values()), None)


def _table(interfaces: Node, name: ListName) -> Node:
    """A router's schema may lack the list today, and have it tomorrow."""
    family = interfaces.children.get(name[0])
    table = family.children.get(name[1]) if family else None
    return table or bundled_schema().node("/".join((interfaces.path, *name)))
