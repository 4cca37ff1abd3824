"""The outcome of a comparison. Its fields are the members of `--json`."""

import dataclasses
import json
import math
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import accumulate

from ypbridge.client.wording import counted

MAX_FINDINGS = 1000
MAX_CAUSES = 500
MAX_EXAMPLES = 10
AGREE, DIFFER, UNKNOWN = "agree", "differ", "unknown"
BYTES_NOTE = (
    "Bytes are each message with its own framing: the 5-byte gRPC prefix, the UDP-notif headers, "
    "or the NETCONF chunk marks. They leave out HTTP/2, TLS, DTLS, SSH, TCP, UDP and IP. They "
    "include the first state, and all that a subscription sent, also outside the compared path."
)
LATENCY_NOTE = (
    "Latency runs from the router's time stamp to arrival here, so it includes any difference "
    "between the two clocks."
)


def iso_time(seconds: float) -> str | None:
    try:
        moment = datetime.fromtimestamp(seconds, UTC)
    except (ValueError, OverflowError, OSError):
        return None
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


@dataclass
class Finding:
    #: loss, missing, extra, different or unreported-change.
    kind: str
    #: The protocol that is compared with gNMI.
    protocol: str
    #: The cause, as a sentence.
    detail: str
    path: str | None = None
    time: str | None = None
    gnmi_value: str | None = None
    value: str | None = None
    #: What it shares with others of its group: a phrase, and the path without keys.
    cause: str = ""
    leaf: str = ""
    #: The values of its keys, outermost first.
    entry: str = ""
    router: str = ""


@dataclass
class Cause:
    """The findings of one kind at one leaf, in whichever entry and router."""

    kind: str
    protocol: str
    cause: str
    leaf: str
    count: int = 0
    examples: list[Finding] = field(default_factory=list)


@dataclass
class Findings:
    """Counts all, and keeps the first."""

    counts: Counter[str] = field(default_factory=Counter)
    first: list[Finding] = field(default_factory=list)
    causes: dict[tuple[str, str, str, str], Cause] = field(default_factory=dict)

    @property
    def total(self) -> int:
        return self.counts.total()

    def add(self, finding: Finding) -> None:
        key = (finding.kind, finding.protocol, finding.cause, finding.leaf)
        self.absorb(Findings(Counter([finding.kind]), [finding], {key: Cause(*key, 1, [finding])}))

    def absorb(self, other: "Findings") -> None:
        self.counts.update(other.counts)
        self.first += other.first[: MAX_FINDINGS - len(self.first)]
        for key, theirs in other.causes.items():
            if key in self.causes or len(self.causes) < MAX_CAUSES:
                cause = self.causes.setdefault(key, Cause(*key))
                cause.count += theirs.count
                cause.examples += theirs.examples[: MAX_EXAMPLES - len(cause.examples)]


@dataclass
class PathResult:
    path: str
    #: As a collector's file asks for it.
    mode: str = ""
    leaves_compared: int = 0
    leaves_unchecked: int = 0
    #: Values of compared leaves that only one side could see.
    values_unchecked: int = 0
    differences: int = 0
    duration: float = 0.0
    #: Why it could not be checked, in whole or in part.
    reason: str | None = None


@dataclass
class Subscribed:
    """One of the streams that were compared."""

    protocol: str
    transport: str
    encoding: str
    #: The router's end.
    address: str
    subscription: str
    #: Both are empty if its start was not heard.
    selects: str = ""
    trigger: str = ""


@dataclass
class RouterResult:
    name: str
    address: str
    duration: float
    leaves_compared: int
    differences: int
    #: What ended its comparison early.
    error: str | None
    paths: list[PathResult]
    streams: list[Subscribed]
    verdict: str = field(init=False)

    def __post_init__(self) -> None:
        is_checked = self.leaves_compared and not any(path.reason for path in self.paths)
        self.verdict = DIFFER if self.differences else AGREE if is_checked else UNKNOWN


@dataclass
class Latency:
    """In milliseconds."""

    count: int
    p50: float
    p90: float
    p99: float
    max: float

    @classmethod
    def of(cls, tally: Counter[float]) -> "Latency | None":
        ordered = sorted(tally)
        if not ordered:
            return None
        running = list(accumulate(tally[value] for value in ordered))
        ranks = (math.ceil(running[-1] * share) for share in (0.5, 0.9, 0.99, 1))
        return cls(running[-1], *(ordered[bisect_left(running, rank)] for rank in ranks))


@dataclass
class Traffic:
    protocol: str
    transport: str
    encoding: str
    messages: int
    bytes: int
    #: The leaf values that those messages carried.
    values: int
    lost: int
    change_latency_ms: Latency | None
    collection_latency_ms: Latency | None
    #: The bytes so far, at even steps from the start to the end.
    bytes_over_time: list[int]

    @property
    def label(self) -> str:
        return f"{self.protocol} ({self.encoding}, {self.transport})"


@dataclass
class Report:
    agree: bool
    router: str
    paths: list[str]
    started: str
    #: Seconds of listening, and those in which every side had the whole state.
    elapsed: float
    duration: float
    tolerance: float
    leaves_compared: int
    changes_matched: int
    changes_coalesced: int
    finding_counts: dict[str, int]
    findings: list[Finding]
    traffic: list[Traffic]
    #: For OpenConfig and for IETF, the leaves that the other lacks. They are not compared.
    no_equivalent: dict[str, list[str]]
    notes: list[str]
    #: agree, differ or unknown.
    verdict: str
    version: str
    interrupted: bool
    ignored: list[str]
    causes: list[Cause]
    routers: list[RouterResult]

    @property
    def headline(self) -> str:
        pushed = [row.protocol for row in self.traffic if row.protocol != "gNMI"] or ["Lite"]
        names = list(dict.fromkeys(["gNMI", *pushed]))
        sides = f"{', '.join(names[:-1])} and {names[-1]}"
        if self.verdict == UNKNOWN:
            return f"Cannot tell whether {sides} match"
        return f"{sides} {self.verdict}"

    @property
    def basis(self) -> str:
        unchecked = sum(bool(path.reason) for router in self.routers for path in router.paths)
        faults = [f"{count:,} {kind}" for kind, count in self.finding_counts.items()]
        faults += [f"{counted(unchecked, 'path')} not checked"] * bool(unchecked)
        fleet = f" on {len(self.routers):,} routers" if len(self.routers) > 1 else ""
        seconds = f"{self.duration:.3g}" if self.duration < 100 else f"{self.duration:,.0f}"
        extent = [
            f"{counted(self.leaves_compared, 'leaf', 'leaves')} compared{fleet} over {seconds} s"
            + " until interrupted" * self.interrupted,
            f"{counted(self.changes_matched, 'change')} seen on both sides",
        ]
        if self.changes_coalesced:
            extent.append(f"{counted(self.changes_coalesced, 'value')} too brief to check")
        return "; ".join(filter(None, (", ".join(faults), ", ".join(extent))))

    @property
    def findings_left_out(self) -> int:
        """Those in no group."""
        return sum(self.finding_counts.values()) - sum(cause.count for cause in self.causes)

    def as_json(self) -> str:
        return json.dumps(dataclasses.asdict(self), indent=2)
