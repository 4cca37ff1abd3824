"""The SONiC source when Redis is late, restarts, is flushed or hangs."""

import json
import signal
import time

import pytest

from support.agent import ypbridge
from support.sonic import APPL, CONFIG, ports
from support.sources import TIMEOUT, BareEngine, HurriedClock
from ypbridge.engine.source import SourceUnavailable
from ypbridge.model.errors import YpbridgeError
from ypbridge_sonic import SonicSource, follower, layout, session


def until_collection_says(switch, text):
    """Collects until one fails for this reason, or with None until one succeeds."""
    deadline = time.monotonic() + TIMEOUT
    while time.monotonic() < deadline:
        try:
            entries = switch.collect()
            if text is None:
                return entries
        except SourceUnavailable as error:
            if text is not None and text in str(error):
                return None
        time.sleep(0.02)
    raise AssertionError(f"no collection said {text!r}")


def test_the_kernel_is_served_until_redis_comes(make_redis, follow, caplog):
    redis = make_redis("redis")
    switch = follow(redis.file)
    assert set(switch.collect()) == {"lo"}
    assert redis.socket in caplog.text
    redis.start()
    redis.load(ports(0))
    switch.until(lambda now: now["Ethernet0"]["oper-status"] == "up")


def test_a_restart_that_fills_slowly_changes_nothing(redis, follow):
    redis.load(ports(0, 4, 8))
    clock = HurriedClock()
    switch = follow(redis.file, clock=clock)
    before = switch.collect()
    redis.stop()
    until_collection_says(switch, "unavailable")
    redis.start()
    until_collection_says(switch, "filling again")
    clock.ahead += 10 * follower.QUIET_SECONDS
    for number in (0, 4, 8):
        with pytest.raises(SourceUnavailable, match="filling again"):
            switch.collect()
        clock.ahead += 1
        redis.load(ports(number))
    assert switch.collect() | {"lo": before["lo"]} == before  # The loopback's counters move.
    assert switch.deleted == []
    assert {entry["oper-status"] for _, entry in switch.changes} <= {"up"}


@pytest.mark.parametrize("how", ["restart", "flush"])
def test_a_port_that_does_not_return_is_deleted_once_redis_is_quiet(redis, follow, how):
    redis.load(ports(0, 4))
    clock = HurriedClock()
    switch = follow(redis.file, clock=clock)
    if how == "restart":
        redis.stop()
        redis.start()
    else:
        redis.cli(APPL, "FLUSHALL")
    until_collection_says(switch, "filling again")
    redis.load(ports(0))
    redis.cli(APPL, "HSET", "PORT_TABLE:Ethernet0", "oper_status", "down")
    switch.until(lambda now: now["Ethernet0"]["oper-status"] == "down")
    until_collection_says(switch, "filling again")
    assert switch.deleted == []
    clock.ahead += follower.QUIET_SECONDS
    switch.until(lambda now: "Ethernet4" not in now)
    assert set(switch.collect()) == {"lo", "Ethernet0"}


def test_a_redis_that_stays_empty_is_believed_in_the_end(redis, follow):
    redis.load(ports(0))
    clock = HurriedClock()
    switch = follow(redis.file, clock=clock)
    redis.cli(APPL, "FLUSHALL")
    until_collection_says(switch, "filling again")
    clock.ahead += follower.HOLD_SECONDS
    assert set(switch.collect()) == {"lo"}


def test_a_hung_redis_fails_collections_until_it_answers(redis, follow, monkeypatch):
    redis.load(ports(0))
    switch = follow(redis.file)
    with monkeypatch.context() as patch:
        patch.setattr(session, "ANSWER_SECONDS", 0.3)
        redis.process.send_signal(signal.SIGSTOP)
        until_collection_says(switch, "does not answer")
    redis.process.send_signal(signal.SIGCONT)
    assert "Ethernet0" in until_collection_says(switch, None)
    assert switch.changes == []


def test_without_notifications_it_polls_and_says_so(make_redis, follow, caplog):
    redis = make_redis("redis")
    redis.start(events="")
    redis.load(ports(0))
    switch = follow(redis.file)
    redis.cli(CONFIG, "HSET", "PORT|Ethernet0", "description", "polled")
    switch.until(lambda now: now["Ethernet0"]["description"] == "polled")
    assert "notify-keyspace-events" in caplog.text


def test_sonics_own_file_is_waited_for(redis, monkeypatch):
    redis.load(ports(0))
    monkeypatch.setattr(layout, "DEFAULT_FILE", redis.file.with_name("later.json"))
    with BareEngine(SonicSource()) as switch:
        redis.file.rename(layout.DEFAULT_FILE)
        switch.until(lambda now: "Ethernet0" in now)


def test_a_missing_file_stops_the_agent_with_one_line(tmp_path):
    file = tmp_path / "absent.json"
    done = ypbridge("run", "--source", "sonic", "--sonic-db", file, "--state-dir", tmp_path / "s")
    assert done.returncode != 0
    (line,) = done.stderr.splitlines()
    assert str(file) in line


def appl_db(instance=None, **members):
    database = {"id": 0, "separator": ":", "instance": "redis"} | members
    return json.dumps({"INSTANCES": {"redis": instance or {}}, "DATABASES": {"APPL_DB": database}})


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("{", "line 1"),
        ("[]", "expected an object"),
        ('{"DATABASES": {}}', "DATABASES/APPL_DB is missing"),
        ('{"INCLUDES": [7]}', "INCLUDES/0/include is missing"),
        (appl_db(id="0"), "DATABASES/APPL_DB/id must be a whole number"),
        (appl_db(separator=""), "a separator such as"),
        (appl_db(instance={"port": 0}), "port must be 1 to 65535"),
    ],
)
def test_a_wrong_file_is_refused_with_the_place(tmp_path, text, reason):
    file = tmp_path / "database_config.json"
    file.write_text(text)
    with pytest.raises(YpbridgeError, match=f"{file}.*{reason}"):
        BareEngine(SonicSource({"sonic-db": str(file)}))
