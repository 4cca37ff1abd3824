"""A module that the agent adds to a datastore's is the agent's own file."""

from ypbridge.model.data.yanglib import yang_library
from ypbridge.model.schema.library import bundled_file, bundled_revision, load_schema

NAME = "ietf-udp-notif-transport"


def test_a_namesake_that_is_not_installed_is_not_read(schema, tmp_path):
    revision = bundled_revision(NAME)
    (tmp_path / f"{NAME}@{revision}.yang").write_text(
        f'module {NAME} {{ namespace "urn:other"; prefix o; import absent {{ prefix a; }}'
        f" revision {revision}; }}"
    )
    listed = yang_library(schema)["ietf-yang-library:modules-state"]["module"]
    loaded = load_schema([entry for entry in listed if entry["name"] != NAME], [tmp_path])
    assert loaded.modules[NAME].file == bundled_file(NAME)
