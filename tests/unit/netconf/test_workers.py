import asyncio
import threading

from support.engine import in_loop
from ypbridge.netconf.backend import Backend


@in_loop
async def test_one_users_sessions_leave_a_thread_for_another_user():
    backend, release = Backend(None, None, None), threading.Event()

    async def session(user, work):
        backend.work_for(user)
        return await backend.off_loop(work)

    slow = [asyncio.create_task(session("greedy", release.wait)) for _ in range(8)]
    try:
        assert await asyncio.wait_for(session("other", lambda: "served"), 30) == "served"
        assert not any(task.done() for task in slow)
    finally:
        release.set()
        await asyncio.gather(*slow)
        backend.close()
