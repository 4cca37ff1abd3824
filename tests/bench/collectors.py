"""Receivers that decode one collection at a time into each interface's `out-octets`."""

import json

import cbor2
import grpc
from lxml import etree
from pygnmi.spec.v080 import gnmi_pb2, gnmi_pb2_grpc


def _from_tree(message):
    update = message["ietf-yp-notification:envelope"]["contents"].get("ietf-yp-lite:update")
    if update is None:
        return None, {}, False
    lists = (record["data"].get("ietf-interfaces:interface", ()) for record in update["updates"])
    octets = {e["name"]: int(e["statistics"]["out-octets"]) for found in lists for e in found}
    return update["id"], octets, "complete" in update


def _from_xml(payload):
    update = etree.fromstring(payload).find("{*}contents/{*}update")
    if update is None:
        return None, {}, False
    octets = {
        entry.findtext("{*}name"): int(entry.findtext("{*}statistics/{*}out-octets"))
        for entry in update.iterfind("{*}updates/{*}data/{*}interface")
    }
    return update.findtext("{*}id"), octets, update.find("{*}complete") is not None


DECODERS = {
    1: lambda payload: _from_tree(json.loads(payload)),
    2: _from_xml,
    3: lambda payload: _from_tree(cbor2.loads(payload)),
}


def lite_collections(receiver, subscriptions=1):
    """Yields once for each tick, when every subscription has completed a like collection."""
    while True:
        parts, complete = {}, []
        while len(complete) < subscriptions:
            media_type, payload = receiver.payload()
            subscription, octets, is_last = DECODERS[media_type](payload)
            parts.setdefault(subscription, {}).update(octets)
            if is_last:
                complete.append(parts.pop(subscription))
        assert all(each == complete[0] for each in complete)
        yield complete[0]


def gnmi_collections(channel, count, metadata=()):
    """SAMPLE every second, as PROTO. `count` interfaces make a collection."""
    elements = [gnmi_pb2.PathElem(name=name) for name in ("interfaces", "interface")]
    sample = gnmi_pb2.Subscription(
        path=gnmi_pb2.Path(origin="ietf-interfaces", elem=elements),
        mode=gnmi_pb2.SAMPLE,
        sample_interval=10**9,
    )
    wanted = gnmi_pb2.SubscriptionList(subscription=[sample], encoding=gnmi_pb2.PROTO)
    grpc.channel_ready_future(channel).result(30)
    requests = iter([gnmi_pb2.SubscribeRequest(subscribe=wanted)])
    octets = {}
    for response in gnmi_pb2_grpc.gNMIStub(channel).Subscribe(requests, metadata=metadata):
        for update in response.update.update:
            path = update.path.elem
            if path[-1].name == "out-octets" and path[1].key["name"].startswith("eth"):
                octets[path[1].key["name"]] = update.val.uint_val
        if len(octets) == count:
            yield octets
            octets = {}
