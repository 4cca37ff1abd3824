"""The outcome of a comparison. Its fields are the members of `--json`."""

import dataclasses
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass

MAX_FINDINGS = 1000
BYTES_NOTE = (
    "Bytes are each message with its own framing: the 5-byte gRPC prefix, the UDP-notif headers, "
    "or the NETCONF chunk marks. They leave out HTTP/2, TLS, DTLS, SSH, TCP, UDP and IP. They "
    "include the first state, and all that a subscription sent, also outside the compared path."
)
LATENCY_NOTE = (
    "Latency runs from the router's time stamp to arrival here, so it includes any difference "
    "between the two clocks."
)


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


@dataclass
class Latency:
    """In milliseconds."""

    count: int
    p50: float
    p90: float
    p99: float
    max: float

    @classmethod
    def of(cls, seconds: Sequence[float]) -> "Latency | None":
        ordered = sorted(seconds)
        if not ordered:
            return None
        ranks = (math.ceil(len(ordered) * share) for share in (0.5, 0.9, 0.99, 1))
        return cls(len(ordered), *(round(ordered[rank - 1] * 1000, 3) for rank in ranks))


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

    @property
    def verdict(self) -> str:
        names = list(dict.fromkeys(row.protocol for row in self.traffic))
        sides = f"{', '.join(names[:-1])} and {names[-1]}"
        return f"{sides} {'agree' if self.agree else 'differ'}"

    @property
    def basis(self) -> str:
        counts = ", ".join(f"{count:,} {kind}" for kind, count in self.finding_counts.items())
        return (
            f"{counts}{'; ' if counts else ''}{self.leaves_compared:,} leaves compared over "
            f"{self.duration:.3g} s, {self.changes_matched:,} changes seen on both sides"
        )

    @property
    def findings_left_out(self) -> int:
        return sum(self.finding_counts.values()) - len(self.findings)

    def as_json(self) -> str:
        return json.dumps(dataclasses.asdict(self), indent=2)
