"""The kernel's links as last heard of, and their way into the store. No I/O."""

import operator
from collections import OrderedDict
from collections.abc import Iterable

from ypbridge.engine.clock import Clock, Timer
from ypbridge.engine.items import WHOLE_ENTRIES
from ypbridge.engine.slices import SLICE_SECONDS
from ypbridge.engine.store import Layer
from ypbridge.model.data.tree import format_time
from ypbridge.model.interfaces import (
    IPV4,
    IPV6,
    MIN_MTU,
    clean_name,
)
from ypbridge.model.schema.nodes import Node
from ypbridge_netlink.interface import Interface
from ypbridge_netlink.messages import ALL_LINKS, MISSED, Forwarding, Link, Row, Sample, Wire
from ypbridge_netlink.rows import IpRows


class LinkTable:
    """Changes gather until `publish`."""

    def __init__(self, layer: Layer, table: Node, clock: Clock) -> None:
        self.interfaces: dict[int, Interface] = {}
        self.rows = IpRows(table)
        #: Links to ask the kernel about, because events do not tell all.
        self.doubtful: dict[int, None] = {}
        #: Until this is cleared, links are taken to be older than the agent.
        self.starting = True
        self._forwards_ipv6 = False
        self._layer = layer
        self._table = table
        self._clock = clock
        self._start_time = self._now()
        self._by_name: dict[str, Interface] = {}
        # By a link's index, the links that name it as their master, and as their lower link.
        self._ports: dict[int, dict[int, None]] = {}
        self._uppers: dict[int, dict[int, None]] = {}
        self._changed: OrderedDict[int, None] = OrderedDict()
        # Links of which only addresses or neighbours are to be written.
        self._with_rows: OrderedDict[int, None] = OrderedDict()
        self._written: dict[str, Interface] = {}
        self._continuation: Timer | None = None
        #: Whether changes go to a subscriber as they happen.
        self.watched = False

    def link_event(self, link: Link, sample: Sample | None) -> None:
        known = self.interfaces.get(link.ifindex)
        if known is not None:
            old = known.link
            if link.mtu != old.mtu:
                link = _after_mtu_change(link)
            if link.kind != b"veth" and (link.operstate, link.up) != (old.operstate, old.up):
                self.doubtful[link.ifindex] = None  # It may have negotiated another speed.
            is_member = link.is_aggregated and link.master in self.interfaces
            if is_member and link.operstate != old.operstate:
                self.doubtful[link.master] = None  # Its speed is that of its members.
            if sample and any(map(operator.lt, sample, known.wide.sample)):
                # The event waited while a later sample was read, or the counters were reset.
                self.doubtful[link.ifindex] = sample = None
        self.set_link(link, sample)

    def set_link(self, link: Link, sample: Sample | None) -> None:
        ifindex = link.ifindex
        interface = self.interfaces.get(ifindex)
        if interface is None:
            now = None if self.starting else self._now()
            interface = self.interfaces[ifindex] = Interface(link, now or self._start_time, now)
            self.doubtful[ifindex] = None
            self._attach(interface)
        elif link != (old := interface.link) or self._by_name.get(interface.name) is not interface:
            if link.operstate != old.operstate:
                interface.last_change = self._now()
            if link.kind != old.kind:
                self.doubtful[ifindex] = None
            moved = (link.name, link.master, link.lower) != (old.name, old.master, old.lower)
            if moved or self._by_name.get(interface.name) is not interface:
                self._detach(interface, keep_name=link.name == old.name)
                interface.link, interface.name = link, clean_name(link.name)
                self._attach(interface)
            interface.link = link
            self._changed[ifindex] = None
        interface.wide.set_carrier_changes(link.carrier_changes)
        if sample is not None:
            self.set_samples((sample,))

    def remove_link(self, ifindex: int) -> None:
        self.rows.remove_link(ifindex)
        self.doubtful.pop(ifindex, None)
        if (interface := self.interfaces.pop(ifindex, None)) is not None:
            self._detach(interface, keep_name=False)
            # Those above a link that left for another namespace get no event, and the index may
            # be used again.
            for upper in self._uppers.pop(ifindex, ()):
                above = self.interfaces[upper]
                above.link = above.link._replace(lower=0)

    def set_speed(self, ifindex: int, wire: Wire | None) -> None:
        interface = self.interfaces[ifindex]
        if not interface.probed:
            self._touch_layers(interface.link)
        if not interface.probed or interface.wire != wire or interface.awaits_counters:
            interface.probed, interface.wire, interface.awaits_counters = True, wire, False
            self._changed[ifindex] = None

    def set_samples(self, samples: Iterable[Sample]) -> None:
        """Takes samples that are known to be the latest. This is the hot path."""
        find = self.interfaces.get
        for new in samples:
            interface = find(new[0])
            if interface is None or new == (wide := interface.wide).sample:
                continue
            _, rx, tx, rx_bytes, tx_bytes, rx_err, tx_err, rx_drop, tx_drop, mcast = new[:10]
            counters = interface.counters
            old = counters.values
            unicast = rx - mcast
            if rx_bytes < old[0] or tx_bytes < old[5]:
                interface.discontinuity = self._now()
                self._changed[new[0]] = None
                unicast = max(unicast, 0)
            elif unicast < old[1]:
                # Drivers do not update the two counters together.
                unicast = old[1]
            wide.sample, wide.unicast = new, unicast
            counters.values = (
                rx_bytes,
                unicast,
                mcast,
                (rx_drop + new[MISSED]) & 0xFFFFFFFF,
                rx_err & 0xFFFFFFFF,
                tx_bytes,
                tx,
                tx_drop & 0xFFFFFFFF,
                tx_err & 0xFFFFFFFF,
            )

    def set_forwarding(self, report: Forwarding) -> None:
        if report[:2] == (ALL_LINKS, IPV6) and report.forwarding != self._forwards_ipv6:
            self._forwards_ipv6 = bool(report.forwarding)
            self._changed.update(dict.fromkeys(self.interfaces))
        if (interface := self.interfaces.get(report.ifindex)) is None:
            return
        link = interface.link
        settings = link.ipv4 if report.family == IPV4 else link.ipv6
        if settings is None or report.forwarding is None:
            self.doubtful[link.ifindex] = None
        elif settings.forwarding != report.forwarding:
            settings = settings._replace(forwarding=report.forwarding)
            is_ipv4 = report.family == IPV4
            self.set_link(
                link._replace(ipv4=settings) if is_ipv4 else link._replace(ipv6=settings), None
            )

    def set_row(self, row: Row) -> None:
        ifindex = row.ifindex
        if not self.rows.set(row) or (interface := self.interfaces.get(ifindex)) is None:
            return
        if self.rows.count(ifindex) <= WHOLE_ENTRIES:
            self._publish_with_fresh_counters(ifindex)
        else:  # The row goes out by itself, with no counters.
            self._with_rows[ifindex] = None
        link = interface.link
        if (row.family, row.member) == (IPV6, "address") and link.up and link.ipv6:
            # Addresses coming or going are the only sign that disable_ipv6 was written.
            has_any = (IPV6, "address") in self.rows.lists.get(ifindex, ())
            if has_any != link.ipv6.enabled:
                self.doubtful[ifindex] = None

    def publish(self) -> bool:
        """Writes changed entries for one slice of time. False if some are left for later."""
        clock = self._clock
        pause_at = clock.monotonic() + SLICE_SECONDS
        while queue := self._changed or self._with_rows:
            ifindex, _ = queue.popitem(last=False)
            if (interface := self._shown(ifindex)) is not None:
                with self._layer.together():
                    if queue is self._changed:
                        self._write_link(interface)
                    if not self.rows.write(self._layer, ifindex, interface.name):
                        self._with_rows[ifindex] = None
            if (self._changed or self._with_rows) and clock.monotonic() > pause_at:
                if self._continuation is None:
                    self._continuation = clock.call_later(0, self._continue)
                return False
        return True

    def retry_refused(self, room: int) -> None:
        """Offers the store again what it had no room for, if it now has enough."""
        if 0 < self._layer.refused.total() <= room:
            for ifindex in self.interfaces:
                self._changed[ifindex] = None
                self.rows.write_all_again(ifindex)

    def close(self) -> None:
        if self._continuation is not None:
            self._continuation.cancel()

    def _write_link(self, interface: Interface) -> None:
        link, key = interface.link, (interface.name,)
        higher = self._names(link.master, self._uppers.get(link.ifindex))
        lower = self._names(link.lower, self._ports.get(link.ifindex))
        entry = interface.entry(higher, lower, self._forwards_ipv6)
        master = self._names(link.master, None) if link.is_aggregated else []
        interface.describe(master[0] if master else None, lower)
        self.rows.set_operational(link.ifindex, interface.is_operational)
        if self._written.get(interface.name) is interface:
            self._layer.put_own(self._table, key, entry, interface.counters)
        else:  # It is new under this name, and must not inherit another link's rows.
            self._written[interface.name] = interface
            self._layer.put(self._table, key, entry, interface.counters)
            self.rows.write_all_again(link.ifindex)
        interface.counters.announce()

    def _continue(self) -> None:
        self._continuation = None
        self.publish()

    def _now(self) -> str:
        return format_time(self._clock.wall_ns())

    def _shown(self, ifindex: int) -> Interface | None:
        interface = self.interfaces.get(ifindex)
        if interface and interface.probed and self._by_name.get(interface.name) is interface:
            return interface
        return None

    def _names(self, one: int, others: Iterable[int] | None) -> list[str]:
        if not one and not others:
            return []
        shown = map(self._shown, sorted({one, *(others or ())}))
        return [interface.name for interface in shown if interface is not None]

    def _attach(self, interface: Interface) -> None:
        link = interface.link
        # After lost events another link may seem to have the name. It hides until it is heard of.
        self._by_name[interface.name] = interface
        for related, other in ((self._ports, link.master), (self._uppers, link.lower)):
            if other:
                related.setdefault(other, {})[link.ifindex] = None
        self._touch_layers(link)

    def _detach(self, interface: Interface, *, keep_name: bool) -> None:
        link = interface.link
        if not keep_name and self._by_name.get(interface.name) is interface:
            del self._by_name[interface.name]
            self._written.pop(interface.name, None)
            self._layer.delete(self._table, (interface.name,))
        for related, other in ((self._ports, link.master), (self._uppers, link.lower)):
            if other:
                del related[other][link.ifindex]
                if not related[other]:
                    del related[other]
        self._touch_layers(link)

    def _touch_layers(self, link: Link) -> None:
        """Notes a change in every entry that names this link."""
        ports, uppers = self._ports.get(link.ifindex, ()), self._uppers.get(link.ifindex, ())
        for other in (link.master, link.lower, *ports, *uppers):
            if other in self.interfaces:
                self._publish_with_fresh_counters(other)

    def _publish_with_fresh_counters(self, ifindex: int) -> None:
        """Only a link's own events bring its counters. Other changes wait until they are read."""
        if self.watched and (interface := self.interfaces.get(ifindex)) is not None:
            interface.awaits_counters = True
            self.doubtful[ifindex] = None
        else:
            self._changed[ifindex] = None


def _after_mtu_change(link: Link) -> Link:
    """The kernel announces a new MTU before IP has adopted it, and says nothing afterwards."""
    ipv4 = link.ipv4 if link.mtu >= MIN_MTU[IPV4] else None
    ipv6 = link.ipv6 if link.mtu >= MIN_MTU[IPV6] else None
    return link._replace(ipv4=ipv4, ipv6=ipv6 and ipv6._replace(mtu=link.mtu))
