"""Makes fewer subscriptions of more paths than an agent can serve one by one."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from ypbridge.client.state.translate import Steps
from ypbridge.model.syntax.iregexp import MAX_PATTERN_LENGTH, Regex
from ypbridge.model.syntax.ypath import Step, format_ypath


@dataclass(frozen=True)
class Draft:
    """A subscription that has no name of its own yet."""

    #: Of the gNMI subscription that it comes from.
    name: str
    steps: Steps
    trigger: dict[str, Any]
    dscp: int | None
    #: How many of the file's paths it stands for, and whether it selects more than they do.
    paths: int = 1
    is_wider: bool = False

    @property
    def path(self) -> str:
        return "/" + format_ypath(self.steps)


def merged(drafts: list[Draft], most: int) -> list[Draft]:
    """As few as it takes, if the triggers allow. What loses least is tried first."""
    deepest = max(len(draft.steps) for draft in drafts)
    # A dashboard may select by the subscription's name, so those are kept apart if they can be.
    for by_name in (True, False):
        result = drafts
        for depth in range(deepest, 0, -1):
            for has_keys in (True, False):
                for at in range(deepest):
                    if len(result) > most:
                        result = list(_keys_joined(result, at, by_name))
                if len(result) > most:
                    result = _widened(result, depth, has_keys, by_name, len(result) - most)
            # But not at the price of a whole model.
            if by_name and depth == deepest:
                break
        if len(result) <= most:
            break
    return result


def _groups(drafts: list[Draft], paths: list[Steps], by_name: bool) -> list[list[int]]:
    groups: dict[object, list[int]] = {}
    for number, (draft, path) in enumerate(zip(drafts, paths, strict=True)):
        kind = draft.name * by_name, repr(draft.trigger), draft.dscp, format_ypath(path)
        groups.setdefault(kind, []).append(number)
    return list(groups.values())


def _joined(drafts: list[Draft], steps: Steps, is_wider: bool) -> Draft:
    is_wider = is_wider or any(draft.is_wider for draft in drafts)
    return replace(drafts[0], steps=steps, paths=sum(d.paths for d in drafts), is_wider=is_wider)


def _keys_joined(drafts: list[Draft], at: int, by_name: bool) -> Iterator[Draft]:
    """Paths that differ only in the first key of one step become one, with a pattern there."""

    def keyed(draft: Draft, value: str | Regex) -> Steps:
        steps = draft.steps
        if len(steps) <= at or not steps[at].keys:
            return steps
        (name, _), *others = steps[at].keys
        return (*steps[:at], Step(steps[at].name, ((name, value), *others)), *steps[at + 1 :])

    for group in _groups(drafts, [keyed(draft, "") for draft in drafts], by_name):
        members = [drafts[number] for number in group]
        if not any(step.keys for step in members[0].steps[at : at + 1]):
            yield _joined(members, members[0].steps, False)
            continue
        batches: list[list[tuple[str, Draft]]] = []
        room = 0
        for draft in members:
            pattern = _pattern(draft.steps[at].keys[0][1])
            if (room := room - len(pattern) - 1) < 0:
                batches.append([])
                room = MAX_PATTERN_LENGTH - len(pattern)
            batches[-1].append((pattern, draft))
        for batch in batches:
            patterns, parts = dict.fromkeys(p for p, _ in batch), [draft for _, draft in batch]
            steps = keyed(parts[0], Regex("|".join(patterns))) if parts[1:] else parts[0].steps
            yield _joined(parts, steps, False)


def _pattern(value: str | Regex) -> str:
    if isinstance(value, Regex):
        return value.pattern
    return re.sub(r"[()*+\-.?\[\\\]^{|}]", r"\\\g<0>", value)


def _widened(
    drafts: list[Draft], depth: int, has_keys: bool, by_name: bool, excess: int
) -> list[Draft]:
    """Paths that are alike down to a depth become that ancestor, the largest families first."""
    tops = [
        tuple(step if has_keys else Step(step.name) for step in draft.steps[:depth])
        for draft in drafts
    ]
    kept = dict(enumerate(drafts))
    for group in sorted(_groups(drafts, tops, by_name), key=len, reverse=True):
        if excess > 0 and group[1:]:
            members, top = [kept.pop(number) for number in group], tops[group[0]]
            kept[group[0]] = _joined(members, top, all(each.steps != top for each in members))
            excess -= len(group) - 1
    return [kept[number] for number in sorted(kept)]
