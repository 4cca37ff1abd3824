"""`ypbridge` with three ways in for tests, driven by files beside the state folder.

SIGUSR1 logs what the agent holds. SIGUSR2 steps its wall clock by the seconds in `clock-step`.
A file `kill-at` names the audit event of a save at which the process gets SIGKILL.
"""

import asyncio
import gc
import os
import signal
import sys
import threading

from ypbridge import agent, cli
from ypbridge.engine.clock import Clock


class SteppedClock(Clock):
    offset_ns = 0

    def wall_ns(self):
        return super().wall_ns() + self.offset_ns


class ProbedAgent(agent.Agent):
    def __init__(self, options):
        self._stepped = SteppedClock()
        self._folder = options.state_dir.parent
        super().__init__(options, self._stepped)

    async def run(self):
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGUSR1, self._count)
        loop.add_signal_handler(signal.SIGUSR2, self._step)
        if (self._folder / "kill-at").exists():
            self._kill_at((self._folder / "kill-at").read_text())
        await super().run()

    def _count(self):
        gc.unfreeze()
        gc.collect()  # The agent freezes what survives.
        objects = len(gc.get_objects()) + gc.get_freeze_count()
        agent.log.info("holding %d tasks, %d objects", len(asyncio.all_tasks()), objects)

    def _step(self):
        self._stepped.offset_ns += round(float((self._folder / "clock-step").read_text()) * 1e9)
        agent.log.info("the clock has stepped")

    def _kill_at(self, wanted):
        def hook(event, _):
            if event == wanted and threading.current_thread().name.startswith("configuration"):
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(hook)


if __name__ == "__main__":
    agent.Agent = ProbedAgent
    cli.main()
