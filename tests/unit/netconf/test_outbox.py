"""The order and the bounds of what a session sends."""

import asyncio

from ypbridge.netconf.outbox import Outbox
from ypbridge.transport.link import MAX_QUEUE_BYTES


class Channel:
    def __init__(self):
        self.writable = asyncio.Event()
        self.writes = []
        self.closed = False

    def write(self, data):
        self.writes.append(data)

    def close(self, *, clean):
        self.closed = True


def written(steps):
    """What reaches a channel that is blocked until `steps` has filled the outbox."""

    async def run():
        channel = Channel()
        outbox = Outbox(channel)
        replying = asyncio.create_task(steps(outbox))
        await asyncio.sleep(0)
        channel.writable.set()
        await replying
        await outbox.close()
        return channel

    return asyncio.run(run())


def test_a_reply_overtakes_queued_notifications_unless_it_must_be_the_last_word():
    for in_turn, expected in ((False, b"reply one two "), (True, b"one two reply ")):

        async def steps(outbox, in_turn=in_turn):
            outbox.send(b"one")
            outbox.send(b"two")
            await outbox.reply([b"re", b"ply"], in_turn=in_turn)

        assert b"".join(written(steps).writes).replace(b"]]>]]>", b" ") == expected


def test_a_snapshot_larger_than_the_queue_leaves_room_for_changes_and_no_more():
    async def steps(outbox):
        assert outbox.send(b"s" * (MAX_QUEUE_BYTES + 1)) and not outbox.ready
        assert outbox.send(b"c" * MAX_QUEUE_BYTES)
        assert not outbox.send(b"c")
        assert outbox.send(b"terminated", lifecycle=True)
        await outbox.reply([b"reply"], in_turn=True)

    channel = written(steps)
    assert channel.writes[-2:] == [b"terminated]]>]]>", b"reply]]>]]>"] and not channel.closed


def test_a_lifecycle_notification_without_room_ends_the_session():
    async def steps(outbox):
        while outbox.send(b"x" * 60_000, lifecycle=True):
            pass
        outbox.abandon()

    assert written(steps).closed


def test_no_chunk_ends_within_a_character():
    async def steps(outbox):
        outbox.chunked = True
        await outbox.reply([("x" + "€" * 100_000).encode()])

    writes = written(steps).writes
    assert len(writes) > 5 and sum(data.decode().count("€") for data in writes) == 100_000
