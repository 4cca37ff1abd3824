import asyncio
import os
import shutil
import stat
from pathlib import Path

import pytest

from ypbridge.auth.state import StateDir
from ypbridge.auth.users import Users
from ypbridge.model.errors import YpbridgeError

FORMAT_1 = Path(__file__).parent / "state-v1"


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_a_stored_folder_of_format_1_still_opens(tmp_path):
    users = Users(StateDir(shutil.copytree(FORMAT_1, tmp_path / "state")).open())
    assert asyncio.run(users.check_password("operator", "fixture password", "127.0.0.1"))
    assert not asyncio.run(users.check_password("viewer", "", "127.0.0.1"))
    assert [key.split()[0] for key in users.ssh_keys("viewer")] == ["ssh-ed25519"]


def test_a_new_folder_is_private_and_has_its_version(tmp_path):
    state = StateDir(tmp_path / "a" / "state").open()
    state.write("secret", b"x")
    assert (state.path / "format").read_text() == "1\n"
    assert mode(state.path) == 0o700
    assert {f.name: mode(f) for f in state.path.iterdir()} == {"format": 0o600, "secret": 0o600}


@pytest.mark.parametrize(
    ("content", "message"),
    [("2\n", "has format 2.*upgrade ypbridge"), ("", "format version"), ("one", "format version")],
)
def test_a_format_that_is_not_known_is_refused_and_left_alone(tmp_path, content, message):
    (tmp_path / "format").write_text(content)
    with pytest.raises(YpbridgeError, match=message):
        StateDir(tmp_path).open()
    assert (tmp_path / "format").read_text() == content


def test_a_folder_that_anyone_can_write_to_is_refused(tmp_path):
    (tmp_path / "other").touch()
    tmp_path.chmod(0o1777)
    with pytest.raises(YpbridgeError, match="anyone can write"):
        StateDir(tmp_path).open()
    assert mode(tmp_path) == 0o1777


def test_a_file_in_the_folders_place_is_named(tmp_path):
    (tmp_path / "state").touch()
    with pytest.raises(YpbridgeError, match="not a folder"):
        StateDir(tmp_path / "state").open()


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    state = StateDir(tmp_path).open()
    state.write("file", b"old")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(YpbridgeError, match="No space left"):
        state.write("file", b"new")
    assert state.read("file") == b"old"
    assert sorted(file.name for file in tmp_path.iterdir()) == ["file", "format"]


def test_links_in_the_folder_are_not_followed(tmp_path):
    state = StateDir(tmp_path / "state").open()
    (tmp_path / "outside").write_text("kept")
    (state.path / "file").symlink_to(tmp_path / "outside")
    with pytest.raises(YpbridgeError, match="cannot read file"):
        state.read("file")
    state.write("file", b"new")
    assert (tmp_path / "outside").read_text() == "kept"
