"""The `system` source, against /proc and the usual commands."""

import asyncio
import builtins
import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from datetime import datetime
from pathlib import Path

import pytest

from support import gnmi, netns
from support.agent import Agent, subscription, telemetry, udp_receiver, ypbridge
from support.engine import in_loop
from support.machine import COMPONENTS, SYSTEM, Machine
from support.repository import eventually
from ypbridge.auth.state import StateDir
from ypbridge.auth.users import Users
from ypbridge.engine.core import Engine
from ypbridge.engine.feed import Trigger
from ypbridge.model.filters.selection import PathSelection
from ypbridge.model.schema.library import bundled_schema
from ypbridge_system import SystemSource
from ypbridge_system.processes import parse_stat

MOUNTS = f"{SYSTEM}/mount-points/mount-point"
PROCESSES = f"{SYSTEM}/processes/process"


@pytest.fixture(scope="module")
def machine(tmp_path_factory):
    with contextlib.closing(Machine(tmp_path_factory.mktemp("machine"), "system")) as running:
        yield running


@contextlib.contextmanager
def child(*command):
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


def proc_words(file):
    lines = Path("/proc", file).read_text().splitlines()
    return {words[0].rstrip(":"): words[1:] for words in map(str.split, lines)}


def test_names_and_times_are_the_kernels_in_both_models(machine):
    machine.run("hostname", "Edge-1.example")
    before, up = time.time(), float(Path("/proc/uptime").read_text().split()[0])
    state, ietf = machine.read(f"{SYSTEM}/state"), machine.read("/ietf-system:system-state")
    after = time.time()
    assert state["hostname"] == machine.read(f"{SYSTEM}/config")["hostname"] == "Edge-1.example"
    assert machine.read("/ietf-system:system") == {"hostname": "edge-1.example"}
    assert list(machine.client.get("/ietf-system:system").values()) == ["edge-1.example"]
    release = machine.run("sh", "-c", ". /etc/os-release; echo $PRETTY_NAME")
    assert state["software-version"] == release
    for leaf, flag in {
        "os-name": "s",
        "os-release": "r",
        "os-version": "v",
        "machine": "m",
    }.items():
        assert ietf[f"platform {leaf}"] == machine.run("uname", f"-{flag}")
    boot = int(proc_words("stat")["btime"][0])
    assert state["boot-time"] == boot * 10**9
    assert datetime.fromisoformat(ietf["clock boot-datetime"]).timestamp() == boot
    assert up <= state["up-time"] / 10**9 <= up + after - before + 0.02
    for now in (state["current-datetime"], ietf["clock current-datetime"]):
        assert before <= datetime.fromisoformat(now).timestamp() <= after


def test_a_host_name_that_is_no_domain_name_is_left_out_and_said(machine):
    machine.run(sys.executable, "-c", "import socket; socket.sethostname('(none)')")
    state = machine.read(f"{SYSTEM}/state")
    assert ("hostname" in state, "boot-time" in state) == (False, True)
    assert "'(none)'" in machine.troubles("system")[0]
    machine.run("hostname", "edge")
    assert machine.troubles("system") == []


def test_memory_is_what_proc_meminfo_says(machine):
    def agrees():
        state = machine.read(f"{SYSTEM}/memory/state")
        kernel = {name: int(words[0]) * 1024 for name, words in proc_words("meminfo").items()}
        assert state["physical"] == kernel["MemTotal"] == state["used"] + state["available"]
        own = kernel["SUnreclaim"] + kernel["KernelStack"] + kernel["PageTables"]
        expected = {"free": kernel["MemFree"], "available": kernel["MemAvailable"], "reserved": own}
        return all(abs(state[leaf] - size) < 8 << 20 for leaf, size in expected.items())

    eventually(agrees)


def test_every_processor_is_there_and_a_busy_one_shows_it(machine):
    cpu = min(os.sched_getaffinity(0))
    names = {name[3:] or "ALL" for name in proc_words("stat") if name.startswith("cpu")}
    first = machine.read(f"{SYSTEM}/cpus")
    assert {path.split()[0] for path in first} == names
    assert all(f"{name} state total instant" in first for name in names)
    with child("taskset", "-c", str(cpu), "sh", "-c", "while :; do :; done"):
        state = f"{SYSTEM}/cpus/cpu[index={cpu}]/state"
        eventually(lambda: (s := machine.read(state))["total instant"] > 95 > 5 > s["idle instant"])


def test_a_process_is_what_proc_says_and_never_has_its_arguments(machine, tmp_path):
    program = tmp_path / "a) b (c"
    program.symlink_to(sys.executable)
    work = "import time\nwhile time.process_time() < 0.2: pass\nprint(flush=True)\ntime.sleep(99)"
    before = time.time()
    with child(program, "-c", work, "--password=hunter2") as process:
        process.stdout.readline()
        eventually(lambda: proc_words(f"{process.pid}/status")["State"][0] == "S")
        everything = machine.read(f"{SYSTEM}/processes")
        state = machine.read(f"{PROCESSES}[pid={process.pid}]/state")
        resident = int(proc_words(f"{process.pid}/status")["VmRSS"][0]) * 1024
        on_cpu = int(Path(f"/proc/{process.pid}/schedstat").read_text().split()[0])
    assert (state["pid"], state["name"]) == (process.pid, "a) b (c")
    assert before - 1.1 < state["start-time"] / 10**9 < time.time()
    assert state["memory-usage"] == pytest.approx(resident, abs=2 << 20)
    assert state["cpu-usage-user"] + state["cpu-usage-system"] == pytest.approx(on_cpu, abs=3e7)
    assert 0 < state["cpu-utilization"] <= 100
    assert f"{os.getpid()} state name" in everything
    assert "hunter2" not in str(everything)
    assert not [path for path in everything if "args" in path]


@pytest.mark.parametrize(
    ("name", "flags", "shown"),
    [
        (b"kworker/0:1-mm_percpu_wq", 0x4208060, "kworker/0:1"),
        (b"kworker/1:1H+kblockd", 0x4208060, "kworker/1:1H"),
        (b"kworker/R-mm_percpu_wq", 0x4208060, "kworker/R-mm_percpu_wq"),
        (b"python3-config", 0x400000, "python3-config"),
        (b"\xff\n\1", 0, "\\xff\n\\x01"),
    ],
)
def test_the_name_of_a_process_holds_still_and_is_text(name, flags, shown):
    assert parse_stat(b"7 (%s) I 2 0 0 0 -1 %d" % (name, flags) + b" 0" * 40).name == shown


def test_mounts_are_what_df_shows_without_those_that_are_covered(machine, tmp_path):
    (folder := tmp_path / "two words").mkdir()
    machine.run("mount", "-t", "ramfs", "lower", folder)
    machine.run("mount", "-t", "tmpfs", "-m", "covered", folder / "below")
    machine.run("mount", "-t", "tmpfs", "-o", "size=9m", "upper", folder)
    machine.run("fallocate", "-l", "2500k", folder / "file")
    found = machine.read(f"{SYSTEM}/mount-points")
    df = machine.run("df", "-m", "--output=size,used,avail", folder).split()[-3:]
    sizes = [found[f"{folder} state {leaf}"] for leaf in ("size", "utilized", "available")]
    assert sizes == list(map(int, df)) == [9, 3, 7]
    assert found[f"{folder} state type"] == "openconfig-fs-types:TMPFS_FS"
    names = {name for path, name in found.items() if path.endswith(" state name")}
    listed = json.loads(machine.run("findmnt", "--json", "--list"))["filesystems"]
    assert {"/", "/proc", str(folder)} <= names <= {each["target"] for each in listed}
    assert f"{folder}/below" not in names


def test_a_hung_mount_loses_its_sizes_and_nothing_else(machine, tmp_path):
    with machine.hung_mount(tmp_path):
        for _ in range(5):
            found = machine.read(f"{SYSTEM}/mount-points")
            assert found[f"{tmp_path} state type"] == "fuse.silent"
            assert (f"{tmp_path} state size" in found, "/ state size" in found) == (False, True)
        assert machine.troubles("system") == [f"the file system at {tmp_path} does not answer"]
        tasks = Path(f"/proc/{machine.agent.process.pid}/task")
        calls = [(task / "wchan").read_text() for task in tasks.iterdir()]
        assert sum("fuse" in call for call in calls) == 1
    machine.read(f"{SYSTEM}/mount-points")
    assert machine.troubles("system") == []


def test_the_agent_stops_while_a_mount_hangs(tmp_path):
    (folder := tmp_path / "dead").mkdir()
    with contextlib.closing(Machine(tmp_path, "system")) as machine:
        mount = machine.hung_mount(folder)
        mount.__enter__()
        assert f"{folder} state name" in machine.read(f"{SYSTEM}/mount-points")
    assert machine.agent.process.returncode == 0


def test_on_change_tells_of_names_mounts_and_processes_and_never_of_gauges(machine, tmp_path):
    with child(shutil.which("sh"), "-c", "while :; do sleep 0.01; done") as busy:
        paths = {
            "state": f"{SYSTEM}/state",
            "memory": f"{SYSTEM}/memory",
            "cpus": f"{SYSTEM}/cpus",
            "clock": "/ietf-system:system-state",
            "mounts": MOUNTS,
            "process": f"{PROCESSES}[pid='{busy.pid}']",
        }
        with machine.subscribed(*(subscription(*each) for each in paths.items())) as receiver:
            start = len(receiver.messages)
            machine.run("mount", "-t", "tmpfs", "new", tmp_path)
            assert list(receiver.next().entries) == [str(tmp_path)]
            machine.run("fallocate", "-l", "5m", tmp_path / "file")
            machine.run("hostname", "renamed")
            assert '"hostname": "renamed"' in json.dumps(receiver.next().updates)
            machine.run("umount", tmp_path)
            busy.kill()
            busy.wait()
            deleted = [*receiver.next().deleted, *receiver.next().deleted]
            assert sorted(deleted) == [str(tmp_path), str(busy.pid)]
            assert len(receiver.messages) == start + 4


@in_loop
async def test_only_what_is_selected_is_read_and_nothing_runs_unwatched(monkeypatch):
    engine, opened = Engine(bundled_schema(SystemSource.modules)), []

    def spy_on(real):
        return lambda path, *more, **named: opened.append(str(path)) or real(path, *more, **named)

    for module, name in ((builtins, "open"), (Path, "open"), (os, "listdir"), (os, "statvfs")):
        monkeypatch.setattr(module, name, spy_on(getattr(module, name)))
    idle = asyncio.all_tasks()
    await engine.add_source(SystemSource())
    assert opened == []
    memory = PathSelection(engine.schema, f"{SYSTEM}/memory")
    await engine.read("operational", memory)
    assert (opened, asyncio.all_tasks()) == (["/proc/meminfo"], idle)

    await engine.read("operational", PathSelection(engine.schema, PROCESSES))
    assert f"/proc/{os.getpid()}/stat" in opened
    assert not [path for path in opened if "cmdline" in path or "mount" in path]

    feed = engine.open("operational", memory, Trigger(on_change=True, sync=True))
    await feed.next()
    assert asyncio.all_tasks() != idle
    feed.close()
    await asyncio.sleep(0)
    assert asyncio.all_tasks() == idle


def test_nothing_becomes_configurable(tmp_path):
    state = StateDir(tmp_path / "state")
    state.open()
    Users(state).add("root", "correct horse")
    port, config = netns.free_port(), {"ietf-system:system": {"hostname": "from-the-file"}}
    with Agent(tmp_path, "--source=system", f"--gnmi=127.0.0.1:{port}", config=config) as agent:
        assert "hostname has no effect" in agent.log
        trust = (agent.state_dir / "tls-cert.pem").read_bytes()
        with gnmi.Client(port, trust, ("root", "correct horse")) as client:
            for path in ("/ietf-system:system/hostname", f"{SYSTEM}/config/hostname"):
                code, _ = gnmi.refusal(client.set, update_={path: "other"})
                assert code in ("UNIMPLEMENTED", "INVALID_ARGUMENT")
                assert list(client.once(path).values()) == [os.uname().nodename]


def test_compare_agrees_though_gauges_move(tmp_path):
    paths = [SYSTEM, "/ietf-system:system-state", COMPONENTS, "/ietf-hardware:hardware"]
    with contextlib.closing(Machine(tmp_path, "system", "hardware")) as machine:
        port = netns.free_port(socket.SOCK_DGRAM)
        lite = [subscription(f"s{n}", p, period=100, on_change={}) for n, p in enumerate(paths)]
        machine.agent.reload(telemetry([udp_receiver(port)], lite))
        ports = f"--gnmi=127.0.0.1:{machine.port}", "--insecure", f"--udp=127.0.0.1:{port}"
        done = ypbridge("compare", *ports, "--duration=5", *(f"--path={path}" for path in paths))
    assert done.returncode == 0, done.stdout + done.stderr
