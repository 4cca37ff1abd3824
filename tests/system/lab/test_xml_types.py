"""libyang reads our XML for every type back to the data that it was made from."""

import json
import subprocess

from support.every_type import compile_modules, write_modules
from ypbridge.encode import codec_for
from ypbridge.model.schema.library import bundled_folders

DATA = {
    "sys:values": {
        "i64": "-9223372036854775808",
        "decimal": "-0.5",
        "text": "<a> & ]]> é",
        "flag": False,
        "status": "below",
        "alarms": "critical warning",
        "key": "AQ==",
        "present": [None],
        "kind": "numbered",
        "target": "/sys:system/user[name='a&b']/authorized-key[name='k'][index='7']/key-data",
        "select": "/sys:system[contact='x']/extra:notes/note",
        "mixed": "/sys:system/extra:notes/note",
        "tags": ["a", "b"],
    },
    "sys:system": {
        "user": [{"authorized-key": [{"index": 7, "name": "k"}], "name": "a&b"}],
        "extra:notes": {"note": "n"},
    },
}


def test_yanglint_converts_our_xml_to_the_original_data(tmp_path):
    schema = compile_modules(write_modules(tmp_path))
    (tmp_path / "data.xml").write_bytes(codec_for(schema, "xml").encode(DATA))
    command = ["yanglint", "--type=config", "--format=json"]
    command += [f"--path={folder}" for folder in bundled_folders()]
    done = subprocess.run(
        [*command, "sys.yang", "extra.yang", "data.xml"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == DATA
