import pytest

from support.rehearsal import Rehearsal


@pytest.fixture
def rehearsal(tmp_path, links):
    with Rehearsal(tmp_path) as made:
        yield made
