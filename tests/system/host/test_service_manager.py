"""What a service manager learns from the agent: a reload's outcome, and each log line's level."""

import json
import os
import re
import socket
import subprocess

from support.agent import TIMEOUT, Agent, subscription, telemetry, udp_receiver, ypbridge
from support.paths import YPBRIDGE

GOOD = telemetry([udp_receiver(9)], [subscription()])


def test_a_reload_of_a_bad_file_fails_and_status_says_so_until_one_succeeds(tmp_path):
    address = f"{os.getpid()}-notify"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{address}")
        systemd.settimeout(TIMEOUT)
        with Agent(tmp_path, config=GOOD, env=os.environ | {"NOTIFY_SOCKET": f"@{address}"}) as a:
            a.config_file.write_text(json.dumps({"no:such\nMAINPID=1": {}}))
            failed = ypbridge("reload", "--state-dir", a.state_dir)
            assert (failed.returncode, failed.stdout) == (1, "")
            assert str(a.config_file) in failed.stderr
            status = a.status()
            assert str(a.config_file) in status["reload-error"]
            assert [entry["name"] for entry in status["lite"]] == ["links"]
            assert "reload failed" in ypbridge("status", "--state-dir", a.state_dir).stdout

            a.config_file.write_text("{}")
            done = ypbridge("reload", "--pid", a.process.pid)
            assert (done.returncode, done.stderr) == (0, "")
            status = a.status()
            assert "reload-error" not in status and status["lite"] == []
        _, _, bad, _, good = (systemd.recv(4096).decode().split("\n") for _ in range(5))
    assert len(bad) == 2 and bad[1].startswith("STATUS=The last reload failed")
    assert good == ["READY=1", "STATUS="]


def test_a_second_agent_on_the_state_folder_reloads_nobody(tmp_path):
    with Agent(tmp_path, config=GOOD) as first:
        with Agent(tmp_path) as second:
            assert "the other agent" in second.log
        assert first.status()["lite"]
    assert "reloaded" not in first.log


def test_the_journal_gets_a_level_for_every_line_and_no_second_time_stamp(tmp_path):
    journal, stream = socket.socketpair()
    journal.settimeout(TIMEOUT)
    identity = os.fstat(stream.fileno())
    env = os.environ | {"JOURNAL_STREAM": f"{identity.st_dev}:{identity.st_ino}"}
    config = tmp_path / "two\n<0>lines.json"
    config.write_text("{}")
    command = *YPBRIDGE, "run", "--config", config, "--state-dir", tmp_path / "state"
    with journal, journal.makefile() as lines:
        with stream:
            agent = subprocess.Popen(command, stderr=stream, env=env)
        with agent:
            try:
                assert next(line for line in lines if "ready" in line).startswith("<6>ready")
                config.write_text("{")
                ypbridge("reload", "--state-dir", tmp_path / "state")
            finally:
                agent.terminate()
        rest = lines.readlines()
    assert rest[0].startswith("<3>configuration not reloaded")
    assert all(line.startswith("<3>") for line in rest)

    with Agent(tmp_path, env=env) as child_of_a_service:
        assert re.match(r"\d{4}-\d\d-\d\d \S+ INFO ready", child_of_a_service.wait_for_log("ready"))
