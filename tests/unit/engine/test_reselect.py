"""A feed changes its selection, as it does when the access rules change."""

import asyncio
import random

import pytest

from support.agent import INTERFACES
from support.clock import settle
from support.engine import Rig, in_loop
from ypbridge.engine.collection import Collection
from ypbridge.model.filters.selection import PathSelection

NAMES = "abcdef"


@pytest.mark.parametrize("seed", range(20))
@in_loop
async def test_a_change_always_starts_from_what_was_sent_even_during_the_first_sync(seed):
    chance, rig, told = random.Random(seed), await Rig.make(), {}

    def some():
        path = f"{INTERFACES}[name=r'[{''.join(chance.sample(NAMES, 4))}]']"
        return PathSelection(rig.engine.schema, path + chance.choice(["", "/description"]))

    async def read(steps):
        for _ in range(steps):
            waiting = asyncio.create_task(feed.next())
            await rig.clock.advance(0.011)
            if waiting.cancel():
                await settle()
            elif isinstance(event := waiting.result(), Collection):
                told.update((item.key, item.value) for item in event.take(1))
            else:
                for change in event:
                    assert told.pop(change.key, None) == (change.before and change.before.value)
                    told.update([(change.key, change.after.value)] if change.after else [])

    for name in NAMES:
        rig.put(name, description="0", enabled=True)
    feed = rig.open(on_change=True, sync=True)
    for turn in range(6):
        await read(chance.randint(1, 2))
        rig.put(chance.choice(NAMES), description=str(turn), enabled=True)
        await feed.reselect(some())
    await read(10)
    assert told == {key: item.value for key, item in feed.view.items.under(rig.table).items()}
