"""The real agent as a process, and configurations for it."""

import json
import re
import signal
import subprocess
import threading

from support.paths import YPBRIDGE

TIMEOUT = 30
INTERFACES = "/ietf-interfaces:interfaces/interface"


def ypbridge(*arguments, **options):
    """Runs a command to its end."""
    options = {"capture_output": True, "text": True, "timeout": 90} | options
    return subprocess.run([*YPBRIDGE, *map(str, arguments)], **options)


def udp_receiver(port, name="noc", encoding="json", address="127.0.0.1", udp=None, **leaves):
    """A receiver's configuration. In the names of further leaves, `_` stands for `-`."""
    transport = {"remote-address": address, "remote-port": port} | (udp or {})
    return {
        "name": name,
        "encoding": f"ietf-yp-lite:{encoding}",
        "ypbridge-transport:udp-notif-receiver": transport,
    } | {leaf.replace("_", "-"): value for leaf, value in leaves.items()}


def subscription(name="links", target=INTERFACES, *, period=None, on_change=None, to=("noc",)):
    """A subscription's configuration. Without a period it is on-change."""
    trigger = {} if period is None else {"periodic": {"period": period}}
    if on_change is not None or period is None:
        trigger["on-change"] = on_change or {}
    return {
        "name": name,
        "target": {"path": target} if isinstance(target, str) else target,
        "update-trigger": trigger,
        "receivers": [{"name": receiver} for receiver in to],
    }


def telemetry(receivers, subscriptions, filters=()):
    content = {"receivers": {"receiver": list(receivers)}} if receivers else {}
    if subscriptions:
        content["subscriptions"] = {"subscription": list(subscriptions)}
    if filters:
        content["filters"] = {"filter": list(filters)}
    return {"ietf-yp-lite-config:datastore-telemetry": content}


class Agent:
    """`ypbridge run`, with its files in `folder`. `config` is a dict, or None for no --config."""

    def __init__(self, folder, *arguments, config=None, command=YPBRIDGE, env=None):
        self.config_file = folder / "config.json"
        self.state_dir = folder / "state"
        self.lines = []
        self._logged = threading.Condition()
        self._ended = False
        if config is not None:
            self.config_file.write_text(json.dumps(config))
            arguments = ("--config", self.config_file, *arguments)
        self.process = subprocess.Popen(
            [*command, "run", "--state-dir", self.state_dir, *map(str, arguments)],
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            env=env,
        )
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        self._reader.start()
        try:
            self.wait_for_log(r"\bready\b")
        except BaseException:
            self.process.kill()
            self.process.wait()
            raise

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    @property
    def log(self):
        return "".join(self.lines)

    def wait_for_log(self, pattern, since=0):
        """The first line from number `since` on that matches."""

        def found():
            return next((line for line in self.lines[since:] if re.search(pattern, line)), None)

        with self._logged:
            self._logged.wait_for(lambda: found() or self._ended, TIMEOUT)
        assert found(), f"the agent did not log {pattern!r}:\n{self.log}"
        return found()

    def reload(self, config):
        """Rewrites the file, sends SIGHUP, and returns the line that tells the outcome."""
        since = len(self.lines)
        self.config_file.write_text(config if isinstance(config, str) else json.dumps(config))
        self.process.send_signal(signal.SIGHUP)
        return self.wait_for_log("reloaded", since)

    def status(self):
        done = ypbridge("status", "--json", "--state-dir", self.state_dir)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def stop(self):
        """Ends the agent, which must exit cleanly and must have logged no traceback."""
        running = self.process.poll() is None
        self.process.terminate()
        try:
            self.process.wait(TIMEOUT)
        finally:
            self.process.kill()
        self._reader.join()
        assert "Traceback" not in self.log, self.log
        assert not running or self.process.returncode == 0, self.log

    def _read_log(self):
        with self.process.stderr as stream:
            for line in stream:
                with self._logged:
                    self.lines.append(line)
                    self._logged.notify_all()
        with self._logged:
            self._ended = True
            self._logged.notify_all()
