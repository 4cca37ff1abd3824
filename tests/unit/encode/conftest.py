import pytest

from support.every_type import compile_modules, write_modules


@pytest.fixture(scope="session")
def example_folder(tmp_path_factory):
    return write_modules(tmp_path_factory.mktemp("example"))


@pytest.fixture(scope="session")
def example(example_folder):
    return compile_modules(example_folder)
