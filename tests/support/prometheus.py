"""Debian's Prometheus and promtool, unpacked and not installed."""

import contextlib
import json
import subprocess
import time
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

from prometheus_client.parser import text_string_to_metric_families

from support.debian import FOLDER, unpack
from support.netns import free_port

#: Prometheus looks for its targets only every 5 s.
PATIENCE = 60


def promtool(*arguments, input=None):
    """Its output. It must succeed."""
    unpack("prometheus")
    command = [FOLDER / "bin/promtool", *arguments]
    done = subprocess.run(command, input=input, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Prometheus:
    """Scrapes each ADDR:PORT of `targets` every second, in the test's namespace."""

    def __init__(self, folder, *targets):
        unpack("prometheus")
        folder.mkdir(parents=True, exist_ok=True)
        job = {"job_name": "ypbridge", "static_configs": [{"targets": targets}]}
        config = {"scrape_configs": [job | {"scrape_interval": "1s"}]}
        (folder / "prometheus.yml").write_text(json.dumps(config))
        self.address, self._log = f"127.0.0.1:{free_port()}", folder / "prometheus.log"
        options = {
            "config.file": folder / "prometheus.yml",
            "storage.tsdb.path": folder / "data",
            "web.listen-address": self.address,
        }
        command = [FOLDER / "bin/prometheus", *(f"--{k}={v}" for k, v in options.items())]
        with open(self._log, "w") as log:
            self._process = subprocess.Popen(command, stdout=log, stderr=log)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()

    def query(self, expression, until=bool):
        """Pairs of labels and a value, once `until` holds of them: by default, once there are any.

        The labels that Prometheus itself adds are left out.
        """
        deadline, found = time.monotonic() + PATIENCE, None
        while found is None or not until(found):
            assert self._process.poll() is None, self._log.read_text()
            assert time.monotonic() < deadline, f"{expression} gives {found}"
            time.sleep(0.1)
            with contextlib.suppress(OSError):
                answer = fetch(self.address, f"/api/v1/query?{urlencode({'query': expression})}")
                found = [
                    (_without_targets(each["metric"]), float(each["value"][1]))
                    for each in json.loads(answer)["data"]["result"]
                ]
        return found


def poll(condition):
    """Slowly, since each look at a page costs the collector time."""
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "the page did not come to show it"
        time.sleep(0.2)
    return result


def fetch(address, path="/metrics"):
    with build_opener(ProxyHandler({})).open(f"http://{address}{path}", timeout=PATIENCE) as reply:
        return reply.read().decode()


def samples(page):
    """A page's values, by name and sorted labels. None may stand twice."""
    found = [
        ((sample.name, *sorted(sample.labels.items())), sample.value)
        for family in text_string_to_metric_families(page)
        for sample in family.samples
    ]
    assert len(found) == len(dict(found))
    return dict(found)


def _without_targets(labels):
    return {name: value for name, value in labels.items() if name not in ("job", "instance")}
