"""The calls that the agent's own fronts make: edit, lock and save, and who made each change."""

import asyncio
import contextlib
import itertools
import os
import subprocess
from types import SimpleNamespace

import pytest

from support.engine import in_loop
from support.repository import Repository
from support.sensors import SENSORS, module, readings, sensors
from ypbridge.engine.core import Engine
from ypbridge.engine.feed import Trigger
from ypbridge.engine.source import SourceUnavailable
from ypbridge.engine.store import OPERATIONAL, RUNNING, Author
from ypbridge.model.errors import DataError
from ypbridge.model.filters.selection import PathSelection
from ypbridge_sysrepo import SysrepoDatastore, daemons
from ypbridge_sysrepo import modules as loading

FIRST, SECOND = Author("operator"), Author("operator")


@pytest.fixture(scope="session")
def process_repository(prepared_repository, tmp_path_factory):
    """libsysrepo settles on one repository for the life of a process."""
    with contextlib.closing(Repository(tmp_path_factory.mktemp("process"))) as only:
        subprocess.run(["cp", "--archive", prepared_repository, only.folder], check=True)
        only.install(module())
        yield only


@pytest.fixture
def repository(process_repository, monkeypatch):
    for name, value in process_repository.env.items() - os.environ.items():
        if name.startswith("SYSREPO"):
            monkeypatch.setenv(name, value)
    process_repository.replace("sensors", {})
    return process_repository


@contextlib.asynccontextmanager
async def started(check=lambda running: None):
    datastore, configured = SysrepoDatastore(), []
    engine = Engine(await datastore.load_schema())
    datastore.application = SimpleNamespace(check=check, configure=configured.append)
    try:
        await engine.add_source(datastore)
        yield SimpleNamespace(datastore=datastore, engine=engine, configured=configured)
    finally:
        await engine.stop()


def put(agent, document, author=FIRST, modules=("sensors",)):
    return agent.datastore.edit(modules, lambda _: document, author)


async def refusal(call):
    with pytest.raises(DataError) as caught:
        await call
    return caught.value


@in_loop
async def test_an_edit_replaces_nodes_of_every_kind_and_keeps_their_order(repository):
    def document(rules, sites, tags, **more):
        return {
            "sensors:sensors": {"rule": [{"name": name} for name in rules]},
            "sensors:site": [{"name": name} for name in sites],
            "sensors:tag": list(tags),
        } | more

    async with started() as agent:
        for wanted in (
            document("abc", "xy", "pq", **{"sensors:owner": "noc"}),
            document("cadb", "zy", "qr"),
            document("bd", "yz", "r"),
            {},
        ):
            await put(agent, wanted)
            assert repository.get("/sensors:*", "running") == wanted
            assert await agent.datastore.read_running(["sensors"]) == wanted


@in_loop
async def test_an_edit_of_several_modules_is_all_or_nothing(repository):
    def check(running):
        if running.get("ietf-netconf-acm:nacm", {}).get("read-default") == "deny":
            raise DataError("too strict", "/ietf-netconf-acm:nacm/read-default", "bad-element")

    async with started(check) as agent:
        both = ["sensors", "ietf-netconf-acm"]
        document = sensors(a="roof") | {"ietf-netconf-acm:nacm": {"read-default": "deny"}}
        error = await refusal(put(agent, document, modules=both))
        assert (error.reason, error.tag) == ("too strict", "bad-element")
        assert error.path == "/ietf-netconf-acm:nacm/read-default"
        assert repository.get("/sensors:*", "running") == {}

        document["ietf-netconf-acm:nacm"] = {"write-default": "permit"}
        await put(agent, document, modules=both)
        assert agent.configured[-1] == {"ietf-netconf-acm:nacm": {"write-default": "permit"}}
        assert repository.get("/sensors:*", "running") == sensors(a="roof")


@in_loop
async def test_invalid_data_is_refused_with_its_path(repository):
    async with started() as agent:
        wrong = {"sensors:sensors": {"sensor": [{"name": "a", "limit": 200}]}}
        error = await refusal(put(agent, wrong))
        assert (error.path, error.tag) == (f"{SENSORS}[name='a']/limit", "invalid-value")


@in_loop
async def test_a_lock_keeps_out_other_authors_and_other_programs(repository):
    async with started() as agent:
        datastore = agent.datastore
        await datastore.lock(FIRST)
        assert (await refusal(datastore.lock(SECOND))).tag == "lock-denied"
        assert (await refusal(put(agent, sensors(a="roof"), SECOND))).tag == "in-use"
        assert (await refusal(datastore.unlock(SECOND))).tag == "operation-failed"
        assert "locked" in repository.edit(sensors(a="roof"), check=False).stderr
        await put(agent, sensors(b="yard"))
        await datastore.unlock(FIRST)

        daemon = repository.daemon()
        daemon.lock()
        assert (await refusal(datastore.lock(FIRST))).tag == "lock-denied"
        assert (await refusal(put(agent, {}))).tag == "in-use"
        daemon.exit()
        assert repository.get("/sensors:*", "running") == sensors(b="yard")


@in_loop
async def test_save_copies_running_to_startup(repository):
    async with started() as agent:
        await put(agent, sensors(a="roof"))
        await agent.datastore.save()
        assert repository.get("/sensors:*", "startup") == sensors(a="roof")
        assert (await agent.datastore.read_startup()).items() >= sensors(a="roof").items()


@in_loop
async def test_changes_are_ascribed_to_their_authors_however_close_together(repository):
    async with started() as agent:
        selection, authors = PathSelection(agent.engine.schema, SENSORS), {}
        await agent.engine.open(RUNNING, selection, Trigger(on_change=True)).started()
        agent.engine.store.listen(
            RUNNING, selection.node, lambda _, key, *rest: authors.update({key: rest[-1].author})
        )

        def add(name):
            def change(running):
                present = running.get("sensors:sensors", {}).get("sensor", [])
                return {"sensors:sensors": {"sensor": [*present, {"name": name}]}}

            return change

        # This blocks the loop, so the agent hears of it only after its own edit has begun.
        repository.edit(sensors(outside="roof"))
        await agent.datastore.edit(["sensors"], add("first"), FIRST)
        await agent.datastore.edit(["sensors"], add("second"), SECOND)
        assert (authors["first",], authors["second",]) == (FIRST, SECOND)
        assert authors["outside",] not in (FIRST, SECOND, None)


@in_loop
async def test_a_provider_that_stays_dead_loses_its_data_in_the_end(repository, monkeypatch):
    async with started() as agent:
        selection = PathSelection(agent.engine.schema, "/sensors:readings")
        daemon = repository.daemon()
        daemon.provide("sensors", "/sensors:readings", readings(a=1))
        assert await agent.engine.read(OPERATIONAL, selection)
        daemon.kill()
        with pytest.raises(SourceUnavailable, match="has died"):
            await agent.engine.read(OPERATIONAL, selection)
        monkeypatch.setattr(daemons, "RESTART_SECONDS", 0)
        async with asyncio.timeout(30):
            while True:
                with contextlib.suppress(SourceUnavailable):
                    assert await agent.engine.read(OPERATIONAL, selection) == {}
                    break


@in_loop
async def test_a_module_that_goes_and_returns_during_a_load_is_loaded(repository, monkeypatch):
    """Its file is missing for the load, yet sysrepo's content id ends up the same."""
    real, attempts = loading.load_schema, itertools.count()

    def interrupted(*arguments, **options):
        # Twice, because a failure is followed by an attempt without the new modules.
        if next(attempts) >= 2:
            return real(*arguments, **options)
        repository.run("sysrepoctl", "--uninstall", "passing")
        try:
            return real(*arguments, **options)
        finally:
            repository.install(module("passing"))

    repository.install(module("passing"))
    monkeypatch.setattr(loading, "load_schema", interrupted)
    try:
        async with started() as agent:
            assert "passing:readings" in agent.engine.schema.root.children
    finally:
        repository.run("sysrepoctl", "--uninstall", "passing")


@in_loop
async def test_a_stalled_loop_fails_no_reader_and_no_editor(repository):
    async with started() as agent:
        # These block the loop. The second would run into its own timeout if it had to wait too.
        assert repository.get("/ietf-interfaces:*") == {}
        entry = "/ietf-yp-lite-config:datastore-telemetry/filters/filter[name='late']/path"
        repository.run("sysrepocfg", "-t", 2, "--set", entry, "--value", SENSORS)
        await agent.datastore.settle()
        assert "late" in str(agent.configured[-1])
        await asyncio.to_thread(repository.replace, "ietf-yp-lite-config", {})
