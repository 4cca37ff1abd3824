"""The network instances, and the entries in them that exist while others refer to them."""

from collections import Counter

from ypbridge.engine.store import OPERATIONAL, Rank, Store
from ypbridge.model.schema.library import full_schema
from ypbridge.model.schema.nodes import Node

INSTANCES = "/openconfig-network-instance:network-instances/network-instance"
DEFAULT = "default"


class Instances:
    """Where one source writes. The default instance is always there."""

    def __init__(self, store: Store) -> None:
        self.layer = store.layer(OPERATIONAL, Rank.KERNEL)
        self.together = store.together
        self._schema = store.schema
        self.put(DEFAULT)

    def table(self, within: str = "") -> Node:
        """The instances, or a table in them. If the router's modules lack it, no row shows."""
        path = f"{INSTANCES}/{within}".rstrip("/")
        return self._schema.all_tables.get(path) or full_schema().node(path)

    def put(self, name: str) -> None:
        kind = "DEFAULT_INSTANCE" if name == DEFAULT else "L3VRF"
        settings = {"name": name, "type": f"openconfig-network-instance-types:{kind}"}
        entry = {"name": name, "config": settings, "state": settings}
        self.layer.put_own(self.table(), (name,), entry)

    def delete(self, name: str) -> None:
        if name != DEFAULT:
            self.layer.delete(self.table(), (name,))


def count_down(users: Counter[int], used: int) -> bool:
    """Counts one user less, and returns whether it was the last."""
    users[used] -= 1
    return not users[used] and not users.pop(used)
