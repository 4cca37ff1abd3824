"""A comparison from start to end."""

import asyncio
from collections import Counter
from math import inf

from ypbridge.client.compare.findings import Comparison, iso_time
from ypbridge.client.compare.historian import Historian
from ypbridge.client.compare.history import GNMI, LITE, RFC8641, Stream
from ypbridge.client.compare.listen import Progress, Recording, Settings, listen
from ypbridge.client.compare.report import BYTES_NOTE, LATENCY_NOTE, MAX_FINDINGS, Finding, Report
from ypbridge.client.state.scope import Scope
from ypbridge.model.errors import YpbridgeError

MAX_SENDERS_NAMED = 5
#: Seconds before listening stopped in which a late message means that others may be missing.
_RECENT_SECONDS = 1.0


def compare(settings: Settings, progress: Progress = lambda *_: None) -> Report:
    """Blocks for the duration and a little more. Raises YpbridgeError if it cannot tell."""
    # The schema is loaded first, so that loading it delays no message.
    scope = Scope(settings.paths)
    recording = asyncio.run(listen(settings, progress))
    return analyse(settings, scope, recording, progress)


def analyse(settings: Settings, scope: Scope, recording: Recording, progress: Progress) -> Report:
    notes = _drop_other_routers(recording, settings.gnmi.host)
    historian = Historian(recording, scope)
    for share in historian.run():
        progress("Analysing", share, {})
    findings = [Finding("loss", protocol, cause) for protocol, cause in historian.losses]
    streams = [stream for stream in historian.streams if stream.start is not None]
    pushed = {place for stream in streams if stream.protocol != GNMI for place in stream.tracks}
    incomparable = scope.incomparable(pushed)
    for stream in streams:
        for place in incomparable & stream.tracks.keys():
            del stream.tracks[place]
        for times in stream.change_times.values():
            times.sort()
    end = _end(settings, recording, historian)
    comparison = Comparison(historian.counters, end, settings.tolerance)
    gnmi = _side(GNMI, settings, historian)
    heard = {stream.protocol for stream in historian.streams}
    wanted = (heard - {GNMI}) | ({LITE, RFC8641} if settings.rfc8641 else set()) or {LITE}
    for protocol in sorted(wanted):
        lost = any(finding.protocol == protocol for finding in findings)
        if lost and not any(stream.protocol == protocol and stream.tracks for stream in streams):
            continue
        findings += comparison.findings(gnmi, _side(protocol, settings, historian))
    starts = (
        min(s.start or 0 for s in streams if s.protocol == p) for p in {s.protocol for s in streams}
    )
    compared = min(end - max(starts), settings.duration)
    if compared <= 0 and not findings:
        raise YpbridgeError("the streams lagged too far behind to compare: raise --duration")
    if folded := comparison.states.coalesced:
        notes.append(
            f"Values that only one side had, too briefly to check: {folded:,}. "
            "A router folds quick changes together, so these are not differences."
        )
    lone = {"OpenConfig": sorted(scope.only_openconfig), "IETF": sorted(scope.only_ietf)}
    return Report(
        agree=not findings,
        router=str(settings.gnmi),
        paths=[str(path) for path in settings.paths],
        started=iso_time(recording.began) or "",
        elapsed=round(recording.window_end - recording.began, 3),
        duration=round(max(compared, 0), 3),
        tolerance=settings.tolerance,
        leaves_compared=len(comparison.places),
        changes_matched=comparison.states.matched,
        changes_coalesced=comparison.states.coalesced,
        finding_counts=dict(Counter(finding.kind for finding in findings)),
        findings=findings[:MAX_FINDINGS],
        traffic=historian.meter.rows(),
        no_equivalent={model: names for model, names in lone.items() if names},
        notes=[*notes, *historian.notes, BYTES_NOTE, LATENCY_NOTE],
    )


def _drop_other_routers(recording: Recording, router: str) -> list[str]:
    """A lone sender may be the router under another address, or a relay. Among several, not."""
    senders = {m.source.host for m in recording.pushed if m.transport != "netconf"}
    if len(senders) <= 1:
        return []
    others = ", ".join(sorted(senders - {router})[:MAX_SENDERS_NAMED])
    if router not in senders:
        raise YpbridgeError(f"several routers send to the UDP port ({others}), but not {router}")
    recording.pushed = [
        m for m in recording.pushed if m.transport == "netconf" or m.source.host == router
    ]
    return [f"Messages from other routers are left out: {others}."]


def _side(protocol: str, settings: Settings, historian: Historian) -> list[Stream]:
    """Its streams that had the whole state. Having none, or no data, is never agreement."""
    streams = [stream for stream in historian.streams if stream.protocol == protocol]
    whole = [stream for stream in streams if stream.start is not None]
    if streams and not whole:
        cure = "it sent no sync_response"
        if protocol != GNMI:
            cure = "reset the subscription while this runs, or give it a shorter period"
        raise YpbridgeError(f"{protocol} never sent the whole state: {cure}")
    if not any(stream.tracks for stream in whole):
        paths = ", ".join(repr(str(path)) for path in settings.paths)
        raise YpbridgeError(f"nothing received from {protocol} at {paths}")
    if any(stream.start is None and stream.tracks and stream.end == inf for stream in streams):
        historian.notes.append(f"A {protocol} subscription never sent its whole state: left out.")
    return whole


def _end(settings: Settings, recording: Recording, historian: Historian) -> float:
    """The window's end by the router's clock: earlier, if a stream was still behind by then."""
    stopped = recording.stopped - historian.clock_offset
    lags = (
        stamp.arrived - stamp.time
        for stream in historian.streams
        for stamp in stream.messages
        if stamp.is_change and stamp.arrived > stopped - _RECENT_SECONDS
    )
    caught_up = stopped - max(lags, default=0) - settings.tolerance
    return min(recording.window_end - historian.clock_offset, caught_up)
