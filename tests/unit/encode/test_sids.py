import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support.paths import ROOT
from ypbridge.encode.sids import load_sids
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.library import bundled_folders

OURS = ROOT / "proto/sid"
ITEM = {"namespace": "data", "identifier": "/sys:system", "sid": "60001"}


def sid_file(*items, module="sys", start=60000, **more):
    ranges = [{"entry-point": str(start), "size": "50"}]
    body = {"module-name": module, "assignment-range": ranges, "item": items}
    body |= {name.replace("_", "-"): value for name, value in more.items()}
    return json.dumps({"ietf-sid-file:sid-file": body})


@pytest.fixture(scope="module")
def updated():
    return runpy.run_path(str(OURS / "update.py"))["updated"]


def test_our_files_cover_our_modules(schema, updated):
    assert not list(updated(schema, OURS)), "run `python proto/sid/update.py`"


def test_updating_our_files_keeps_every_number(schema, updated, tmp_path):
    shutil.copytree(OURS, tmp_path, dirs_exist_ok=True)
    file = tmp_path / "ietf-yp-lite.sid"
    document = json.loads(file.read_text())
    before = document["ietf-sid-file:sid-file"]["item"]
    missing, before[20]["identifier"] = before[20]["identifier"], "withdrawn"
    file.write_text(json.dumps(document))
    *kept, added = json.loads(updated(schema, tmp_path)[file])["ietf-sid-file:sid-file"]["item"]
    assert kept == before
    assert (added["identifier"], int(added["sid"])) == (missing, int(before[-1]["sid"]) + 1)


def test_files_from_pyang_number_every_node(example, example_folder, tmp_path):
    path = ":".join(map(str, (example_folder, *bundled_folders())))
    for module, span in (("sys", "60000:100"), ("extra", "60100:50")):
        pyang = [Path(sys.executable).with_name("pyang"), "-p", path, "--sid-generate-file", span]
        subprocess.run([*pyang, example_folder / f"{module}.yang"], cwd=tmp_path, check=True)
    table = load_sids(tmp_path)
    numbered = {node: sid for sid, node in table.nodes(example.root)}
    for top in ("sys:values", "sys:system"):
        for node in example.root.children[top].walk():
            assert table.items[numbered[node]].qualified == node.qualified
    mode = table.items[numbered[example.node("/sys:values/mode")]]
    assert mode.identifier == "/sys:values/speed/fast/mode"


def test_a_users_file_replaces_ours_for_its_module(schema, tmp_path):
    item = ITEM | {"identifier": "/ietf-yp-lite:update"}
    (tmp_path / "lite.sid").write_text(sid_file(item, module="ietf-yp-lite"))
    table = load_sids(tmp_path)
    assert table.sid(schema.node("/ietf-yp-lite:update")) == 60001
    assert table.sid(schema.node("/ietf-yp-lite:update/id")) is None
    assert table.items[2957].qualified == "ietf-yp-notification:envelope"


def test_the_newest_file_of_a_module_counts(example, tmp_path):
    (tmp_path / "a.sid").write_text(sid_file(ITEM | {"sid": 60002}, module_revision="2026-02-01"))
    (tmp_path / "b.sid").write_text(sid_file(ITEM, module_revision="2026-01-01"))
    (tmp_path / "._a.sid").write_bytes(b"\0\5\26\7")
    assert load_sids(tmp_path).sid(example.node("/sys:system")) == 60002


@pytest.mark.parametrize("charset", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_form_from_before_the_rfc_is_read_however_it_was_saved(example, tmp_path, charset):
    ranges = [{"entry-point": 60000, "size": 50}]
    old = {"module-name": "sys", "assignment-ranges": ranges, "items": [ITEM | {"sid": 60001}]}
    (tmp_path / "SYS.SID").write_text(json.dumps(old, indent=1), charset, newline="\r\n")
    assert load_sids(tmp_path).sid(example.node("/sys:system")) == 60001


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{\n,", "line 2"),
        ("[]", "module-name"),
        (sid_file(), "no item"),
        (sid_file(ITEM, module_revision="31.01.2026"), "not a date like"),
        (sid_file("x"), "item must be an array of objects"),
        (sid_file(ITEM | {"sid": "-1"}), "item 1: sid must be a whole number"),
        (sid_file(ITEM | {"sid": str(2**63)}), "item 1: sid must be a whole number"),
        (sid_file(ITEM | {"sid": "0"}, start=0), "SID 0 is reserved"),
        (sid_file(ITEM | {"sid": "60050"}), "outside every assignment-range"),
        (sid_file(ITEM | {"namespace": "date"}), "namespace must be one of"),
        (sid_file(ITEM | {"identifier": "system"}), "identifier 'system'"),
        (sid_file(ITEM, ITEM | {"identifier": "/sys:x"}), "item 2: SID 60001 is already that of"),
        (sid_file(ITEM, ITEM | {"sid": "60002"}), "already has SID 60001"),
        (sid_file(ITEM | {"sid": "2551"}, start=2520), r"overlap.*ietf-notification\.sid"),
        (sid_file(ITEM | {"sid": "70049"}, start=70049), r"overlap.*good\.sid has 70000 to 70049"),
        (sid_file(ITEM, module="good"), "number good differently"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, text, cause):
    (tmp_path / "good.sid").write_text(sid_file(ITEM | {"sid": 70000}, module="good", start=70000))
    (tmp_path / "bad.sid").write_text(text)
    with pytest.raises(YpbridgeError, match=cause) as raised:
        load_sids(tmp_path)
    assert "bad.sid" in str(raised.value)


def test_a_missing_folder_is_refused(tmp_path):
    with pytest.raises(YpbridgeError, match=r"SID folder .*absent: No such file"):
        load_sids(tmp_path / "absent")
