"""The agent with its embedded datastore. The lab runs many of these tests again with sysrepo."""

import contextlib

import pytest

from support.netconf import Router


@pytest.fixture(scope="module")
def shared_router(tmp_path_factory):
    with contextlib.closing(Router(tmp_path_factory.mktemp("router"))) as started:
        yield started


@pytest.fixture
def router(shared_router):
    yield shared_router
    shared_router.reset()
