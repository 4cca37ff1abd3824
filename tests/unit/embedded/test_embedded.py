"""The embedded datastore, on a real engine and real files."""

import asyncio
import contextlib
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from support.paths import ROOT
from ypbridge.embedded import EmbeddedDatastore
from ypbridge.embedded.startup import StartupFile
from ypbridge.engine.core import Engine
from ypbridge.engine.store import OPERATIONAL, RUNNING, Author, Rank
from ypbridge.model.errors import DataError, YpbridgeError
from ypbridge.model.filters.selection import PathSelection

EXAMPLES = ROOT / "examples"
LINKS = json.loads((EXAMPLES / "links.json").read_text())
TOP = "ietf-yp-lite-config:datastore-telemetry"
NACM = "ietf-netconf-acm:nacm"
OPERATOR = Author("operator")


class Router:
    """An engine with its datastore, and an application that refuses to be without NACM."""

    def __init__(self, runner, path):
        self.run = runner.run
        self.configured = []
        self.datastore = EmbeddedDatastore(path)
        self.datastore.application = self
        self.engine = Engine(self.run(self.datastore.load_schema()))
        self.run(self.engine.add_source(self.datastore))

    def check(self, running):
        if running.get(NACM, {}).get("enable-nacm") is False:
            raise DataError("refused by the application")

    def configure(self, running):
        self.configured.append(running)

    def put(self, top, content, author=OPERATOR):
        self.run(self.datastore.edit([top.split(":")[0]], lambda _: {top: content}, author))

    def running(self):
        return self.run(self.datastore.read_running())

    def read(self, datastore, top):
        selection = PathSelection(self.engine.schema, f"/{top}")
        return self.run(self.engine.read(datastore, selection)).get(top)


@pytest.fixture
def start():
    with asyncio.Runner() as runner:
        yield lambda path=None: Router(runner, path)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "config").write_text(json.dumps(LINKS))
    return tmp_path / "config"


def tag_of(action):
    with pytest.raises(DataError) as caught:
        action()
    return caught.value.tag


def test_running_has_what_was_set_and_operational_the_defaults_too(start, file):
    router = start(file)
    assert router.configured == [LINKS]
    assert router.read(RUNNING, TOP) == LINKS[TOP]
    assert router.read(OPERATIONAL, TOP)["receivers"]["receiver"][0]["dscp"] == 0


def test_an_edit_reaches_the_store_with_its_author_and_spares_other_modules(start, file):
    router = start(file)
    seen = []
    groups = router.engine.schema.node(f"{NACM}/groups/group")
    router.engine.store.listen(RUNNING, groups, lambda *told: seen.append(told))
    nacm = {"groups": {"group": [{"name": "admins"}]}}
    router.put(NACM, nacm)
    assert [(key, write.author) for _, key, *_, write in seen] == [(("admins",), OPERATOR)]
    assert router.configured[-1] == router.running() == LINKS | {NACM: nacm}


@pytest.mark.parametrize("nacm", [{"read-default": "maybe"}, {"enable-nacm": False}])
def test_a_refused_edit_changes_nothing(start, file, nacm):
    router = start(file)
    assert tag_of(lambda: router.put(NACM, nacm)) == "invalid-value"
    assert (router.running(), router.configured) == (LINKS, [LINKS])


def test_running_cannot_outgrow_its_file(start):
    rules = [{"name": str(n), "action": "deny", "comment": "x" * 65000} for n in range(70)]
    content = {"rule-list": [{"name": "all", "rule": rules}]}
    assert tag_of(lambda: start().put(NACM, content)) == "resource-denied"


def test_concurrent_edits_lose_nothing(start):
    router = start()

    def add(name):
        def change(tree):
            return {NACM: {"rule-list": [*tree.get(NACM, {}).get("rule-list", ()), {"name": name}]}}

        return router.datastore.edit(["ietf-netconf-acm"], change, Author(name))

    async def together():
        await asyncio.gather(*map(add, "abcd"))

    router.run(together())
    assert [entry["name"] for entry in router.running()[NACM]["rule-list"]] == list("abcd")


@pytest.mark.parametrize("order", ["cab", "bac", "zabc", "azc", "cba"])
def test_the_store_follows_the_users_order(start, order):
    router = start()
    for names in ("abc", order):
        router.put(NACM, {"rule-list": [{"name": name} for name in names]})
    stored = router.run(
        router.engine.read(RUNNING, PathSelection(router.engine.schema, f"/{NACM}"))
    )
    assert "".join(entry["name"] for entry in stored[NACM]["rule-list"]) == order


def test_only_the_description_of_an_existing_interface_is_in_use(start):
    router = start()
    top = "ietf-interfaces:interfaces"
    kernel = {"name": "eth0", "type": "iana-if-type:ethernetCsmacd", "enabled": True}
    table = router.engine.schema.node(f"{top}/interface")
    router.engine.store.layer(OPERATIONAL, Rank.KERNEL).put(table, ("eth0",), kernel)
    leaves = {"type": "other", "description": "uplink"}
    router.put(top, {"interface": [{"name": name} | leaves for name in ("eth0", "absent")]})
    assert router.read(OPERATIONAL, top) == {"interface": [kernel | {"description": "uplink"}]}


def test_a_lock_keeps_out_everyone_but_its_holder(start, file):
    router = start(file)
    datastore, second_session = router.datastore, Author("operator")
    router.run(datastore.lock(OPERATOR))
    assert tag_of(lambda: router.run(datastore.lock(OPERATOR))) == "lock-denied"
    assert tag_of(lambda: router.put(NACM, {}, second_session)) == "in-use"
    assert tag_of(lambda: router.run(datastore.unlock(second_session))) == "operation-failed"
    router.put(NACM, {"read-default": "deny"})
    router.run(datastore.unlock(OPERATOR))
    router.put(NACM, {"read-default": "permit"}, second_session)
    assert router.running()[NACM] == {"read-default": "permit"}


def test_a_lock_stops_no_reload_and_outlasts_it(start, file):
    router = start(file)
    router.run(router.datastore.lock(OPERATOR))
    file.write_text("{}")
    router.run(router.datastore.reload())
    assert router.running() == {}
    assert tag_of(lambda: router.put(NACM, {}, Author("other"))) == "in-use"


@pytest.mark.parametrize("edited", ["{}", "{", json.dumps({NACM: {"enable-nacm": False}})])
def test_a_file_that_changed_on_disk_is_not_overwritten(start, file, edited):
    router = start(file)
    datastore = router.datastore
    file.write_text(edited)
    for look in [datastore.read_startup] + [datastore.reload] * (edited != "{}"):
        with contextlib.suppress(YpbridgeError):
            router.run(look())
        with pytest.raises(DataError, match="has changed since it was loaded"):
            router.run(datastore.save())
    assert (file.read_text(), os.listdir(file.parent)) == (edited, ["config"])


def test_saving_goes_on_after_a_save_a_reload_or_the_files_removal(start, file):
    router = start(file)

    def reload():
        file.write_text("{}")
        router.run(router.datastore.reload())

    for number, step in enumerate([file.touch, file.touch, reload, file.unlink]):
        step()
        router.put(NACM, {"rule-list": [{"name": str(number)}]})
        router.run(router.datastore.save())
        assert json.loads(file.read_text()) == router.running()


def test_a_reader_of_startup_is_not_quoted_a_bad_file(start, file, caplog):
    router = start(file)
    file.write_text(json.dumps({NACM: {"read-default": "hush"}}))
    with pytest.raises(DataError, match="log says why") as refusal:
        router.run(router.datastore.read_startup())
    assert "hush" in caplog.text
    assert "hush" not in str(refusal.value)


@pytest.mark.parametrize("bad", ["{", json.dumps({NACM: {"enable-nacm": False}}), None])
def test_a_bad_file_leaves_the_old_configuration_running(start, file, bad):
    router = start(file)
    file.unlink() if bad is None else file.write_text(bad)
    with pytest.raises(YpbridgeError, match=str(file)):
        router.run(router.datastore.reload())
    assert router.configured == [LINKS]
    file.write_text("")
    router.run(router.datastore.reload())
    assert (router.configured, router.read(RUNNING, TOP)) == ([LINKS, {}], None)


def test_a_drained_pipe_is_not_taken_for_an_empty_configuration(start):
    reader, writer = os.pipe()
    os.write(writer, json.dumps(LINKS).encode())
    os.close(writer)
    router = start(Path(f"/dev/fd/{reader}"))
    with pytest.raises(YpbridgeError, match="not a regular file"):
        router.run(router.datastore.reload())
    os.close(reader)
    assert router.running() == LINKS


@pytest.mark.parametrize(("before", "first"), [("{}", "{"), ("<config/>", "<")])
@pytest.mark.parametrize("example", ["filters.json", "access.json", "transports.json"])
def test_save_keeps_the_format_and_the_content(start, file, before, first, example):
    file.write_text(before)
    router = start(file)
    for top, content in json.loads((EXAMPLES / example).read_text()).items():
        router.put(top, content)
    router.put(
        "ietf-interfaces:interfaces",
        {"interface": [{"name": "a", "type": "other", "description": " <é&>\r\n"}]},
    )
    router.run(router.datastore.save())
    assert file.read_text()[0] == first
    assert router.run(router.datastore.read_startup()) == router.running()


def test_save_follows_a_link_and_keeps_the_mode(start, file):
    file.chmod(0o640)
    link = file.with_name("link")
    link.symlink_to(file.name)
    router = start(link)
    router.put(NACM, {"read-default": "deny"})
    router.run(router.datastore.save())
    assert link.is_symlink()
    assert file.stat().st_mode & 0o777 == 0o640
    assert json.loads(file.read_text()) == LINKS | {NACM: {"read-default": "deny"}}
    assert sorted(os.listdir(file.parent)) == ["config", "link"]


def test_there_is_nothing_to_save_to_without_a_file(start):
    router = start()
    assert tag_of(lambda: router.run(router.datastore.save())) == "operation-not-supported"


SAVE_WITH_LITTLE_ROOM = """
import pathlib, resource, signal, sys
from ypbridge.embedded.startup import StartupFile
from ypbridge.model.schema.library import bundled_schema
file = StartupFile(pathlib.Path(sys.argv[1]))
running = file.read(bundled_schema())
signal.signal(signal.SIGXFSZ, getattr(signal, sys.argv[2]))
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
file.write(file.draft(bundled_schema(), running)[0])
"""


@pytest.mark.parametrize("killed", [False, True], ids=["write fails", "killed while writing"])
def test_a_save_that_is_cut_short_leaves_the_old_file(schema, file, killed):
    before = file.read_bytes()
    command = [
        sys.executable,
        "-c",
        SAVE_WITH_LITTLE_ROOM,
        file,
        "SIG_DFL" if killed else "SIG_IGN",
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=90)
    assert file.read_bytes() == before
    if killed:
        assert done.returncode == -signal.SIGXFSZ
        StartupFile(file).write(json.dumps(LINKS).encode())
    else:
        assert f"cannot save {file}: File too large" in done.stderr
    assert os.listdir(file.parent) == ["config"]
