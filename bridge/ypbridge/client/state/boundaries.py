"""Tells whether a collection was received from its first part to its last."""

from ypbridge.client.decode.envelope import Notification, members


class Boundaries:
    """Follows one subscription, which may have been running before anyone listened."""

    NOTIFICATIONS = (
        "subscription-started",
        "update",
        "update-complete",
        "push-update",
        "push-change-update",
    )

    def __init__(self) -> None:
        self.has_state = False
        self._from_first_part = False

    def follow(self, notification: Notification, *, lost: bool) -> bool:
        """Whether this message ends a whole collection. `lost`: a message before it is missing."""
        content = notification.content
        self._from_first_part &= not lost
        if notification.name == "subscription-started":
            self.has_state, self._from_first_part = False, True
        elif notification.name == "push-update":
            self.has_state = True
        elif notification.name == "update-complete" or content.get("complete", False) is not False:
            whole = self._from_first_part or _replaces_lists(content.get("updates"))
            self.has_state |= whole
            self._from_first_part = True
            return whole
        return False


def _replaces_lists(records: object) -> bool:
    """The parts of a split collection name each entry by its keys."""
    listed = records if isinstance(records, list) else []
    targets = [str(members(record).get("target-path", "")) for record in listed]
    return bool(targets) and all("='" not in target for target in targets)
