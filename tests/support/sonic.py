"""A real redis-server on a private socket, laid out as SONiC's is."""

import json
import subprocess

import redis

from ypbridge.host.control import ask

APPL, COUNTERS, CONFIG, STATE, GEARBOX = 0, 2, 4, 6, 10


class SonicRedis:
    """Not started until `start`. `file` is its database_config.json."""

    def __init__(self, folder, socket, numbers=(APPL, COUNTERS, CONFIG, STATE)):
        self.socket = str(socket)
        self.process = None
        numbers = (*numbers, GEARBOX)
        self._numbers = dict(zip((APPL, COUNTERS, CONFIG, STATE, GEARBOX), numbers, strict=True))
        names = ("APPL_DB", "COUNTERS_DB", "CONFIG_DB", "STATE_DB", "GB_COUNTERS_DB")
        self.layout = {
            "INSTANCES": {"redis": {"unix_socket_path": self.socket}},
            "DATABASES": {
                name: {"id": number, "separator": separator, "instance": "redis"}
                for name, number, separator in zip(names, numbers, "::||:", strict=True)
            },
        }
        self.file = folder / "sonic-db" / "database_config.json"
        self.file.parent.mkdir(parents=True)
        self.file.write_text(json.dumps(self.layout))

    def start(self, events="AKE"):
        options = {"port": "0", "unixsocket": self.socket, "save": "", "dir": self.file.parent}
        options["notify-keyspace-events"] = events
        words = [word for name, value in options.items() for word in (f"--{name}", value)]
        self.process = subprocess.Popen(["redis-server", *words], stdout=subprocess.PIPE, text=True)
        assert any("ready to accept" in line.lower() for line in self.process.stdout)

    def stop(self):
        if self.process is not None:
            with self.process:
                self.process.kill()
            self.process = None

    def client(self, database=APPL):
        return redis.Redis(unix_socket_path=self.socket, db=self._numbers[database], protocol=2)

    def require_password(self, file):
        """Names `file` as its password_path, and returns what that has to hold."""
        self.layout["INSTANCES"]["redis"]["password_path"] = str(file)
        self.file.write_text(json.dumps(self.layout))
        self.cli(APPL, "CONFIG", "SET", "requirepass", "open sesame")
        return "open sesame"

    def load(self, content):
        """Writes `{database: {key: {field: value}}}`."""
        for database, hashes in content.items():
            with self.client(database) as client, client.pipeline(transaction=False) as pipeline:
                for key, fields in hashes.items():
                    pipeline.hset(key, mapping=fields)
                pipeline.execute()

    def cli(self, database, *words):
        command = ["redis-cli", "-e", "-s", self.socket, "-n", str(self._numbers[database])]
        return subprocess.check_output([*command, *words], text=True)


def ports(*numbers):
    """What SONiC has for the ports Ethernet<number>, each up and with 1000 + number octets in."""
    settings = {"admin_status": "up", "mtu": "9100", "speed": "100000"}
    return {
        CONFIG: {f"PORT|Ethernet{n}": settings for n in numbers},
        APPL: {f"PORT_TABLE:Ethernet{n}": settings | {"oper_status": "up"} for n in numbers},
        COUNTERS: {
            **{f"COUNTERS:oid:{n}": {"SAI_PORT_STAT_IF_IN_OCTETS": 1000 + n} for n in numbers},
            "COUNTERS_PORT_NAME_MAP": {f"Ethernet{n}": f"oid:{n}" for n in numbers},
        },
    }


def troubles(agent):
    """What `ypbridge status` says of the source."""
    (health,) = (
        each for each in ask(agent.state_dir, "status")["sources"] if each["name"] == "sonic"
    )
    return " ".join(health["troubles"])
