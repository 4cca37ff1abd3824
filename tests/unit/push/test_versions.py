"""Which semantic versions satisfy a pin."""

import pytest

from ypbridge.push.versions import is_compatible


@pytest.mark.parametrize(
    ("version", "wanted", "expected"),
    [
        ("1.2.3", "1.2.3", True),
        ("1.10.0", "1.9.7", True),
        ("1.2.3+build", "1.2.3", True),
        ("1.2.4_compatible", "1.2.3", True),
        ("1.2.5_compatible", "1.2.4_compatible", True),
        ("1.2.4_non_compatible", "1.2.4_non_compatible", True),
        ("0.1.0", "0.1.0", True),
        ("1.2.2", "1.2.3", False),
        ("2.0.0", "1.2.3", False),
        ("1.2.4_non_compatible", "1.2.3", False),
        ("1.3.0", "1.2.4_compatible", False),
        ("0.2.0", "0.1.0", False),
        ("1.3.0-draft.1", "1.2.0", False),
        ("", "1.0.0", False),
    ],
)
def test_compatibility_follows_yang_semver(version, wanted, expected):
    assert is_compatible(version, wanted) is expected
