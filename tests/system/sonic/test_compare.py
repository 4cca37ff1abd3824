"""`compare` on sonic-gnmi's paths: against the agent's own replies, and another server's."""

import itertools
import json
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import pytest
import yaml

from support.agent import Agent, ypbridge
from support.netns import free_port
from support.repository import eventually
from support.sonic import APPL, COUNTERS, STATE
from support.sonic_gnmi import OCTETS, tables

PATHS = {
    "COUNTERS_DB": [
        f"COUNTERS/Ethernet*/{OCTETS}",
        "COUNTERS/Ethernet*/Queues",
        "RATES/etp4\\/1",
    ],
    "APPL_DB/{asic}": ["PORT_TABLE", "PORT_TABLE/Ethernet4/oper_status"],
    "OTHERS": ["proc/loadavg"],
    "label": ["sonic-db:/STATE_DB/{asic}/FAN_INFO"],
}


def collector_file(folder, asic, port):
    wanted = {
        f"s{number}": {
            "target": target.format(asic=asic),
            "paths": [path.format(asic=asic) for path in paths],
            "stream-mode": "on-change" if target.startswith("APPL") else "sample",
        }
        for number, (target, paths) in enumerate(PATHS.items())
    }
    content = {"targets": {f"127.0.0.1:{port}": {}}, "insecure": True, "subscriptions": wanted}
    (folder / "gnmic.yaml").write_text(yaml.dump(content))
    return folder / "gnmic.yaml"


def converted(file, udp):
    done = ypbridge("convert", file, "--receiver", f"127.0.0.1:{udp}")
    assert "not converted" not in done.stderr
    return json.loads(done.stdout)


def start_lite(agent, config, udp):
    """Once compare listens, so that it hears each subscription begin."""
    listening = f":{udp:04X} "
    eventually(lambda: listening in Path("/proc/net/udp").read_text())
    agent.reload(config)


def compare(file, udp, agent, meanwhile=lambda _: None):
    command = "compare", file, "--udp", f"127.0.0.1:{udp}", "--duration", "4", "--json"
    with ThreadPoolExecutor() as threads:
        run = threads.submit(ypbridge, *command, "--tolerance", "0.5")
        start_lite(agent, converted(file, udp), udp)
        for step in itertools.count():
            if wait([run], timeout=0.7).done:
                break
            meanwhile(step)
    assert run.result().stdout, run.result().stderr
    return run.result().returncode, json.loads(run.result().stdout)


def load(redis, *numbers):
    redis.load(tables(*numbers) | {STATE: {"FAN_INFO|fan1": {"tags@": "a,b", "NULL": "NULL"}}})


@pytest.mark.parametrize("layout", ["redis", "asics"])
def test_a_converted_file_agrees(request, layout, start_agent, links, tmp_path):
    servers = request.getfixturevalue(layout)
    servers = servers if isinstance(servers, list) else [servers]
    load(servers[len(servers) // 2], 0)
    load(redis := servers[-1], 4)
    port, udp = free_port(), free_port()
    arguments = "--source", "sonic", "--sonic-db", servers[0].file
    agent = start_agent(*arguments, "--gnmi", f"127.0.0.1:{port}", "--insecure", config={})

    def meanwhile(step):
        moved = {"COUNTERS:oid:0x14": {OCTETS: 2000 + step}, "RATES:oid:0x14": {"RX_BPS": step / 3}}
        status = {"PORT_TABLE:Ethernet4": {"oper_status": ("up", "down")[step % 2]}}
        redis.load({COUNTERS: moved, APPL: status})

    file = collector_file(tmp_path, "asic1" if servers[1:] else "localhost", port)
    code, report = compare(file, udp, agent, meanwhile)
    assert (code, report["findings"]) == (0, []), report
    compared = [path["leaves_compared"] for path in report["routers"][0]["paths"]]
    assert compared == [2, 8, 1, 2 if servers[1:] else 4, 1, 6, 1]
    assert report["changes_matched"]


def test_another_server_that_differs_is_found_out(make_redis, start_agent, links, tmp_path):
    """The switch's own server is played by a second agent, on a Redis with other content."""
    own, other = servers = make_redis("own"), make_redis("other")
    for server in servers:
        server.start()
        load(server, 0, 4)
    other.load({COUNTERS: {"COUNTERS:oid:0x14": {OCTETS: 7}}})
    other.load({APPL: {"PORT_TABLE:Ethernet0": {"mtu": "1500"}}})
    port, udp = free_port(), free_port()
    agent = start_agent("--source", "sonic", "--sonic-db", own.file, config={})
    (tmp_path / "second").mkdir()
    arguments = "--source", "sonic", "--sonic-db", other.file, "--insecure"
    with Agent(tmp_path / "second", *arguments, "--gnmi", f"127.0.0.1:{port}", config={}):
        code, report = compare(collector_file(tmp_path, "localhost", port), udp, agent)
    found = sorted(json.dumps(finding) for finding in report["findings"])
    assert code == 1 and len(found) == 2, found
    assert [words for words in (OCTETS, "mtu") if any(words in each for each in found)] == [
        OCTETS,
        "mtu",
    ]
