import pytest

from support.both_fronts import BothFronts
from support.rehearsal import Rehearsal


@pytest.fixture
def rehearsal(tmp_path, links):
    with Rehearsal(tmp_path) as made:
        yield made


@pytest.fixture(scope="module")
def shared_fronts(tmp_path_factory):
    made = BothFronts(tmp_path_factory.mktemp("fronts"))
    with made.agent:
        yield made


@pytest.fixture
def fronts(shared_fronts):
    with shared_fronts.clients:
        yield shared_fronts
