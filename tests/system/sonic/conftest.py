import contextlib
import json
import tempfile
from pathlib import Path

import pytest

from support import gnmi
from support.netns import free_port
from support.sonic import SonicRedis
from support.sources import BareEngine
from ypbridge.openconfig.mirror import InterfaceMirror
from ypbridge_netlink import NetlinkSource
from ypbridge_sonic import SonicSource


@pytest.fixture
def make_redis(tmp_path):
    with contextlib.ExitStack() as cleanup:
        # Apart from tmp_path, which can be too long for a socket's name.
        sockets = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))

        def make(name, **options):
            server = SonicRedis(tmp_path / name, sockets / name, **options)
            cleanup.callback(server.stop)
            return server

        yield make


@pytest.fixture
def redis(make_redis):
    server = make_redis("redis")
    server.start()
    return server


@pytest.fixture
def asics(make_redis):
    """The databases of a switch's host and of its two ASICs, running and empty."""
    host, *others = servers = [make_redis(name) for name in ("redis", "redis0", "redis1")]
    includes = [{"include": "../../redis/sonic-db/database_config.json"}] + [
        {"namespace": f"asic{n}", "include": f"../../redis{n}/sonic-db/database_config.json"}
        for n in range(len(others))
    ]
    host.file.with_name("database_global.json").write_text(json.dumps({"INCLUDES": includes}))
    for server in servers:
        server.start()
    return servers


@pytest.fixture
def follow(links, make_redis):
    """Starts the sources, as the agent does, on a database file."""
    with contextlib.ExitStack() as engines:
        yield lambda file, **more: engines.enter_context(
            BareEngine(
                InterfaceMirror(), NetlinkSource(), SonicSource({"sonic-db": str(file)}), **more
            )
        )


@pytest.fixture
def serve(links, start_agent):
    """Starts an agent on a database file, and returns it with a gNMI client."""
    with contextlib.ExitStack() as clients:

        def start(file, *arguments, **more):
            port = free_port()
            agent = start_agent(
                *("--source", "sonic", "--sonic-db", file, *arguments),
                *("--gnmi", f"127.0.0.1:{port}", "--insecure"),
                **{"config": {}} | more,
            )
            return agent, clients.enter_context(gnmi.Client(port))

        yield start
