import pytest

from support.sources import BareEngine
from ypbridge_netlink import NetlinkSource


@pytest.fixture
def kernel(links):
    with BareEngine(NetlinkSource()) as engine:
        yield engine
