"""The agent is killed, its disk fills up, its clock steps, and its configuration never rests."""

import contextlib
import ctypes
import json
import os
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.agent import INTERFACES, TIMEOUT, Agent, telemetry, ypbridge
from support.netconf import name_of, text
from support.netns import free_port
from support.rehearsal import Churn, Rehearsal, repeating

CLONE_NEWNS = 0x20000
YEAR = 365 * 86_400


def saved_description(rehearsal):
    config = json.loads(rehearsal.agent.config_file.read_text())
    first, *_ = config["ietf-yp-lite-config:datastore-telemetry"]["subscriptions"]["subscription"]
    return first.get("description")


def test_after_kill_9_even_while_saving_everyone_starts_afresh(rehearsal, tmp_path):
    churn = Churn()
    rehearsal.everyone()
    # The new file has been made but is empty; it is whole but has not replaced the old one.
    for step in ("os.chmod", "os.rename"):
        (tmp_path / "kill-at").write_text(step)
        rehearsal.start().agree()
        with repeating(churn):
            rehearsal.describe_by_netconf("udp", "lost")
            assert rehearsal.save() is None
            assert rehearsal.agent.process.wait(TIMEOUT) == -signal.SIGKILL
        rehearsal.crash()
        assert (tmp_path / ".config.json.new").exists()
        assert saved_description(rehearsal) is None
        churn()
    (tmp_path / "kill-at").unlink()
    with repeating(churn):
        rehearsal.start().describe_by_netconf("udp", "kept")
        assert name_of(rehearsal.save()) == "ok"
        rehearsal.crash()
    rehearsal.start().agree()
    assert rehearsal.agent.status()["lite"][0]["description"] == "kept"
    assert not (tmp_path / ".config.json.new").exists()
    assert min(rehearsal.restarts().values()) >= 2


@pytest.fixture
def small_disk(tmp_path, links):
    """Runs a function on a thread for which, alone, `tmp_path` is a tmpfs of 1 MiB."""

    def on_thread(function):
        assert ctypes.CDLL(None).unshare(CLONE_NEWNS) == 0, "cannot make a mount namespace"
        subprocess.run(["mount", "--make-rprivate", "/"], check=True)
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", tmp_path], check=True)
        function(tmp_path)

    with ThreadPoolExecutor(1) as pool:
        yield lambda function: pool.submit(on_thread, function).result()


def fill(folder):
    with pytest.raises(OSError, match="No space left"):
        (folder / "ballast").write_bytes(bytes(2 << 20))


def test_a_full_disk_fails_the_save_and_nothing_else(small_disk):
    @small_disk
    def _(folder):
        churn = Churn()
        with Rehearsal(folder) as rehearsal:
            rehearsal.everyone().start().agree()
            fill(folder)
            with repeating(churn):
                rehearsal.describe_by_gnmi("udp", "new")
                assert "No space left on device" in text(rehearsal.save(), "error-message")
            rehearsal.agree()
            assert saved_description(rehearsal) is None
            assert [name for name, count in rehearsal.restarts().items() if count] == ["udp"]

            rehearsal.crash()
            churn()
            rehearsal.start().agree()
            assert len(rehearsal.agent.status()["gnmi"]) == 1
            (folder / "ballast").unlink()
            rehearsal.describe_by_gnmi("udp", "newer")
            assert name_of(rehearsal.save()) == "ok"
            assert saved_description(rehearsal) == "newer"


def test_a_first_start_on_a_full_disk_says_so_and_spoils_no_later_one(small_disk):
    @small_disk
    def _(folder):
        state = "--state-dir", folder / "state"
        assert (
            ypbridge(
                "user", "add", "a", "--password-stdin", *state, input="secret words"
            ).returncode
            == 0
        )
        fronts = "--gnmi", f"127.0.0.1:{free_port()}", "--netconf", f"127.0.0.2:{free_port()}"
        fill(folder)
        before = sorted(os.listdir(folder / "state"))
        done = ypbridge("run", *state, *fronts)
        assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
        assert "No space left on device" in done.stderr
        assert sorted(os.listdir(folder / "state")) == before
        (folder / "ballast").unlink()
        Agent(folder, *fronts).stop()


def test_streams_keep_their_pace_when_the_wall_clock_steps_either_way(rehearsal):
    churn = Churn(5)
    rehearsal.everyone()
    rehearsal.subscribe(rehearsal.udp("periodic"), period=20)
    rehearsal.gnmi("sampled", interval=0.2)
    rehearsal.classic("rfc8641-periodic", period=20)
    began = time.monotonic()
    rehearsal.start().agree()
    steps = (YEAR + 0.07, -2 * YEAR, -3600.13)
    for seconds in steps:
        with repeating(churn):
            rehearsal.step_clock(seconds)
        churn()
        rehearsal.agree()
    collections = rehearsal.observers["periodic"].heard["complete"]
    assert collections <= (time.monotonic() - began) / 0.2 + len(steps) + 1, "a burst"
    assert not any(rehearsal.restarts().values())


def test_configuration_edited_from_three_sides_during_churn(rehearsal):
    churn = Churn()
    rehearsal.everyone().subscribe(rehearsal.udp("untouched"))
    rehearsal.subscribe(rehearsal.udp("both"), period=10, on_change={})
    rehearsal.start().agree()

    def reload(turn):
        config = rehearsal.config(hidden=[f"eth{n}" for n in range(turn % 3, 20, 3)])
        assert "not reloaded" not in rehearsal.agent.reload(config)

    editors = (
        reload,
        lambda turn: rehearsal.describe_by_netconf(("udp", "both")[turn % 2], f"netconf {turn}"),
        lambda turn: rehearsal.describe_by_gnmi(("udp", "https")[turn % 2], f"gnmi {turn}"),
    )
    with contextlib.ExitStack() as threads:
        turns = [threads.enter_context(repeating(step)) for step in (churn, *editors)]
        rehearsal.wait(lambda: min(map(len, turns)) >= 10)
    rehearsal.agent.reload(rehearsal.config())
    rehearsal.agree()
    restarted = {name for name, count in rehearsal.restarts().items() if count}
    assert restarted == {"udp", "https", "both"}


def test_sigterm_does_not_wait_behind_a_storm_of_sighups(start_agent):
    filters = [{"name": f"f{n}", "path": INTERFACES} for n in range(256)]
    agent = start_agent(config=telemetry([], [], filters))
    for _ in range(200):
        agent.process.send_signal(signal.SIGHUP)
        time.sleep(0.001)  # Or the kernel would make one signal of them.
    agent.stop()
    assert 1 <= agent.log.count("reloaded") < 150
