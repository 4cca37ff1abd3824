import logging

import pytest

from support.gnmi_router import Keys, Router


@pytest.fixture(autouse=True)
def nothing_goes_wrong(caplog):
    yield
    assert [r.getMessage() for r in caplog.get_records("call") if r.levelno >= logging.ERROR] == []


@pytest.fixture(scope="session")
def keys(tmp_path_factory):
    return Keys(tmp_path_factory.mktemp("gnmi"))


@pytest.fixture
def router():
    """As with --insecure."""
    with Router() as started:
        yield started


@pytest.fixture
def secure_router(keys):
    with Router(keys) as started:
        yield started


@pytest.fixture
def client(router):
    return router.client()
