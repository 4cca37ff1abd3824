"""The gNMI targets of sonic-gnmi, and the modes in which it serves them."""

from collections.abc import Collection

from ypbridge.engine.schedule import Trigger
from ypbridge.engine.targets import Mode, Reader, Request, Target
from ypbridge.model.errors import DataError
from ypbridge_sonic.native.catalog import OTHERS, Catalog
from ypbridge_sonic.native.paths import Query, is_native, read_query, unsupported
from ypbridge_sonic.native.replies import RowsReader, ValueReader
from ypbridge_sonic.native.selection import Ports

#: The shortest sample interval. SONiC renews no counter more often by default.
SAMPLE_NS = 10**9
#: How often one row of counters is read for ON_CHANGE. Several are read each SAMPLE_NS.
ONE_ROW_NS = 200 * 10**6


class SonicTarget(Target):
    def __init__(self, listed: Catalog, ports: Ports) -> None:
        #: The switch's namespaces, once they are known.
        self.asics: Collection[str] = ()
        self._listed = listed
        self._ports = ports

    def claims(self, origin: str, target: str) -> bool:
        return is_native(origin, target)

    def reader(self, request: Request) -> Reader:
        if request.mode is Mode.SET:
            raise unsupported("Set is not served here: the databases of SONiC are read-only")
        origin, target, elements, *_ = request
        query = read_query(origin, target, elements, self._listed, self.asics)
        kind = ValueReader if query.choices else RowsReader
        return kind(query, request, _trigger(query, request), self._ports)


def _trigger(query: Query, request: Request) -> Trigger:
    if request.mode is Mode.TARGET_DEFINED:
        raise unsupported("a database has no TARGET_DEFINED: use SAMPLE or ON_CHANGE")
    if request.mode is Mode.SAMPLE:
        if 0 < request.sample_ns < SAMPLE_NS:
            raise DataError(f"sample_interval is {request.sample_ns} ns, and the shortest is 1 s")
        return Trigger(period_ns=request.sample_ns or SAMPLE_NS, sync=True)
    if request.mode is not Mode.ON_CHANGE:
        return Trigger(sync=True)
    if query.table.database == OTHERS:
        raise unsupported(f"{OTHERS} has no ON_CHANGE: use SAMPLE")
    if query.table.is_polled:
        return Trigger(period_ns=ONE_ROW_NS if query.choices else SAMPLE_NS, sync=True)
    return Trigger(on_change=True, sync=True)
