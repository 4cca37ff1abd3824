import pytest

from support.links import Namespace
from support.secure_receivers import Pki
from ypbridge.transport import session


@pytest.fixture(scope="session")
def pki(tmp_path_factory):
    return Pki(tmp_path_factory.mktemp("pki"))


@pytest.fixture
def far(links):
    """Another namespace behind the interface `wan`, at 10.0.1.2 and fd00:1::2."""
    with Namespace() as namespace:
        namespace.attach("wan", 1)
        yield namespace


@pytest.fixture
def quick_retries(monkeypatch):
    monkeypatch.setattr(session, "FIRST_RETRY_SECONDS", 0.05)
    monkeypatch.setattr(session, "MAX_RETRY_SECONDS", 0.2)
