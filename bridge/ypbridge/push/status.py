"""A subscription's entry in the operational datastore (Lite §10.2)."""

from ypbridge.model.data.tree import Tree, format_time
from ypbridge.push.subscription import Member, Subscription


def summary(subscription: Subscription) -> object:
    """What differs whenever something in the status does that is not a counter."""
    members = subscription.members.values()
    return (
        subscription.id,
        subscription.error,
        subscription.statistics and subscription.statistics.failure,
        [(subscription.joined(m), m.link.error, m.barred_until is None) for m in members],
    )


def status_entry(parameters: Tree, subscription: Subscription, *, configured: bool) -> Tree:
    """The list entry for a subscription with these configured or requested `parameters`."""
    names = [each["name"] for each in parameters.get("receivers", ())]
    receivers = [_receiver(name, subscription.members.get(name), subscription) for name in names]
    entry = {**parameters, "id": subscription.id}
    if receivers:
        entry["receivers"] = receivers
    if configured:  # §13.2: this leaf's presence is what marks a configured subscription.
        active = subscription.stream is not None and bool(subscription.stream.links)
        entry["status"] = "invalid" if subscription.error else "active" if active else "inactive"
    life = subscription.statistics
    if life is not None:
        entry["last-sequence-number"] = str(life.last_sequence)
        entry["last-notification-time"] = format_time(life.last_notification_ns)
        entry["last-periodic-collection-time"] = format_time(life.last_collection_ns)
        entry["last-on-change-notification-time"] = format_time(life.last_change_ns)
    entry["statistics"] = {
        "started-notification-count": str(subscription.started_count),
        "terminated-notification-count": str(subscription.terminated_count),
        "update-notification-count": str(life.updates if life else 0),
        "periodic-collection-count": str(life.collections if life else 0),
        # Filters and access rules apply before a record is made, so none is ever removed.
        "excluded-event-records": "0",
        "ypbridge-lite:skipped-collection-count": str(life.skipped_collections if life else 0),
    }
    if error := subscription.error or (life and life.failure):
        entry["ypbridge-lite:error"] = error
    return entry


def session_entry(name: str) -> Tree:
    """A NETCONF session in the list of receivers."""
    transport = {"ypbridge-transport:netconf-session": [None]}
    return {"name": name, "encoding": "ietf-yp-lite:xml", **transport}


def _receiver(name: str, member: Member | None, subscription: Subscription) -> Tree:
    entry: Tree = {"name": name, "status": "disconnected"}
    if member is not None and subscription.error is None:
        entry["status"] = "active" if subscription.joined(member) else "connecting"
        if member.barred_until is not None:
            entry["ypbridge-lite:error"] = "it could not keep up, and will be tried again"
        if member.link.error:
            entry["ypbridge-lite:error"] = member.link.error
    count = member.disconnections if member else 0
    return entry | {"statistics": {"receiver-disconnected-count": str(count)}}
