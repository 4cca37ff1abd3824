"""Turns the targets of a collector's file into routers to compare."""

from dataclasses import replace

from ypbridge.client.compare.settings import Asked, Router
from ypbridge.client.decode.sonic import SONIC_PERIOD, sonic_path
from ypbridge.client.plan.targets import Target
from ypbridge.client.plan.wanted import globs_as_regexes
from ypbridge.client.wording import printable
from ypbridge.model.errors import FilterError

#: For a sampled path whose file gives no interval. `convert` gives Lite the same.
DEFAULT_PERIOD = 10.0


def router_of(target: Target) -> Router:
    asked: dict[str, Asked] = {}
    unreadable = {}
    for wanted in target.wanted:
        try:
            if wanted.mode in ("once", "poll"):
                raise FilterError(f"Lite has no {wanted.mode.upper()} mode")
            path = globs_as_regexes(wanted.written)
            usual = SONIC_PERIOD if sonic_path(path) else DEFAULT_PERIOD
        except FilterError as error:
            unreadable[printable(wanted.path)] = str(error)
            continue
        sample = wanted.sample or usual
        new = Asked(path, wanted.mode, wanted.heartbeat if wanted.mode == "on-change" else sample)
        # A path in several subscriptions must give what the most demanding of them gets.
        old = asked.setdefault(str(path), new)
        period = min(filter(None, (old.period, new.period)), default=None)
        mode = "on-change" if "on-change" in (old.mode, new.mode) else old.mode
        asked[str(path)] = replace(old, mode=mode, period=period)
    return Router(
        target.name,
        target.address,
        tuple(asked.values()),
        target.security,
        target.encoding,
        unreadable=tuple(unreadable.items()),
    )
