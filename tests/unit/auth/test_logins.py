import asyncio
import hashlib
import json
import socket
import subprocess
from base64 import b64decode

import pytest
from click.testing import CliRunner

from ypbridge.auth import throttle
from ypbridge.auth import users as users_module
from ypbridge.auth.keys import ssh_host_key, tls_identity
from ypbridge.auth.state import StateDir
from ypbridge.auth.users import Users
from ypbridge.cli import main
from ypbridge.model.errors import YpbridgeError


@pytest.fixture
def state(tmp_path):
    return StateDir(tmp_path / "state").open()


@pytest.fixture
def user(state):
    return lambda *words, stdin=None: CliRunner().invoke(
        main, ["user", *map(str, words), "--state-dir", str(state.path)], input=stdin
    )


@pytest.fixture
def users(state):
    made = Users(state)
    made.add("operator", "right")
    return made


@pytest.fixture
def hashes(monkeypatch):
    """The passwords that get hashed from now on."""
    seen, scrypt = [], hashlib.scrypt
    monkeypatch.setattr(hashlib, "scrypt", lambda pw, **more: seen.append(pw) or scrypt(pw, **more))
    return seen


@pytest.fixture
def key_file(tmp_path):
    subprocess.run(["ssh-keygen", "-qt", "ed25519", "-N", "", "-f", tmp_path / "id"], check=True)
    return tmp_path / "id.pub"


def login(users, name, password):
    return asyncio.run(users.check_password(name, password, "192.0.2.1:4000"))


def test_a_password_is_stored_as_a_salted_scrypt_hash(users, state):
    users.add("viewer", "right")
    stored = [each["password"] for each in json.loads(state.read("users.json")).values()]
    _, scheme, cost, salt, digest = stored[0].split("$")
    expected = hashlib.scrypt(b"right", salt=b64decode(f"{salt}=="), n=8192, r=8, p=10, dklen=32)
    assert (scheme, cost, b64decode(f"{digest}=")) == ("scrypt", "ln=13,r=8,p=10", expected)
    assert stored[0] != stored[1]


def test_a_right_password_is_hashed_once_and_an_unknown_name_is_hashed_too(users, hashes):
    async def attempts():
        right = (users.check_password("operator", "right", f"[::1]:{n}") for n in range(1, 20))
        return await asyncio.gather(*right, users.check_password("nobody", "x", "192.0.2.1"))

    assert asyncio.run(attempts()) == [True] * 19 + [False]
    assert sorted(hashes) == [b"right", b"x"]


def test_a_guesser_waits_and_delays_nobody_else(users, state, monkeypatch):
    monkeypatch.setattr(throttle, "FIRST_DELAY_SECONDS", 500)
    monkeypatch.setattr(users_module, "MAX_NAME_DELAY_SECONDS", 500)
    users = Users(state)
    users.add("viewer", "also right")

    async def attempts():
        assert await users.check_password("operator", "right", "ipv4:192.0.2.1:1")
        assert not await users.check_password("operator", "wrong", "ipv4:192.0.2.1:2")
        guess = asyncio.create_task(users.check_password("operator", "right", "192.0.2.1:3"))
        assert await users.check_password("operator", "right", "192.0.2.2:1")
        assert await users.check_password("viewer", "also right", "192.0.2.1:4")
        assert not guess.done()

    asyncio.run(attempts())


def test_attempts_beyond_the_queue_are_refused_without_a_hash(users, hashes, monkeypatch):
    monkeypatch.setattr(throttle, "MAX_WAITING", 2)

    async def attempts():
        return await asyncio.gather(*(users.check_password("a", f"{n}", "::1") for n in range(9)))

    assert asyncio.run(attempts()) == [False] * 9
    assert hashes == [b"0", b"1"]


@pytest.mark.parametrize(
    ("peer", "origin"),
    [
        ("ipv6:%5B2001:db8::1%5D:5000", "2001:db8::/64"),
        ("[2001:db8::2]:1", "2001:db8::/64"),
        ("::ffff:192.0.2.1", "192.0.2.1"),
    ],
)
def test_guesses_are_counted_by_address_or_ipv6_network(peer, origin):
    assert throttle.origin(peer) == origin


def test_the_command_takes_effect_without_a_restart(users, user):
    assert login(users, "operator", "right")
    assert user("add", "operator", "--password-stdin", stdin="\ufeff né w\r\n").exit_code == 0
    assert login(users, "operator", " né w")
    assert not login(users, "operator", "right")
    assert user("list").output.split() == ["operator", "password"]
    assert user("remove", "operator").exit_code == 0
    assert not users.exists("operator")
    assert not login(users, "operator", " né w")


def test_a_damaged_file_lets_nobody_in_and_is_not_overwritten(users, state, user):
    state.write("users.json", b"[")
    assert not login(users, "operator", "right")
    assert "is damaged" in user("add", "viewer", "--password-stdin", stdin="x").output
    assert state.read("users.json") == b"["


@pytest.mark.parametrize("form", ["utf-8", "utf-8-sig", "utf-16", "RFC4716"])
def test_a_key_is_added_beside_the_password_however_it_was_saved(users, user, key_file, form):
    expected = " ".join(key_file.read_text().split()[:2])
    if form == "RFC4716":
        key_file.write_bytes(subprocess.check_output(["ssh-keygen", "-ef", key_file]))
    else:
        key_file.write_text(f"# mine\n\n{key_file.read_text()}", encoding=form, newline="\r\n")
    assert user("add", "operator", "--ssh-key", key_file).exit_code == 0
    assert users.ssh_keys("operator") == [expected]
    assert "password, 1 SSH key" in user("list").output


def test_mistakes_get_one_clear_line(users, user, key_file):
    key_file.write_text(f'from="192.0.2.1" {key_file.read_text()}')
    for words, cause in [
        (["add", "two words", "--password-stdin"], "not a user name"),
        (["add", "viewer", "--password-stdin"], "from 1 to"),
        (["add", "viewer"], "use --password-stdin"),
        (["add", "viewer", "--ssh-key", key_file.with_suffix("")], "is a private key"),
        (["add", "viewer", "--ssh-key", key_file], "line 1: expected an SSH public key"),
        (["add", "viewer", "--ssh-key", key_file.with_name("absent")], "No such file"),
        (["remove", "operater"], "did you mean 'operator'"),
    ]:
        done = user(*words, stdin="")
        assert (done.exit_code, done.output.count("\n")) == (1, 1) and cause in done.output


def test_openssl_accepts_the_certificate_for_this_host_and_no_other(state):
    assert tls_identity(state) == tls_identity(state)
    file = state.path / "tls-cert.pem"

    def accepts(*check):
        command = ["openssl", "verify", "-x509_strict", "-purpose", "sslserver", "-CAfile", file]
        return subprocess.run([*command, *check, file], capture_output=True).returncode == 0

    assert all(accepts("-verify_hostname", name) for name in (socket.gethostname(), "localhost"))
    assert all(accepts("-verify_ip", address) for address in ("127.0.0.1", "::1"))
    assert not accepts("-verify_hostname", "other.example")


def test_a_damaged_certificate_is_named(state):
    tls_identity(state)
    state.write("tls-key.pem", b"")
    with pytest.raises(YpbridgeError, match="delete them"):
        tls_identity(state)


def test_openssh_reads_the_host_key_which_stays_the_same(state):
    first, second = (
        subprocess.check_output(["ssh-keygen", "-yf", ssh_host_key(state)]) for _ in range(2)
    )
    assert first == second and first.startswith(b"ssh-ed25519 ")
