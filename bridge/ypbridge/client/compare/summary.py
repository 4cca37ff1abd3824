"""Makes one report of the routers' outcomes."""

from collections.abc import Sequence
from importlib.metadata import version

from ypbridge.client.compare.events import Outcome
from ypbridge.client.compare.report import (
    AGREE,
    BYTES_NOTE,
    DIFFER,
    LATENCY_NOTE,
    UNKNOWN,
    Findings,
    Report,
    iso_time,
)
from ypbridge.client.compare.settings import Settings
from ypbridge.client.compare.traffic import traffic_of


def summarise(
    settings: Settings,
    outcomes: Sequence[Outcome],
    times: tuple[float, float],
    notes: Sequence[str] = (),
    interrupted: bool = False,
) -> Report:
    routers, findings = [each.router for each in outcomes], Findings()
    for outcome in outcomes:
        examples = (f for cause in outcome.findings.causes.values() for f in cause.examples)
        for finding in (*outcome.findings.first, *examples):
            finding.router = outcome.router.name
        findings.absorb(outcome.findings)
    verdicts = {router.verdict for router in routers}
    verdict = next(each for each in (DIFFER, UNKNOWN, AGREE) if each in verdicts)
    lone = {
        model: sorted({name for each in outcomes for name in each.no_equivalent[model]})
        for model in ("OpenConfig", "IETF")
    }
    elapsed = round(times[1] - times[0], 3)
    return Report(
        agree=verdict == AGREE,
        router=", ".join(router.address for router in routers),
        paths=list(dict.fromkeys(path.path for router in routers for path in router.paths)),
        started=iso_time(times[0]) or "",
        elapsed=elapsed,
        duration=min((router.duration for router in routers if router.duration), default=0),
        tolerance=settings.tolerance,
        leaves_compared=sum(router.leaves_compared for router in routers),
        changes_matched=sum(each.matched for each in outcomes),
        changes_coalesced=sum(each.coalesced for each in outcomes),
        finding_counts=dict(findings.counts),
        findings=sorted(findings.first, key=lambda found: (found.router, found.path or "")),
        traffic=traffic_of([each.meter for each in outcomes], elapsed),
        no_equivalent={model: names for model, names in lone.items() if names},
        notes=[*notes, *_notes(outcomes), BYTES_NOTE, LATENCY_NOTE],
        verdict=verdict,
        version=version("ypbridge"),
        interrupted=interrupted,
        ignored=list(map(str, settings.ignored)),
        causes=sorted(findings.causes.values(), key=lambda c: (c.kind != "loss", -c.count, c.leaf)),
        routers=routers,
    )


def _notes(outcomes: Sequence[Outcome]) -> list[str]:
    notes = []
    if folded := sum(each.coalesced for each in outcomes):
        notes.append(
            f"Values that only one side had, too briefly to check: {folded:,}. A router folds "
            "quick changes together, so they are no differences, but a wrong value among them "
            "would pass."
        )
    if gauges := sum(each.gauges for each in outcomes):
        notes.append(f"Gauges, whose values are checked only while they stand still: {gauges:,}.")
    unused = set.intersection(*(each.unused_ignores for each in outcomes))
    notes += [f"--ignore {path} matches no leaf." for path in sorted(unused)]
    for each in outcomes:
        prefix = f"{each.router.name}: " if len(outcomes) > 1 else ""
        notes += [prefix + note for note in each.notes]
    return notes
