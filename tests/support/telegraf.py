"""How Telegraf's gnmi input relates a reply to a subscription. What it cannot relate, it drops."""

from support.gnmi import path


def _names(elements):
    return [element.name.rpartition(":")[::2] for element in elements]


def _origin(message):
    """The module of the first element outranks the origin."""
    return (message.elem and _names(message.elem)[0][0]) or message.origin


def is_named(subscribed, prefix, replied):
    """Whether an update or a delete gets the name of the subscription to this path."""
    wanted = path(subscribed)
    origins = {_origin(wanted), replied.origin or _origin(prefix)} - {""}
    steps, found = _names(wanted.elem), _names([*prefix.elem, *replied.elem])
    return (
        len(origins) < 2
        and len(steps) <= len(found)
        and all(
            name == other and len({module, its_module} - {""}) < 2
            for (module, name), (its_module, other) in zip(steps, found, strict=False)
        )
    )


def dropped(subscribed, stream):
    """The paths of the stream's updates and deletes that belong to none of these."""
    return [
        replied
        for notification in (response.update for response in stream.responses)
        for replied in (*notification.delete, *(each.path for each in notification.update))
        if not any(is_named(each, notification.prefix, replied) for each in subscribed)
    ]
